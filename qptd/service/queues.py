"""Which links still have batches waiting in the ingest socket.

ZeroMQ keeps a queue for each sender, and does not say how long it is. But it serves the queues that are not empty in
turn, one message each. So the order of the messages shows when a sender's queue has run empty, even while others' never
do. One sender may serve many links, and one link may have many senders.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

Link = TypeVar("Link")

# A round ends when some sender comes a second time. ZeroMQ changes its order as queues run empty, so a sender that has
# more can miss one such round, but never two.
_ROUNDS_MISSED = 2


@dataclass(slots=True)
class _Queue(Generic[Link]):
    round: int  # in which it was last served
    links: set[Link] = field(default_factory=set)  # that it has served since it was last empty


class Queues(Generic[Link]):
    """`caught_up` is called with a link once it is known that none of its senders has anything more waiting."""

    def __init__(self, caught_up: Callable[[Link], None]) -> None:
        self._caught_up, self._round = caught_up, 0
        self._queues: dict[bytes, _Queue[Link]] = {}
        self.waiting: Counter[Link] = Counter()  # for each link, its senders that may have more

    def serve(self, sender: bytes) -> None:
        """A message has been read from this sender."""
        if (queue := self._queues.get(sender)) is None:
            self._queues[sender] = _Queue(self._round)
            return
        if queue.round == self._round:
            self._round += 1
            self._close([name for name, each in self._queues.items() if self._round - each.round > _ROUNDS_MISSED])
        queue.round = self._round

    def deliver(self, sender: bytes, link: Link) -> None:
        """That message was a batch for this link."""
        if link not in (links := self._queues[sender].links):
            links.add(link)
            self.waiting[link] += 1

    def emptied(self) -> None:
        """The whole socket is empty."""
        for link in self.waiting:
            self._caught_up(link)
        self._queues.clear()
        self.waiting.clear()

    def _close(self, senders: list[bytes]) -> None:
        for sender in senders:
            for link in self._queues.pop(sender).links:
                self.waiting[link] -= 1
                if not self.waiting[link]:
                    del self.waiting[link]
                    self._caught_up(link)
