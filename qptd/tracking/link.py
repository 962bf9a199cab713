"""One link: the object that the daemon and a replay both run."""

from qptd.protocol.batch import Batch
from qptd.tracking.ledger import Ledger
from qptd.tracking.options import LinkOptions
from qptd.tracking.tracker import Tracker


class Link:
    """A batch passes `admit`, which is quick, and then `tracker.add`, which may run later on another thread."""

    def __init__(self, name: str, options: LinkOptions) -> None:
        self.name, self.options = name, options
        self.ledger = Ledger()
        self.tracker = Tracker(name, options)

    def admit(self, batch: Batch) -> bool:
        """Whether the batch is new. A repeat is not."""
        if batch in self.ledger:
            return False
        self.ledger.add(batch)
        return True
