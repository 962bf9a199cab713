"""A link's actuator at work: it is surveyed, then learnt ever better by the lock filter, and told where to go."""

from enum import StrEnum
from math import hypot

import numpy as np

from qptd.actuators import tuning
from qptd.actuators.device import Device
from qptd.actuators.exploring import Explorer
from qptd.actuators.faults import FaultFinder
from qptd.actuators.inverse import Task
from qptd.actuators.planner import NO_PROBE, Planner
from qptd.actuators.survey import Calibrated, Sample, Survey
from qptd.actuators.watchdog import Watchdog
from qptd.arrays import Mask, Real
from qptd.locking.contrasts import Reading
from qptd.locking.lock import Jumped, LockFilter, rotations_in
from qptd.locking.odometry import Move

# Of the error rates in X, Y and Z. With Y, the lock filter has already leant towards the other two.
_TWO_BASES, _THREE_BASES = np.array([1 / 2, 0, 1 / 2]), np.array([4 / 9, 1 / 9, 4 / 9])


class Phase(StrEnum):
    SURVEYING = "surveying"  # small moves, until a fit explains them
    WIDENING = "widening"  # ever larger ones, from which the lock filter learns
    APPROACHING = "approaching"  # the way to the best angles
    LOCKING = "locking"


class Actuation:
    """Like the tracker, it depends on the batches alone.

    Attributes:
        parameters: None until the first fit. During a later survey, the old ones stay in use.
        angles: as of the last frame.
        taught, slopes: the angles of the last move that the lock filter learnt from, and the slopes there.
        goal: the angles to go to.
        untried, unplugged: the stages that the survey never saw move, and those that were found to do nothing.
        parked: where each stage was when it was last in use.
        time, frames, moves: seconds and frames since the start, and moves since the last fit.
        calibrations: how many have been completed.
        is_paused: while cells are missing. The filter still learns, but a lost lock is then no fault of the actuator's.
    """

    def __init__(self, device: Device, lock: LockFilter) -> None:
        self.device, self.lock, self.phase = device, lock, Phase.SURVEYING
        self.survey, self.explorer = Survey(device, lock.contrasts), Explorer(device)
        self.planner, self.watchdog = Planner(device), Watchdog(device)
        self.faults = FaultFinder(device, lock)
        self.parameters: Real | None = None
        self.goal: Real | None = None
        self.angles: Real = np.zeros(device.stages)
        self.taught: Real = self.angles
        self.slopes: Real = np.zeros((device.size, 3))
        self.untried, self.unplugged = np.zeros((2, device.stages), bool)
        self.parked: Real = self.angles
        self.time, self.frames, self.moves = 0.0, 0, 0.0
        self.calibrations, self.is_paused = 0, False

    @property
    def stuck(self) -> Mask:
        return self.watchdog.stuck | self.untried

    def hold(self) -> None:
        """The controller is not told to move, so the next goal starts from where the stages are."""
        self.goal = None

    def around(self, transfers: Real, drives: Real) -> Real:
        """transfers[2, 4, 4], with the actuator's own on each side that has one."""
        if self.parameters is None:
            return transfers
        whole = transfers.copy()
        whole[:, 1:, 1:] = self.device.pose(self.parameters, self.device.angles(drives), rotations_in(transfers))[0]
        return whole

    def add(self, reading: Reading, applied: Real, drives: Real, length: float, period: float) -> Jumped | None:
        """Take in counts as of the lock filter's newest frame, and set the next goal. See `LockFilter.add`."""
        angles, seconds, jump = self.device.angles(drives), self.lock.since, None
        self.time, self.frames = self.time + seconds, self.frames + 1
        if self.goal is None:
            self.goal, seconds = angles, length
        self.watchdog.watch(angles, self.goal, seconds)
        self.moves += min(self.device.distance(self.angles, angles) / tuning.WHOLE_MOVE, 1.0)
        if self.parameters is None:
            self.angles, self.lock.since = angles, 0.0
        else:
            jump = self._learn(self.parameters, reading, applied, angles, length, period)
        if self.phase is Phase.SURVEYING:
            self._survey(Sample(self.time, angles, applied, reading.counts), length, period)
        elif not self.is_paused:
            self._check()
        if self.is_paused:
            self.hold()
        elif seconds > 0:
            self.goal = self._plan(self.goal, min(seconds, period or seconds), period)
        return jump if self.phase is Phase.LOCKING else None

    def _learn(
        self, parameters: Real, reading: Reading, applied: Real, angles: Real, length: float, period: float
    ) -> Jumped | None:
        device, lock = self.device, self.lock
        applied, slopes, levers = device.pose(parameters, angles, applied)
        way, doubted = device.way(self.angles, angles), np.zeros((2, 3))
        doubted[device.chain.side[self.faults.stage]] = levers[self.faults.stage] * way[self.faults.stage]
        # Small moves teach more of backlash and of noise in the read-back than of the parameters, so they are added up.
        teaches = device.distance(self.taught, angles) > tuning.LEAST_MOVE
        move = Move(self.slopes, slopes if teaches else self.slopes, device.before, hypot(*way.tolist()), doubted)
        jump = lock.add(reading, applied, length, period, move)
        self.parameters, self.angles = parameters + lock.device_error, angles
        applied, slopes, _ = device.pose(self.parameters, angles, applied)
        if teaches:
            self.taught, self.slopes = angles, slopes
        lock.recentre(applied)
        return jump

    def _survey(self, sample: Sample, length: float, period: float) -> None:
        self.survey.add(sample)
        if not self.survey.is_due:
            return
        if calibrated := self.survey.fit(self.parameters):
            self._adopt(calibrated, length, period)
        elif self.parameters is not None and self.survey.attempts >= tuning.RETRIES:  # the fault lies elsewhere
            self.faults.close(was_needed=False)
            self._set_out()

    def _adopt(self, calibrated: Calibrated, length: float, period: float) -> None:
        """The lock filter starts from the fit, and goes through the samples to learn the flaws and the motion."""
        parameters, first, device = calibrated.parameters, calibrated.samples[0], self.device
        if self.parameters is not None:
            self.faults.close(was_needed=device.gains(parameters - self.parameters).max() > tuning.CHANGED)
        applied, self.slopes, _ = device.pose(parameters, first.angles, first.applied)
        self.lock.start(applied, calibrated.covariance, calibrated.rotation)
        self.parameters, self.angles, self.taught, time = parameters, first.angles, first.angles, first.time
        for sample in calibrated.samples:
            self.lock.wait(sample.time - time)
            reading, time = Reading(sample.counts, float(sample.counts.sum()), 1.0), sample.time
            self._learn(self.parameters, reading, sample.applied, sample.angles, length, period)
        self.untried, self.parked = calibrated.untried, self.angles
        self.unplugged = np.zeros(device.stages, bool)
        self.phase, self.moves, self.survey = Phase.WIDENING, 0, Survey(device, self.lock.contrasts)
        self.lock.restart_tests()

    def _check(self) -> None:
        """Go on to the next phase, or back to a survey if the calibration no longer serves."""
        watchdog, usable = self.watchdog, ~(self.stuck | self.unplugged)
        can_step = watchdog.is_followed and self.phase is Phase.LOCKING and any(usable.tolist())
        is_wrong = self.faults.finds_fault(self.angles, usable, can_step=can_step)
        if is_wrong or self._has_untried_moved():
            self.phase = Phase.SURVEYING
        elif self.phase is Phase.WIDENING and (self._widened >= 1 or not watchdog.is_followed):
            self._set_out()
        elif self.phase is Phase.APPROACHING and self.planner.destination is None:
            self.phase, self.calibrations = Phase.LOCKING, self.calibrations + 1

    def _has_untried_moved(self) -> bool:
        moves = self.device.way(self.parked, self.angles)[self.untried].tolist()
        return any(abs(move) > 2 * tuning.NEW_SAMPLE for move in moves)

    @property
    def _widened(self) -> float:
        return self.moves / (tuning.WIDENING * self.device.size)

    def _set_out(self) -> None:
        self.phase, self.survey = Phase.APPROACHING, Survey(self.device, self.lock.contrasts)
        if self.goal is not None and (task := self._task(0.0)):
            self.unplugged = (self.device.gains(task.parameters) < tuning.UNPLUGGED) & ~self.untried
            self.parked = np.where(self.unplugged, self.angles, self.parked)
            self.planner.settle(task, self.goal, self._held)

    @property
    def _held(self) -> Mask:
        """The stages to do without. If none moves, it is rather the controller that is away."""
        stuck = self.watchdog.stuck
        return np.zeros_like(stuck) if all(stuck.tolist()) else stuck | self.untried | self.unplugged

    def _task(self, ahead: float) -> Task | None:
        if self.parameters is None or not (aim := self.lock.aim(ahead)):
            return None
        weights = _THREE_BASES if self.lock.has_y else _TWO_BASES
        return Task(
            self.parameters, self.lock.applied, aim.rotation, NO_PROBE if aim.probe is None else aim.probe, weights
        )

    def _plan(self, goal: Real, seconds: float, period: float) -> Real:
        device, survey = self.device, self.survey
        if self.phase is Phase.SURVEYING:
            along = survey.taken % survey.needed / survey.needed
            amplitude = tuning.NARROW + (tuning.WIDE - tuning.NARROW) * along
            return goal if survey.is_hungry else self.explorer.plan(goal, self.angles, self.stuck, amplitude, seconds)
        if self.phase is Phase.WIDENING:
            amplitude = tuning.WIDE + (device.half.max() - tuning.WIDE) * min(1.5 * self._widened, 1.0)
            return self.explorer.plan(goal, self.angles, self.stuck, max(amplitude, tuning.WIDE), seconds)
        if not (task := self._task(period)):  # for the middle of the next frame
            return goal
        if self.faults.pending:
            return np.clip(self.faults.step_goal(goal), *device.within(seconds, goal))
        held = self._held
        self.parked = np.where(self.untried | self.unplugged, self.parked, self.angles)
        planned = self.planner.plan(task, np.where(held, self.angles, goal), held, seconds, self.frames)
        return self._tested(planned, goal, held, seconds) if any(held.tolist()) else planned

    def _tested(self, planned: Real, goal: Real, held: Mask, seconds: float) -> Real:
        """Now and then the stages that are left out go to and fro, which shows if they have been mended."""
        step = self.frames % tuning.TEST_EVERY // tuning.TEST_FRAMES
        wanted = self.parked + np.copysign(tuning.TEST_SIZE * (step in (0, 2)), self.device.middle - self.parked)
        return np.where(held, np.clip(wanted, *self.device.within(seconds, goal)), planned)
