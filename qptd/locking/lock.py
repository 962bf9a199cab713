"""The lock filter, as the tracker uses it."""

from math import isfinite, sqrt
from typing import NamedTuple

import numpy as np

from qptd.arrays import Real
from qptd.locking import odometry, outlook, tuning
from qptd.locking.contrasts import Places, Reading
from qptd.locking.hypothesis import SHEAR, VISIBILITY, WORK
from qptd.locking.mixture import CHANGED, GUESS
from qptd.locking.odometry import NO_MOVE, Move
from qptd.locking.outlook import Aim, Outlook
from qptd.locking.state import Setup, covariances, ignorance, prior_spreads
from qptd.locking.step import step
from qptd.measurement.model import SAME_AXIS, MeasurementModel

_MOST_SHEAR = sqrt(1 - SAME_AXIS**2)  # sin 20°: bases that are further from square are not BB84's with flaws


class Jumped(NamedTuple):
    is_new: bool  # or else this is a better measure of the last jump
    angle: float


class LockFilter:
    """Follows the whole rotation of a link whose counts may show only part of it, and chooses the probes for that.

    It also learns the errors of an actuator's parameters. See `odometry.py`.

    Attributes:
        pool, P, facts: the hypotheses, their covariances, and what is kept beside them.
        frames, typical: how many have been taken in, and the counts of a typical one.
        period: their spacing, in seconds.
        since: the seconds from the middle of the last of them to that of the link's newest frame.
        poor: for how many frames in a row the best guess has been of no use.
        length, applied, faintness: of the last frame. `applied` holds the rotations B and A.
    """

    def __init__(self, model: MeasurementModel, places: Places, parameters: int, *, probing: bool) -> None:
        self.places, self.has_y, self._work = places, places.has_y, np.zeros(1, WORK)
        self.contrasts = 2 if model.sifted else 4  # that a frame has at least
        self.setup = Setup(prior_spreads(places, parameters), model.sifted, probing and not places.has_y)
        self._device = slice(len(self.setup.spreads) - parameters, len(self.setup.spreads))
        self.typical, self.period = 0.0, 1.0
        self.length, self.applied, self.faintness = 0.0, np.array([np.eye(3)] * 2), 0.0
        self.start(self.applied, np.zeros((parameters, parameters)))

    @property
    def is_unsettled(self) -> bool:
        return bool(self.poor or self.facts["searching"][0])

    @property
    def device_error(self) -> Real:
        return self._guess[self._device]

    @property
    def device_covariance(self) -> Real:
        return self.P[GUESS, self._device, self._device]

    @property
    def suspicions(self) -> tuple[float, float]:
        """The log odds that the actuator's parameters have changed, and that the stage under test is idle."""
        return self.facts["suspicion"].item(0), self.facts["suspicion"].item(1)

    @property
    def suspected_error(self) -> Real:
        """Of the parameters, if they have changed."""
        return self.pool["x"][CHANGED, self._device]

    @property
    def has_cleared_stage(self) -> bool:
        """Whether the test of a stage has just ended, without finding it idle."""
        return self.facts["tested"].item(1) <= 1

    @property
    def is_skewed(self) -> bool:
        """Whether the counts only fit with bases that are further from square than flaws would make them."""
        return bool(self.frames and abs(self._guess.item(SHEAR) + self._guess.item(SHEAR + 1)) > _MOST_SHEAR)

    def wait(self, seconds: float) -> None:
        """The link's newest frame is now so much later."""
        self.since += seconds

    def start(self, applied: Real, device: Real, rotation: Real | None = None) -> None:
        """Forget all. `device` is the covariance of the actuator's parameters, and `rotation` a fair guess of R."""
        self.pool, self.facts = ignorance(self.setup.spreads, applied, device)
        self.P, self._guess = covariances(self.pool, len(self.setup.spreads)), self.pool["x"][GUESS]
        self.frames, self.poor, self.since = 0, 0, 0.0
        if rotation is not None:
            self.pool["R"], self.P[:, :3, :3], self.frames = rotation, tuning.FAIR_GUESS**2 * np.eye(3), 1

    def add(self, reading: Reading, applied: Real, length: float, period: float, move: Move = NO_MOVE) -> Jumped | None:
        """Take in counts as of the newest frame. They were taken under applied[2, 3, 3], before and after."""
        counts, total, signal = reading
        self.applied, self.length, self.period = applied, length, period or self.period
        if not self.frames or self.poor > tuning.LONGEST_SEARCH:
            self.start(applied, self.device_covariance)
        self.frames += 1
        self.typical += (total - self.typical) / min(self.frames if self.typical else 1, tuning.HORIZON)
        self.faintness = min(self.typical / total - 1, tuning.FAINTEST)
        view = self.applied[0], self.applied[1], self.faintness, signal
        pace = self.period, self.typical
        age, angle = step(self.pool, self.facts, self._work, self.setup[:], counts, view, move[:], self.since, pace)
        is_poor = self.is_skewed or min(self._guess[VISIBILITY:SHEAR].tolist()) < tuning.POOR
        self.since, self.poor = 0.0, self.poor + 1 if is_poor else 0
        if not isfinite(self.P[GUESS].sum() + self.pool["R"][GUESS].sum()):  # it must never stay so
            self.start(applied, np.diag(self.setup.spreads[self._device] ** 2))
        return Jumped(age == 1, angle) if age and self.frames else None

    def recentre(self, applied: Real) -> None:
        """The actuator's model has taken up `device_error`, and now gives these rotations for the last frame."""
        odometry.recentre(self.pool, self.facts, self.applied, applied)
        self.applied = applied

    def loosen(self, spread: float) -> None:
        """Allow that the actuator's parameters have changed by about so much, and test afresh for a further change."""
        places = np.arange(self._device.start, self._device.stop)
        self.P[:, places, places] += spread**2
        self.facts["tested"][0, 0] = self.facts["suspicion"][0, 0] = 0

    def restart_tests(self, *, only_idle: bool = False) -> None:
        self.facts["tested"][0, int(only_idle) :] = self.facts["suspicion"][0, int(only_idle) :] = 0

    def aim(self, seconds: float | None) -> Aim | None:
        """For so long after the newest frame's middle, or else for the end of the last counts. None without any."""
        if not self.frames:
            return None
        ahead = self.length / 2 if seconds is None else self.since + seconds
        rotation, cost = outlook.aim(
            self.pool, self.facts, self.applied[1], min(ahead, tuning.LONGEST_SEARCH * self.period)
        )
        return Aim(rotation, self.facts["probe"][0].copy() if self.setup.probing else None, cost)

    def outlook(self, seconds: float, transfers: Real) -> Outlook | None:
        """So long after the newest frame's middle. None while the counts fit several rotations.

        With an actuator the likeliest is given even then, since what it would see at other drives takes a whole one.
        """
        is_open = self.pool["w"][GUESS] < tuning.SETTLED or self.facts["doubt"][0] > tuning.MOST_DOUBT
        if not self.frames or (is_open and not self.device_error.size):
            return None
        before, after = rotations_in(transfers)
        view, ahead, pace = (before, after, self.faintness, 1.0), self.since + seconds, (self.period, self.typical)
        found = Outlook._make(outlook.look(self.pool, self.facts, self._work, self.setup[:], view, ahead, pace))
        # It is of no use once it is wider than a knock, beyond the noise of its five unmeasured entries.
        widest = 4 * tuning.KNOCK_SPREAD**2 + 5 * found.noise**2
        return found if self.device_error.size or found.covariance.trace() < widest else None


def rotations_in(transfers: Real) -> Real:
    """B and A, from transfers[2, 4, 4]."""
    return np.ascontiguousarray(transfers[:, 1:, 1:])
