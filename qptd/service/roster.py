"""The links that the daemon runs, as they come, change and go."""

import time

from qptd.protocol.batch import Layout
from qptd.protocol.wire import Message
from qptd.service.live import LiveLink
from qptd.service.mailbox import Mailbox
from qptd.service.publisher import Publisher
from qptd.service.worker import Worker
from qptd.storage.writer import Writer
from qptd.tracking.link import Link
from qptd.tracking.options import LinkOptions


class Roster:
    """Attributes:
    links: replaced whole and never changed, so other threads may go through it.
    """

    def __init__(self, publisher: Publisher, writer: Writer, mailbox: Mailbox) -> None:
        self.links: dict[str, LiveLink] = {}
        self.layouts: dict[str, Layout] = {}
        self._publisher, self._writer, self._mailbox = publisher, writer, mailbox

    def add(self, link: Link) -> None:
        live = LiveLink(link, self._writer.save)
        self.links = self.links | {link.name: live}
        if link.admitted:  # under today's configuration, and with nothing left to replay
            live.checkpoint()
        self._start(live, live.latest)

    def retune(self, name: str, options: LinkOptions) -> None:
        live = self.links[name]
        self._halt(live, None)
        kept = options.meaning == live.link.options.meaning
        live.link.reconfigure(options)
        live.checkpoint(forced=True)
        if not kept:
            live.forget()
        self._start(live, live.solve() if live.latest["status"] != "stale" or not kept else dict(live.latest))

    def remove(self, name: str) -> None:
        live = self.links[name]
        self._halt(live, None)
        live.checkpoint(forced=True)
        self.links = {other: each for other, each in self.links.items() if other != name}
        del self.layouts[name]
        self._publisher.publish(
            live, live.latest | {"status": "stale", "reason": "the link was removed from the daemon"}
        )

    def close(self, timeout: float) -> None:
        """A link that cannot finish in time goes without a checkpoint. Its batches are stored, and are replayed."""
        end = time.monotonic() + timeout
        for live in self.links.values():
            if self._halt(live, max(0.0, end - time.monotonic())) and live.link.admitted:
                live.checkpoint()
            self._publisher.publish(live, live.latest | {"status": "stale", "reason": "the daemon has stopped"})

    def _start(self, live: LiveLink, estimate: Message) -> None:
        self.layouts[live.name] = live.link.options.layout
        self._publisher.publish(live, estimate)
        if live.link.options.setting.dimension > 2:
            worker: Worker = Worker(live.absorb, lambda arrived: self._mailbox.post(deliver, live.solve(), arrived))

            def deliver(estimate: Message, arrived: float) -> None:
                if live.worker is worker:  # else the link has changed since
                    self._publisher.publish(live, estimate, arrived)

            live.worker = worker

    @staticmethod
    def _halt(live: LiveLink, timeout: float | None) -> bool:
        worker, live.worker = live.worker, None
        return worker is None or worker.stop(timeout)
