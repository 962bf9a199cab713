"""Taking in frames, on their own times. `estimation.py` makes a physical channel of what they leave."""

from math import inf
from typing import Literal

import numpy as np

from qptd.actuators.actuation import Actuation
from qptd.actuators.device import Device
from qptd.arrays import Mask, Real
from qptd.locking.contrasts import places_of
from qptd.locking.lock import LockFilter
from qptd.measurement.design import Arrays
from qptd.measurement.model import MeasurementModel
from qptd.tracking import tuning
from qptd.tracking.adaptive import AdaptiveFilter
from qptd.tracking.background import RecentBackground
from qptd.tracking.detectors import DetectorWatch
from qptd.tracking.forecasting import Forecast
from qptd.tracking.frames import Exposure, Frame, Framer
from qptd.tracking.health import Health
from qptd.tracking.silence import SilenceWatch
from qptd.tracking.steered import bare
from qptd.tracking.steering import Steering
from qptd.tracking.window import Window

Memory = float | Literal["auto", "all"]


class Tracker:
    """What `add` leaves behind never depends on when estimates were made, so solves can be skipped freely.

    Attributes:
        t, applied: the end of the newest frame, and the transfer matrices in force then.
        window: a fixed memory's counts, or under "auto" those of a link that has been still from the start.
        steering: for a two-basis or sifted link, once a batch has reported what is applied. With an actuator, always.
        silence, detectors: they watch for the parts of a table that fail, which the filters cannot see.
    """

    def __init__(
        self, model: MeasurementModel, memory: Memory, *, probing: bool = True, device: Device | None = None
    ) -> None:
        self.model, self.fixed, self._memory = model, memory != "auto", memory
        self.filter, self.framer, self.health = AdaptiveFilter(model), Framer(model.shape), Health()
        self.silence, self.detectors = SilenceWatch(model), DetectorWatch(model)
        self.background = RecentBackground(model)
        self.window = self._new_window() if self.fixed or not (model.partial or device) else None
        self.t: float | None = None
        self.applied = model.nothing_applied
        self._design: Arrays | None = model.design
        self.steering: Steering | None = None
        self._probing, self._places = probing, places_of(model) if model.without_y or model.sifted or device else None
        if device:
            self.steer(device)

    @property
    def design(self) -> Arrays:
        """Under what is applied, without flaws."""
        self._design = self._design or self.model.design_under(self.applied)
        return self._design

    @property
    def actuation(self) -> Actuation | None:
        return self.steering.actuation if self.steering else None

    @property
    def frozen(self) -> Real | None:
        """What the adaptive filter is told is applied, if that is not the truth."""
        return self.steering.frozen if self.steering else None

    @property
    def lacks_basis(self) -> bool:
        """Whether a lock would rest on its prior for the error rate in X or in Z."""
        return bool(self.steering) and not self.silence.measured_bases >= self.model.matched_in.keys() - {"Y"}

    def steer(self, device: Device | None = None) -> None:
        """A controller is at work, so that the rest of the rotation can be found."""
        if self._places and not self.steering:
            lock = LockFilter(self.model, self._places, device.size if device else 0, probing=self._probing)
            actuation = Actuation(device, lock) if device else None
            self.steering = Steering(lock, None if lock.has_y else self.applied, actuation)

    def forecast(self, t: float) -> Forecast:
        """The adaptive filter's, of the bare channel."""
        if self.frozen is None:
            return self.filter.forecast(t)
        watched = self.filter.forecast(self.filter.middle or t)  # what it would extrapolate are the controller's moves
        z, covariance, quadratic = bare(watched.z, watched.covariance, watched.quadratic, self.frozen, self.applied)
        return Forecast(z, covariance, quadratic, *watched[3:])

    def add(self, frame: Frame, cells: Mask | None, ahead: float) -> None:
        """Take in a batch that ends `ahead` seconds after the newest so far. `cells` are its own, if it has only a few.

        Only the newest batch says what time it is, and what is applied now.
        """
        given, frame = frame, self.steering.around(frame) if self.steering else frame
        as_applied = frame.applied is self.applied or frame.applied.tobytes() == self.applied.tobytes()
        if ahead >= 0:
            if self.t is not None and ahead != frame.end - self.t:
                self._set_clock(self.t, frame.end - ahead)
            if not as_applied:
                self.apply(frame.applied)
            self.t, as_applied = frame.end, True
        if cells is not None and not self.framer.pending and self._gives_error_rates(cells):
            cells = None  # the crossed cells may never come, as from a system that is making key
        is_recent = -ahead <= tuning.HORIZON * self.filter.period  # else it is no news of its cells
        if is_recent and (cells is None or self.filter.informed):  # a first round may take however long
            self.silence.add_batch(frame.tally, self.framer.cycle, is_table=frame.exposure is Exposure.TABLES)
        # A steered link's tables may lack their matched cells, and must not wait for them.
        is_pooled = as_applied and not (self.steering and frame.exposure is Exposure.TABLES)
        for whole in self.framer.add(given, cells if is_pooled else None, -ahead, self.filter.period):
            if is_recent:
                self._watch(whole, ahead)
            whole, was_flawed, span = self._sound_part(whole), self.filter.flawed, self.framer.span
            used = self._steer(self.steering, whole, span) if self.steering else self.filter.add(whole, span)
            if self.filter.flawed and not was_flawed and self.filter.calibration.age <= tuning.REVIEW:
                self.health.misfit_until = -1  # a new link's flaws were a misfit only until they were found
            self.health.count(whole if used or self.fixed else None)
            if not (used or self.fixed):
                self.window = None
        if not self.fixed and (not as_applied or self.filter.stillness < tuning.SERIOUS or self.filter.jumps):
            self.window = None
        if self.window and as_applied:
            self.window.add(self._sound_part(frame), ahead)
        elif self.window and self.t is not None:
            forecast = self.forecast(self.t)
            self.window.add_folded(self._sound_part(frame), ahead, self.seen_by_chi(forecast, frame.applied), forecast)
        if self.steering and self.actuation and ahead >= 0:  # the frame has taught it more of the actuator
            self.apply(self.steering.around(given).applied)

    def _gives_error_rates(self, cells: Mask) -> bool:
        return bool(self.model.partial and self.model.matched_in and cells[self.model.matched].all())

    def _watch(self, frame: Frame, ahead: float) -> None:
        if not (frame.exposure is Exposure.TABLES and self.silence.heard.any()):  # else it has had each batch
            self.silence.add_round(frame.tally)
        if ahead >= -tuning.LATE * self.filter.period:
            self.background.count(frame.tally)
            # Detectors are not compared in the dark, since their dark counts may well be unequal. After a failure they
            # always are: the usual signal is frozen then, so a link that came back fainter would seem dark for ever.
            if self.detectors.any_failed or not self.health.is_dark(frame):
                self.detectors.count(frame.tally, self.silence, locking=bool(self.steering))

    def _sound_part(self, frame: Frame) -> Frame:
        """What a failed part counts would pass for the channel's doing, or an actuator's."""
        if self.detectors.any_failed:  # only the frame's time is then of use
            return frame.without(np.ones(self.model.shape, bool))
        return frame.without(self.silence.spoilt) if self.silence.any_silent else frame

    def _steer(self, steering: Steering, frame: Frame, span: float) -> bool:
        actuation = steering.actuation
        calibrations = actuation.calibrations if actuation else 0
        if actuation:
            actuation.is_paused = self.silence.any_silent or self.lacks_basis
        used = steering.add(frame, span, self.filter, self.health)
        if actuation and actuation.calibrations > calibrations:
            # The moves of the calibration have passed for the channel's, and for flaws.
            old, self.filter = self.filter, AdaptiveFilter(self.model)
            self.filter.jumps, self.filter.last_jump, self.health.misfit_until = old.jumps, old.last_jump, -1
            self.filter.add(steering.watched(frame), span)
            self.window = self._new_window() if self.fixed else None
        return used

    def _new_window(self) -> Window:
        return Window(inf if isinstance(self._memory, str) else self._memory)

    def apply(self, applied: Real) -> None:
        """From now on, counts are taken with these transfer matrices around the channel."""
        if self.window and self.t is not None:
            if self.fixed:
                forecast = self.forecast(self.t)
                self.window.fold(self.seen_by_chi(forecast, self.applied), forecast)
            else:
                self.window = None
        if self.frozen is None:
            self.filter.calibration.note_step(self.applied, applied)
        self.applied, self._design = applied, None

    def seen_by_chi(self, forecast: Forecast, applied: Real) -> Arrays:
        return self.model.design_under(applied, forecast.z[forecast.quadratic.shape[1] :])

    def _set_clock(self, old: float, new: float) -> None:
        """The moment that was called `old` is now called `new`, and nothing has happened to the channel."""

        def moved(t: float) -> float:
            return t - old + new  # in this order, no digits are lost to a clock that was wildly off

        self.t = new
        self.filter.shift_clock(moved)
        if pending := self.framer.pending:
            pending.start, pending.end = moved(pending.start), moved(pending.end)
