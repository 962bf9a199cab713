"""How long the loop rests between turns, when many slow links would wake it for one batch at a time.

A batch that is taken in after a wait costs twice as much as one that follows another: the processor has lost the code
from its caches, and each turn also wakes the threads that store and send. So a short rest halves the work.
"""

from math import inf

SHARE = 1 / 20  # of the shortest time between one link's batches. No controller notices such a delay.
LONGEST = 0.003  # seconds, in which a busy daemon gathers enough
TURNS_A_COMMIT = 3  # rests that a reply may wait. No estimate waits for it, and a commit costs as much as half a batch.


class Pacing:
    """Attributes:
    rest: in seconds. It is 0 unless that would gather a further batch, which takes at least 1/SHARE links.
    """

    def __init__(self) -> None:
        self.rest, self._shortest, self._batches = 0.0, inf, 0

    def hear(self, gap: float) -> None:
        """A batch has come, so many seconds after its link's last."""
        self._shortest, self._batches = min(self._shortest, gap), self._batches + 1

    def review(self, seconds: float) -> None:
        """Settle the rest from what was heard in the last so many seconds."""
        rest = min(SHARE * self._shortest, LONGEST)
        self.rest = rest if self._batches * rest >= seconds else 0.0
        self._shortest, self._batches = inf, 0
