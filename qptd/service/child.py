"""A daemon in a child process, for the demo and for tests."""

import ctypes
import json
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from qptd.errors import InputError
from qptd.text import File

FREE_PORTS = '[endpoints]\ningest = "tcp://127.0.0.1:0"\npublish = "tcp://127.0.0.1:0"\nhttp = "127.0.0.1:0"\n'


class ChildDaemon:
    """Starts `qptd serve` and waits until it is ready. `ingest`, `publish` and `http` say where it listens."""

    def __init__(self, config: File, compiling: Callable[[int, int], None] = lambda done, total: None) -> None:
        self.log: deque[str] = deque(maxlen=1000)
        self.process = self._start(["serve", "--config", str(config)])
        try:
            ready = self._await_ready(compiling)
        except BaseException:
            self.stop()
            raise
        self.ingest: str = ready["ingest"]
        self.publish: str = ready["publish"]
        self.http: str = ready["http"]
        threading.Thread(target=self._follow, daemon=True).start()

    def stop(self) -> int:
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            return self.process.wait(10)
        self.process.kill()
        return self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _start(self, arguments: list[str]) -> "subprocess.Popen[str]":
        return subprocess.Popen(
            [sys.executable, "-m", "qptd", *arguments],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Ctrl-C is for the parent, which then stops the child in good order
            preexec_fn=end_with_parent,
        )

    def _await_ready(self, compiling: Callable[[int, int], None]) -> dict[str, Any]:
        for line in self.process.stderr or ():
            self.log.append(line)
            entry = json.loads(line) if line.startswith("{") else {}
            if entry.get("event") == "compiling":
                compiling(entry["done"], entry["total"])
            elif entry.get("event") == "ready":
                return entry
        raise InputError(f"the daemon did not start: {self.log[-1].strip() if self.log else 'it gave no reason'}")

    def _follow(self) -> None:
        assert self.process.stderr
        with self.process.stderr as lines:
            for line in lines:
                self.log.append(line)


def end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, int(signal.SIGTERM))  # PR_SET_PDEATHSIG
