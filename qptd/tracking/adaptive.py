"""The adaptive filter behind `memory = "auto"`. It also gives every link its error bars, flaws, drift and jumps."""

import threading
from collections import deque
from collections.abc import Callable

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import hermitian_basis
from qptd.channel.rotations import turn_from_unitary
from qptd.measurement.diagnosis import looks_sifted
from qptd.measurement.information import EXPECTED, OBSERVED
from qptd.measurement.model import MeasurementModel
from qptd.measurement.optics import unpack
from qptd.measurement.partial import axes_under
from qptd.measurement.tally import HITS, SHARES
from qptd.protocol.figures import Jump
from qptd.tracking import forecasting, tuning, update
from qptd.tracking.bank import NO_JUMP
from qptd.tracking.belief import EVENTS, FRAMES, PERIOD, SQUARES, choose_axes, ignorance, new_belief, set_axes
from qptd.tracking.calibration import Calibration
from qptd.tracking.comparison import Observation
from qptd.tracking.forecasting import Forecast
from qptd.tracking.frames import Frame

_ABSURD = 20  # no parameter of a channel is above √d
_scratch = threading.local()  # links on one thread share their working memory, which keeps it in the cache


class AdaptiveFilter:
    """Attributes:
    buffer: the array in which the belief lies.
    middle: of the newest frame, in seconds.
    history: recent frames' ends, each with the unitary before it.
    jump_age, settling: frames since the last jump, and for how many more its size is refined.
    faced: in a partial setting, the applied unitaries for which the axes were set.
    span: the longest over which cells were pooled since the last review, in seconds.
    brightest: the most events in a frame.
    """

    def __init__(self, model: MeasurementModel) -> None:
        self.model, self.calibration = model, Calibration(model)
        self._sigma, self._flaws = hermitian_basis(model.dimension), len(model.flaws)
        self._sizes = model.dimension, *model.shape, len(self.calibration.unknowns.names)
        self.buffer = ignorance(self._sizes)
        self.belief = new_belief(self.buffer, self._sizes)
        self.middle: float | None = None
        self.jumps = 0
        self.last_jump: Jump | None = None
        self.history: deque[tuple[float, Complex]] = deque(maxlen=2 * tuning.RECENT)
        self.jump_age = self.settling = 0
        self.faced, self.span, self.brightest = b"", 0.0, 0.0
        self._words = self._working_memory()

    @property
    def informed(self) -> bool:
        return self.belief.facts.item(FRAMES) > 0

    @property
    def flawed(self) -> bool:
        return bool(self.calibration.scales)

    @property
    def period(self) -> float:
        """A typical frame's spacing, in seconds."""
        return self.belief.facts.item(PERIOD)

    @property
    def stillness(self) -> float:
        """The weight of the model that stands still, in the block that believes in it least."""
        return min(self.belief.rotation.w.item(0), self.belief.shrinking.w.item(0), self.belief.rest.w.item(0))

    @property
    def discount(self) -> float:
        """By how much forgetting has reduced the variance of the pooled residuals."""
        return self.belief.facts.item(SQUARES) / (self.belief.facts.item(EVENTS) or 1.0)

    def add(self, frame: Frame, span: float, *, count_jumps: bool = True) -> bool:
        """Whether the frame was used. A late one from another channel is not. See `error_from_pooling` for the span."""
        self.span = max(self.span, span)
        frames = self.belief.facts.item(FRAMES)
        if frames < tuning.RECENT and 0 < tuning.FREAK * frame.events < self.brightest:
            self.calibration.forget(self.belief)  # a new link's first frames were freaks
            self.brightest = 0.0
        self.brightest = max(self.brightest, frame.events)
        knows_blur = not self.span or frames > tuning.SETTLING  # that takes a velocity
        shows_flaws = self._can_show_flaws(frame)
        if shows_flaws and self.calibration.due and knows_blur:
            self._review()
        middle = (frame.start + frame.end) / 2
        elapsed = 0.0 if self.middle is None else middle - self.middle
        if elapsed >= 0:
            self.middle = middle
        if self.model.partial and frame.applied.tobytes() != self.faced:
            self.set_axes(frame.applied)
        if frame.events:
            self.history.append((frame.end, self.belief.pose.unitary.copy()))
        # `absorb` adds every frame to the evidence for flaws, so that of a frame which cannot show any is taken back.
        evidence_before = None if shows_flaws else self.belief.slow.recent.copy()
        age, stale = update.absorb(
            self.buffer, self._pool(), self._sizes, self._flaws, self.model.optics, self._sigma, frame.applied,
            frame.tally, frame.events, elapsed, frame.end - frame.start,
        )  # fmt: skip
        if age == update.IGNORED:
            self.history.pop()
            return False
        if evidence_before is None:
            self.calibration.count(frame.tally)
        else:
            self.belief.slow.recent[:] = evidence_before
        if stale and self._is_lost():  # it must never stay so: start afresh
            self.buffer[:], self.calibration = ignorance(self._sizes), Calibration(self.model)
            self.faced, age = b"", NO_JUMP
            if frames:  # from this frame, unless that alone has wrecked a new belief
                return self.add(frame, span, count_jumps=False)
        elif stale and self.model.partial:  # its axes do not follow the body
            self.belief.anchor[:] = self.belief.pose.body
        elif stale:
            self.set_axes(frame.applied)
        if count_jumps and age != NO_JUMP and not self.settling:  # else another block has noticed the same jump
            self.jumps, self.jump_age, self.settling = self.jumps + 1, age, tuning.SETTLING
        if self.settling and frame.events:
            self._measure_jump()
        return True

    def forecast(self, t: float) -> Forecast:
        """With the flaws, if the link has any."""
        return self._forecast(0.0 if self.middle is None else t - self.middle, self._flaws * self.flawed)

    def error_from_pooling(self, forecast: Forecast, span: float) -> float:
        """How far chi may be off because a frame's cells were counted one after another, over `span` seconds.

        The update takes them as simultaneous, so motion within the frame is an error that it cannot see.
        """
        d = self.model.dimension
        # A steady turn ω moves chi at √d |ω|, and the cells' times scatter by span/√12.
        speed = np.sqrt(d) * np.linalg.norm(forecast.turn)
        # In the last frame the unitary went from U to V, which moved chi by √(2 (d² − |tr U†V|²)). What was not steady
        # in that may have gone on since.
        overlap = abs(np.vdot(self.history[-1][1], self.belief.pose.unitary)) if self.history else d
        unsteady = max(np.sqrt(2 * max(d * d - overlap**2, 0.0)) - speed * self.period, 0.0)
        return float(tuning.POOLING_MARGIN * (speed * span / np.sqrt(12) + unsteady))

    def shift_clock(self, moved: Callable[[float], float]) -> None:
        """Express the times that it remembers by another clock."""
        self.middle = None if self.middle is None else moved(self.middle)
        self.history = deque([(moved(end), unitary) for end, unitary in self.history], self.history.maxlen)

    def set_axes(self, applied: Real) -> None:
        """They follow the body. But in a partial setting none may mix the seen with the unseen, which drowns it."""
        if self.model.partial:
            set_axes(self.belief, axes_under(self.model, applied))
            self.faced = applied.tobytes()
        else:
            choose_axes(self.belief)

    def _can_show_flaws(self, frame: Frame) -> bool:
        """Matched cells alone have no count to spare, and the channel's motion would pass for flaws."""
        if self.model.partial and frame.events > tuning.ENOUGH_EVENTS:  # fewer may all be matched by chance
            return not looks_sifted(self.model, frame.tally[HITS] + frame.tally[SHARES])
        return frame.events > 0

    def _review(self) -> None:
        was_flawed, now = self.flawed, self._forecast(0.0, self._flaws)
        self.calibration.review(self.belief, now, self.error_from_pooling(now, self.span) if self.span else 0.0)
        self.span = 0.0
        if self.flawed and not was_flawed:  # the residuals so far are those of ideal optics
            self.belief.residuals[EXPECTED] = self.belief.residuals[OBSERVED]

    def _forecast(self, ahead: float, flaws: int) -> Forecast:
        return Forecast._make(forecasting.forecast(self.buffer, self._pool(), self._sizes, flaws, self._sigma, ahead))

    def _is_lost(self) -> bool:
        """Rounding can wreck an update, where some cells have 10¹⁵ times the counts of others."""
        return not (np.abs(self.belief.pose.body).max() < _ABSURD and np.isfinite(self.buffer).all())

    def _measure_jump(self) -> None:
        t, before = self.history[max(0, len(self.history) - 1 - self.jump_age)]
        turn = turn_from_unitary(self.belief.pose.unitary @ before.conj().T)
        self.last_jump = {"t": t, "degrees": None if self.model.partial else float(np.degrees(np.linalg.norm(turn)))}
        self.jump_age, self.settling = self.jump_age + 1, self.settling - 1

    def _working_memory(self) -> int:
        """The words that the kernels need."""
        seen = Observation(self.model.blank, 0.0, self.model.nothing_applied, unpack(self.model.optics), self._sigma)
        update.new_work(first := np.ones(1), seen, self._sizes[3], self._flaws)
        forecasting.new_work(second := np.ones(1), self._sizes, self._flaws)
        return int(max(first[0], second[0]))

    def _pool(self) -> Real:
        if len(getattr(_scratch, "pool", ())) < self._words:
            _scratch.pool = np.empty(self._words)
        return _scratch.pool
