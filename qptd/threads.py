"""Waiting for slow native code without going deaf."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")


def run_aside(task: Callable[[], Result], meanwhile: Callable[[], None] = lambda: None) -> Result:
    """Run a task on another thread. This one handles signals at once, and calls `meanwhile` five times a second."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(task())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([outcome], 0.2).done:
        meanwhile()
    return outcome.result()
