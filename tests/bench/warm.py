"""Importing this loads the daemon and its machine code, so that a process forked from here is soon ready."""

import os

from qptd.cli import main
from qptd.service import serving

serving.rehearse()


def serve(config, log):
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    os._exit(main(["serve", "--config", str(config)]))
