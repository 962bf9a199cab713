"""qptd's commands in real processes that start at once, being forked from one that has loaded the code.

Loading takes longer than most tests do. Whatever tests the start itself, or its environment, uses `subprocess`.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from multiprocessing.reduction import DupFd

from qptd.cli import main
from qptd.service.child import ChildDaemon, end_with_parent

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.warm", __name__])


class _Descriptor:
    def __init__(self, number):
        self.number = number

    def __reduce__(self):
        return _receive, (DupFd(self.number),)


def _receive(sent):
    return sent.detach()


def _run(arguments, environment, outputs):
    end_with_parent()
    os.environ.clear()
    os.environ.update(environment)
    for number, descriptor in enumerate(outputs, 1):
        os.dup2(descriptor, number)
        os.close(descriptor)
    sys.exit(main(arguments))


class Forked:
    """As much of `subprocess.Popen` as the tests use. Its outputs go to these files."""

    def __init__(self, arguments, out, error):
        self.args, outputs = list(map(str, arguments)), [_Descriptor(file.fileno()) for file in (out, error)]
        self._process = _FORKS.Process(target=_run, args=(self.args, dict(os.environ), outputs), daemon=True)
        self._process.start()
        self.pid, self.terminate, self.kill = self._process.pid, self._process.terminate, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


def run_forked(arguments, timeout):
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as error:
        process = Forked(arguments, out, error)
        try:
            status = process.wait(timeout)
        finally:
            process.kill()
        out.seek(0)
        error.seek(0)
        return subprocess.CompletedProcess(process.args, status, out.read(), error.read())


class ForkedDaemon(ChildDaemon):
    def _start(self, arguments):
        reading, writing = os.pipe()
        with open(os.devnull, "w") as out, open(writing, "w") as error:
            process = Forked(arguments, out, error)
        process.stderr = open(reading)  # noqa: SIM115  # the thread that follows the log closes it
        return process
