"""Compiling on several cores. Numba compiles one function at a time, so the work is shared among processes.

Each runs the same task, which calls every kernel. The first to reach a kernel compiles it into the cache. Until that is
done, the others run it as plain Python, and so go on to the next. No list of kernels or of their types is needed.

A worker writes `call NAME` and is answered `compiled` or `plain`. It writes `done NAME` once it has the machine code.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pkgutil import resolve_name
from queue import SimpleQueue
from typing import Any

from qptd.compiled import KERNELS, Kernel, run_by, waiting

_MOST_WORKERS = 3  # the largest kernel is over a quarter of the work, so a fourth would only take memory


class _NotCached(BaseException):
    """It must pass through whatever guards the task has against errors."""


def run_compiling(task: Callable[[], None], progress: Callable[[int, int], None] = lambda done, total: None) -> None:
    """Run a task, which must be a function of a module and bear repeating.

    If it needs kernels that are not cached, `progress` is told how many are ready, and of how many.
    """
    with suppress(_NotCached):
        return _run_if_cached(task)
    from qptd.compiled.cache import cache_directory

    board = _Board(progress)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores > 1 and cache_directory():
        with ThreadPoolExecutor() as threads:
            for _ in range(min(cores, _MOST_WORKERS)):
                threads.submit(_supervise, task, board)

    def run(kernel: Kernel, *arguments: Any) -> Any:  # which compiles whatever the workers have not
        result = kernel.dispatcher(*arguments)
        board.finish(kernel.name)
        return result

    with run_by(run):
        return task()


def _run_if_cached(task: Callable[[], None]) -> None:
    def interrupt() -> None:
        raise _NotCached

    waiting.announcers.append(interrupt)
    try:
        task()
    finally:
        with suppress(ValueError):
            waiting.announcers.remove(interrupt)


class _Board:
    """Which kernels are being compiled, and which are ready."""

    def __init__(self, progress: Callable[[int, int], None]) -> None:
        self._progress, self._lock = progress, threading.Lock()
        self._taken: set[str] = set()
        self._ready: set[str] = set()
        progress(0, len(KERNELS))

    def take(self, name: str) -> bool:
        """False while another worker is at it."""
        with self._lock:
            is_free = name in self._ready or name not in self._taken
            self._taken.add(name)
            return is_free

    def finish(self, name: str) -> None:
        with self._lock:
            if name not in self._ready:
                self._ready.add(name)
                self._progress(len(self._ready), len(KERNELS))


def _supervise(task: Callable[[], None], board: _Board) -> None:
    """Start a worker, and answer it until it ends. If it fails, what it leaves undone is compiled afterwards."""
    command = [sys.executable, "-P", "-m", __name__, f"{task.__module__}:{task.__name__}"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}  # so that it finds this very qptd
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with suppress(OSError), subprocess.Popen(command, env=environment, text=True, **pipes) as worker:
        for line in worker.stdout or ():
            verb, _, name = line.strip().partition(" ")
            if verb == "call":
                print("compiled" if board.take(name) else "plain", file=worker.stdin, flush=True)
            elif verb == "done":
                board.finish(name)


def _work(task: Callable[[], None]) -> None:
    answers: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            answers.put(line.strip())
        os._exit(0)  # the parent has gone

    def run(kernel: Kernel, *arguments: Any) -> Any:
        print("call", kernel.name, flush=True)
        if answers.get() == "plain":
            return kernel.interpret(*arguments)
        result = kernel.dispatcher(*arguments)
        print("done", kernel.name, flush=True)
        return result

    threading.Thread(target=listen, daemon=True).start()
    with run_by(run):
        task()
    os._exit(0)  # taking the compiler's objects apart would cost seconds


if __name__ == "__main__":
    _work(resolve_name(sys.argv[1]))
