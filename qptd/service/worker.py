"""A thread for a link whose updates are slow, so that it delays no other. The daemon's loop never waits for it."""

import os
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from qptd.service.mailbox import Mailbox

_LONGEST_RUN = 0.25  # seconds of taking in batches before an estimate is due


class _Task(NamedTuple):
    work: Callable[[], Any]
    done: Callable[[Any], None] | None  # takes the result, on the daemon's thread
    arrived: float | None  # of a batch, after which an estimate is due


class Worker:
    """Does its tasks in order. When it has taken in every batch that is waiting, it works out one estimate.

    Args:
        publish: takes what `solve` gave, and when the oldest batch that is new in it arrived, on the daemon's thread.
    """

    def __init__(self, mailbox: Mailbox, solve: Callable[[], Any], publish: Callable[[Any, float], None]) -> None:
        self._mailbox, self._solve, self._publish = mailbox, solve, publish
        self._queue: queue.SimpleQueue[_Task | None] = queue.SimpleQueue()
        self._dismissed = False
        self._thread = threading.Thread(target=self._run, name="link", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        return self._queue.qsize()

    def absorb(self, work: Callable[[], None], arrived: float) -> None:
        self._queue.put(_Task(work, None, arrived))

    def call(self, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Do some work after the batches so far, and hand its result to `done` on the daemon's thread."""
        self._queue.put(_Task(work, done, None))

    def dismiss(self) -> None:
        """Drop what is waiting. Nothing more is heard of it."""
        self._dismissed = True
        self._queue.put(None)

    def finish(self, timeout: float) -> bool:
        """For when the loop has ended: whether it got through its backlog in time. It is dismissed either way."""
        self._queue.put(None)
        self._thread.join(timeout)
        finished = not self._thread.is_alive()
        self.dismiss()
        return finished

    def _run(self) -> None:
        with suppress(OSError, AttributeError):  # on Linux this affects one thread only
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 19)
        oldest, due = None, 0.0
        while (task := self._queue.get()) is not None and not self._dismissed:
            result = task.work()
            if task.done:
                self._mailbox.post(self._hand_over, task.done, result)
            if oldest is None and task.arrived is not None:
                oldest, due = task.arrived, time.monotonic() + _LONGEST_RUN
            if oldest is not None and (self._queue.empty() or time.monotonic() > due):
                self._mailbox.post(self._hand_over, self._publish, self._solve(), oldest)
                oldest = None

    def _hand_over(self, done: Callable[..., None], *results: Any) -> None:
        if not self._dismissed:
            done(*results)
