"""The links that the daemon runs, as they come, change and go. None of this waits for a link's worker."""

import time
from functools import partial

from qptd.protocol.batch import Layout
from qptd.protocol.report import Status, Verdict
from qptd.service.live import LiveLink, Solved
from qptd.service.mailbox import Mailbox
from qptd.service.publisher import Publisher
from qptd.service.worker import Worker
from qptd.storage.writer import Writer
from qptd.stream.link import Link
from qptd.stream.options import LinkOptions


class Roster:
    """Attributes:
    links: replaced whole and never changed, so other threads may go through it.
    """

    def __init__(self, publisher: Publisher, writer: Writer, mailbox: Mailbox) -> None:
        self.links: dict[str, LiveLink] = {}
        self.layouts: dict[str, Layout] = {}
        self._publisher, self._writer, self._mailbox = publisher, writer, mailbox

    def prepare(self, link: Link) -> LiveLink:
        """Work out a link's first estimate, which may be slow. Any thread can do it."""
        return LiveLink(link, self._writer.save)

    def add(self, live: LiveLink) -> None:
        self.links = self.links | {live.name: live}
        self.layouts[live.name] = live.link.options.layout
        if live.link.options.setting.dimension > 2:
            live.worker = Worker(self._mailbox, live.solve, partial(self.publish, live))
        if live.link.admitted:  # under today's configuration, and with nothing left to replay
            live.checkpoint()
        self.publish(live, live.solved)

    def publish(self, live: LiveLink, solved: Solved, arrived: float | None = None) -> None:
        live.solved = solved
        self._publisher.publish(live, live.current(), arrived)

    def retune(self, name: str, options: LinkOptions) -> None:
        live = self.links[name]
        if options.meaning != live.link.options.meaning:  # then the batches that wait are of no use
            self._dismiss(live)
            fresh = self.prepare(live.link.afresh(options))
            fresh.statistics, fresh.latest = live.statistics, live.latest
            self.add(fresh)
            return

        def retuned() -> Solved:
            live.link.timeline.retune(options)
            return live.solve()

        live.link.options, self.layouts[name] = options, options.layout
        live.run(retuned, partial(self.publish, live))
        live.checkpoint(forced=True)

    def remove(self, name: str) -> None:
        """A worker's link goes without a last checkpoint. Its batches are stored, and are replayed if it returns."""
        live = self.links[name]
        if not live.worker:
            live.checkpoint(forced=True)
        self._dismiss(live)
        self.links = {other: each for other, each in self.links.items() if other != name}
        del self.layouts[name]
        self._publisher.publish(live, live.latest.judged(Verdict(Status.STALE, "the link was removed from the daemon")))

    def close(self, timeout: float) -> None:
        """After the loop has ended. A link that cannot finish in time goes without a checkpoint too."""
        end = time.monotonic() + timeout
        for live in self.links.values():
            worker, live.worker = live.worker, None
            if (worker is None or worker.finish(max(0.0, end - time.monotonic()))) and live.link.admitted:
                live.checkpoint()
            self._publisher.publish(live, live.latest.judged(Verdict(Status.STALE, "the daemon has stopped")))

    @staticmethod
    def _dismiss(live: LiveLink) -> None:
        if live.worker:
            live.worker.dismiss()
