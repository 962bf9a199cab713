"""A command's standard output and error. No one's text can steer the terminal, and no trouble with the log ends it."""

import os
import queue
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# Control codes but for tabs and line ends, and the marks that reverse the direction of text.
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]|\r(?!\n)")
_MOST_WAITING = 2000  # lines, or some hundred kB
_LAST_WAIT = 1.0  # seconds for them, when the command ends


class _Wrapper:
    def __init__(self, inner: Any) -> None:
        self.inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)


class Escaping(_Wrapper):
    r"""Shows control codes as \x1b and so on. They come with labels, file names and the like."""

    def write(self, text: str) -> int:
        self.inner.write(_CONTROL.sub(lambda code: ascii(code[0])[1:-1], text))
        return len(text)


def for_drawing(stream: Any) -> Any:
    """The stream for qptd's own colours and progress bars."""
    return stream.inner if isinstance(stream, Escaping) else stream


class Lossy(_Wrapper):
    """Drops what cannot be written, as to a full disk, a closed terminal or a pipe without a reader.

    Attributes:
        dropped: how many lines were, in this process.
        failing: whether the last one was.
    """

    dropped, failing = 0, False

    def __init__(self, inner: Any) -> None:
        super().__init__(inner)
        # A buffer would keep what failed, and fail again at exit.
        self._raw = getattr(inner.buffer, "raw", inner.buffer)
        self._torn = False  # whether a failure has left half a line

    def write(self, text: str) -> int:
        rest = b"\n" * self._torn + text.encode(self.inner.encoding, "backslashreplace")
        try:
            while rest:
                if not (count := self._raw.write(rest)):
                    raise BlockingIOError
                self._torn, rest = rest[count - 1 : count] != b"\n", rest[count:]
            self._torn = Lossy.failing = False
        except (OSError, ValueError):
            self._drop(text)
        return len(text)

    def flush(self) -> None:
        """Nothing is held back."""

    def finish(self) -> bool:
        """Whether nothing is left waiting."""
        return True

    @staticmethod
    def _drop(text: str) -> None:
        Lossy.dropped, Lossy.failing = Lossy.dropped + text.count("\n"), True


class Unblocking(Lossy):
    """Never waits either, as for a full pipe or a paused terminal. A thread does the writing."""

    def __init__(self, inner: Any) -> None:
        super().__init__(inner)
        self._waiting: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="log", daemon=True)
        self._thread.start()

    def write(self, text: str) -> int:
        if self._waiting.qsize() < _MOST_WAITING:
            self._waiting.put(text)
        else:
            self._drop(text)
        return len(text)

    def finish(self) -> bool:
        self._waiting.put(None)
        self._thread.join(_LAST_WAIT)
        return not self._thread.is_alive()

    def _run(self) -> None:
        if hasattr(signal, "SIGTTOU"):  # or a terminal set to `tostop` would suspend a background job at its first line
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTOU])
        while (text := self._waiting.get()) is not None:
            super().write(text)


@contextmanager
def guarded_streams(*, unattended: bool, has_results: bool) -> Iterator[None]:
    """Put these in place of sys.stdout and sys.stderr.

    An `unattended` command never waits for its log, and outlives its terminal. Standard output is part of the log, as
    for a driver's own prints, unless the command `has_results`.
    """
    out, error = (each or open(os.devnull, "w") for each in (sys.stdout, sys.stderr))  # noqa: SIM115  # None if closed
    if hasattr(out, "reconfigure"):
        out.reconfigure(errors="replace")
    with ExitStack() as stack:
        for name, stream, is_log in (("stdout", out, not has_results), ("stderr", error, True)):
            log = (Unblocking if unattended else Lossy)(stream) if is_log and hasattr(stream, "buffer") else None
            setattr(sys, name, Escaping(log or stream))
            stack.callback(_put_back, name, stream, log)
        if unattended and hasattr(signal, "SIGHUP"):
            stack.callback(signal.signal, signal.SIGHUP, signal.signal(signal.SIGHUP, signal.SIG_IGN))
        yield


def _put_back(name: str, stream: Any, log: Lossy | None) -> None:
    if log is None or log.finish():  # otherwise a traceback would wait for ever
        setattr(sys, name, stream)
