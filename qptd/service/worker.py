"""A thread for a link whose updates are slow, so that it delays no other."""

import os
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from qptd.protocol.batch import Batch

_LONGEST_RUN = 0.25  # seconds of taking in batches before an estimate is due


class Worker:
    """Takes in every batch that is waiting, and then asks for one estimate."""

    def __init__(self, absorb: Callable[[Batch], None], publish: Callable[[float], None]) -> None:
        self._absorb, self._publish = absorb, publish
        self._queue: queue.SimpleQueue[tuple[Batch, float] | Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="link", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        return self._queue.qsize()

    def put(self, batch: Batch, arrived: float) -> None:
        self._queue.put((batch, arrived))

    def call(self, task: Callable[[], None]) -> None:
        """Run a task after the batches so far."""
        self._queue.put(task)

    def stop(self, timeout: float | None) -> bool:
        """Whether it finished its backlog in time."""
        self._queue.put(None)
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def _run(self) -> None:
        with suppress(OSError, AttributeError):  # on Linux this affects one thread only
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 19)
        oldest, due = None, 0.0
        while (item := self._queue.get()) is not None:
            if callable(item):
                item()
            else:
                self._absorb(item[0])
                if oldest is None:
                    oldest, due = item[1], time.monotonic() + _LONGEST_RUN
            if oldest is not None and (self._queue.empty() or time.monotonic() > due):
                self._publish(oldest)
                oldest = None
