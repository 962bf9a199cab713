"""A link under control that has two bases or an actuator. The adaptive filter and the lock filter share the work.

The adaptive filter cannot follow a rotation of which it sees a third. So on two bases it watches the link *with* its
corrections, which stands nearly still, and judges the health and the optics from that. The lock filter has the
rotation.
"""

from math import degrees

from qptd.actuators.actuation import Actuation
from qptd.arrays import Real
from qptd.locking.contrasts import read
from qptd.locking.lock import Jumped, LockFilter, rotations_in
from qptd.tracking import tuning
from qptd.tracking.adaptive import AdaptiveFilter
from qptd.tracking.frames import Frame
from qptd.tracking.health import Health


class Steering:
    """Attributes:
    frozen: on two bases, the transfer matrices (B₀, A₀) from before the first move. The adaptive filter is told that
        they stay.
    conditions: of the newest frame.
    """

    def __init__(self, lock: LockFilter, frozen: Real | None, actuation: Actuation | None) -> None:
        self.lock, self.frozen, self.actuation, self.conditions = lock, frozen, actuation, b""

    def around(self, frame: Frame) -> Frame:
        """With what its drives are thought to apply."""
        if self.actuation is None or frame.drive is None:
            return frame
        return frame.under(self.actuation.around(frame.applied, frame.drive))

    def watched(self, frame: Frame) -> Frame:
        """As the adaptive filter is to see it."""
        return self.around(frame) if self.frozen is None else frame.under(self.frozen)

    def add(self, frame: Frame, span: float, adaptive: AdaptiveFilter, health: Health) -> bool:
        """Both filters take in a frame, unless it is of no use to them. Returns whether the adaptive one did."""
        elapsed = 0.0 if adaptive.middle is None else (frame.start + frame.end) / 2 - adaptive.middle
        if elapsed < 0 and not (elapsed > -tuning.LATE * adaptive.period and frame.conditions == self.conditions):
            return False  # it shows the link under other corrections
        # To the adaptive filter, the controller's own moves look like jumps.
        used, self.conditions = adaptive.add(self.watched(frame), span, count_jumps=False), frame.conditions
        self.lock.wait(max(elapsed, 0.0))
        if not health.is_dark(frame) and (jump := self._follow(frame, adaptive)):
            t = frame.end if jump.is_new or not adaptive.last_jump else adaptive.last_jump["t"]
            adaptive.jumps, adaptive.last_jump = adaptive.jumps + jump.is_new, {"t": t, "degrees": degrees(jump.angle)}
        return used

    def _follow(self, frame: Frame, adaptive: AdaptiveFilter) -> Jumped | None:
        if not (reading := read(adaptive.model, self.lock.places, frame.tally)):
            return None
        applied, length = rotations_in(frame.applied), frame.end - frame.start
        if self.actuation is None:
            return self.lock.add(reading, applied, length, adaptive.period)
        if frame.drive is None:  # some side has never been reported
            return None
        return self.actuation.add(reading, applied, frame.drive, length, adaptive.period)
