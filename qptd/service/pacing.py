"""How often the loop takes a turn, when many slow links would wake it for one batch at a time.

A batch that is taken in after a wait costs more than one that follows another: the processor has lost the code from its
caches, and each turn also wakes the threads that store and send.
"""

from math import inf

SHARE = 1 / 5  # of the shortest time between one link's batches, so that its estimate is out well before the next
LONGEST = 0.01  # seconds, in which a busy daemon gathers enough
FEWEST = 4  # batches in a turn. Fewer save too little to be worth the wait.
TURNS_A_COMMIT = 2  # No estimate waits for a commit, and one costs as much as half a batch.


class Pacing:
    """Attributes:
    period: the least seconds from the start of one turn to the next. It is 0 unless that would gather FEWEST batches,
        which takes FEWEST/SHARE links.
    """

    def __init__(self) -> None:
        self.period, self._shortest, self._batches = 0.0, inf, 0

    def hear(self, gap: float) -> None:
        """A batch has come, so many seconds after its link's last."""
        self._shortest, self._batches = min(self._shortest, gap), self._batches + 1

    def review(self, seconds: float) -> None:
        """Settle the period from what was heard in the last so many seconds."""
        period = min(SHARE * self._shortest, LONGEST)
        self.period = period if self._batches * period >= FEWEST * seconds else 0.0
        self._shortest, self._batches = inf, 0
