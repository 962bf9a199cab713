"""The lock filter, as the tracker uses it."""

from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.locking import outlook, tuning
from qptd.locking.contrasts import Places, count_ports, pool_states, read_ports
from qptd.locking.hypothesis import SHEAR, VISIBILITY, WORK
from qptd.locking.mixture import GUESS
from qptd.locking.outlook import Aim, Outlook
from qptd.locking.state import Setup, ignorance, prior_spreads
from qptd.locking.step import step
from qptd.measurement.model import SAME_AXIS, MeasurementModel
from qptd.measurement.tally import WEIGHT


class Jumped(NamedTuple):
    is_new: bool  # or else this is a better measure of the last jump
    angle: float


class LockFilter:
    """Follows the whole rotation of a link whose counts show only part of it, and chooses the probes for that.

    Attributes:
        frames, typical: how many have been taken in, and the counts of a typical one.
        period: their spacing, in seconds.
        since: the seconds from the middle of the last of them to that of the link's newest frame.
        poor: for how many frames in a row the best guess has been of no use.
        length, applied, faintness: of the last frame. `applied` holds the rotations B and A.
    """

    def __init__(self, model: MeasurementModel, places: Places, *, probing: bool) -> None:
        self._model, self._places, self._work = model, places, np.zeros(1, WORK)
        self.setup = Setup(prior_spreads(places.lone), model.sifted, probing)
        self.frames, self.typical, self.period, self.since = 0, 0.0, 1.0, 0.0
        self.poor = 0
        self.length, self.applied, self.faintness = 0.0, np.array([np.eye(3)] * 2), 0.0
        self.pool, self.facts = ignorance(self.setup.spreads, self.applied)

    @property
    def is_skewed(self) -> bool:
        """Whether the counts only fit with bases that are further from square than flaws would make them."""
        sine = abs(self.pool["x"][GUESS, SHEAR : SHEAR + 2].sum())
        return bool(self.frames and sine > np.sqrt(1 - SAME_AXIS**2))

    def is_under(self, transfers: Real) -> bool:
        """Whether the last frame was taken under these too."""
        return np.array_equal(_rotations(transfers), self.applied)

    def wait(self, seconds: float) -> None:
        """The link's newest frame is now so much later."""
        self.since += seconds

    def add(self, tally: Real, transfers: Real, length: float, period: float) -> Jumped | None:
        """Take in counts as of the newest frame. They were taken under transfers[2, 4, 4], before and after."""
        if tally[WEIGHT].any():
            ports, signal = read_ports(self._model, tally), 1.0
        else:
            ports, signal = count_ports(tally, *self._places, self._model.efficiency)
        counts, total = pool_states(ports, self._places.states)
        if not total > 1e-9:
            return None
        self.applied, self.length, self.period = _rotations(transfers), length, period or 1.0
        if not self.frames or self.poor > tuning.LONGEST_SEARCH:
            self.pool, self.facts = ignorance(self.setup.spreads, self.applied)
            self.frames, self.poor, self.since = 0, 0, 0.0
        self.frames += 1
        self.typical += (total - self.typical) / min(self.frames, tuning.HORIZON)
        self.faintness = min(self.typical / total - 1, tuning.FAINTEST)
        view = self.applied[0], self.applied[1], self.faintness, signal
        pace = self.period, self.typical
        age, angle = step(self.pool, self.facts, self._work, self.setup[:], counts, view, self.since, pace)
        is_poor = self.is_skewed or self.pool["x"][GUESS, VISIBILITY:SHEAR].min() < tuning.POOR
        self.since, self.poor = 0.0, self.poor + 1 if is_poor else 0
        if not np.isfinite(self.pool["P"][GUESS].sum() + self.pool["R"][GUESS].sum()):  # it must never stay so
            self.frames = 0
        return Jumped(age == 1, angle) if age and self.frames else None

    def aim(self, seconds: float | None) -> Aim | None:
        """For so long after the newest frame's middle, or else for the end of the last counts. None without any."""
        if not self.frames:
            return None
        ahead = self.length / 2 if seconds is None else self.since + seconds
        rotation, cost = outlook.aim(self.pool, self.facts, min(ahead, tuning.LONGEST_SEARCH * self.period))
        return Aim(rotation, self.facts["probe"][0].copy() if self.setup.probing else None, cost)

    def outlook(self, seconds: float, transfers: Real) -> Outlook | None:
        """So long after the newest frame's middle. None while the counts fit several rotations."""
        if not self.frames or self.pool["w"][GUESS] < tuning.SETTLED or self.facts["doubt"][0] > tuning.MOST_DOUBT:
            return None
        before, after = _rotations(transfers)
        view, ahead, pace = (before, after, self.faintness, 1.0), self.since + seconds, (self.period, self.typical)
        found = Outlook._make(outlook.look(self.pool, self.facts, self._work, self.setup[:], view, ahead, pace))
        # It is of no use once it is wider than a knock, beyond the noise of its five unmeasured entries.
        return found if found.covariance.trace() < 4 * tuning.KNOCK_SPREAD**2 + 5 * found.noise**2 else None


def _rotations(transfers: Real) -> Real:
    return np.ascontiguousarray(transfers[:, 1:, 1:])
