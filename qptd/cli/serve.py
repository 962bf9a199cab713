"""Take count batches in over ZeroMQ, and publish each link's process matrix."""

import argparse
import os
import signal
from importlib.util import find_spec

from qptd.cli.common import USUAL_CONFIG, config_file, lacks_usual_config
from qptd.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", required=lacks_usual_config(), metavar="FILE", help=f"the links; default: {USUAL_CONFIG}, if here"
    )


def run(options: argparse.Namespace) -> None:
    if not find_spec("fcntl"):
        raise InputError("the daemon needs Linux or another Unix. The other commands and the client can run here")
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))  # while starting, there is nothing to save
    from qptd.service.logs import configure_logs
    from qptd.service.serving import serve

    configure_logs()
    serve(config_file(options))
