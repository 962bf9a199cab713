"""A thread for a link whose updates are slow, so that it delays no other."""

import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress

from qptd.protocol.batch import Batch
from qptd.protocol.wire import Message
from qptd.service.live import LiveLink


class Worker:
    """Takes in every batch that is waiting, solves once, and hands the estimate to `deliver`."""

    def __init__(self, live: LiveLink, deliver: Callable[[LiveLink, Message, float], None]) -> None:
        self._live, self._deliver = live, deliver
        self._queue: queue.SimpleQueue[tuple[Batch, float] | None] = queue.SimpleQueue()
        threading.Thread(target=self._run, name=f"link {live.name}", daemon=True).start()

    def put(self, batch: Batch, arrived: float) -> None:
        self._queue.put((batch, arrived))

    def stop(self) -> None:
        self._queue.put(None)

    def _run(self) -> None:
        with suppress(OSError, AttributeError):  # on Linux this affects one thread only
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 19)
        while True:
            items = [self._queue.get()]
            items += [self._queue.get() for _ in range(min(self._queue.qsize(), 64))]
            for item in items:
                if item is None:
                    return
                self._live.absorb(item[0])
            self._deliver(self._live, self._live.solve(), items[0][1])  # type: ignore[index]
