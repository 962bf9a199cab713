"""The adaptive filter behind `memory = "auto"`. It also gives every link its error bars, drift and jumps."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import hermitian_basis
from qptd.channel.rotations import turn_from_unitary
from qptd.channel.turning import surrounded
from qptd.measurement.design import Design
from qptd.measurement.model import MeasurementModel
from qptd.measurement.partial import seen_axes
from qptd.protocol.wire import Message
from qptd.tracking.belief import EVENTS, FRAMES, PERIOD, SQUARES, choose_axes, ignorance, new_belief, set_axes
from qptd.tracking.filtering import IGNORED, absorb
from qptd.tracking.forecasting import forecast
from qptd.tracking.frames import Frame
from qptd.tracking.work import new_work

_ABSURD = 20  # no parameter of a channel is above √d
_SETTLING = 3  # frames over which the size of a jump is refined
_POOLING_MARGIN = 1.5  # over the typical error from pooling, which varies with the axis and the order of the cells
_UNSEEN_FRAMES = 1.5  # the most by which a pooled frame's middle lies behind the present
_scratch = threading.local()  # links on one thread share their working memory, which keeps it in the cache


class Forecast(NamedTuple):
    quadratic: Real  # for the solver
    moments: Real  # [n + 1, n]: the covariance of θ, then its mean
    motion: Real  # the turn per second and its standard error, then the memory of each block in seconds


class AdaptiveFilter:
    def __init__(self, model: MeasurementModel) -> None:
        self._design, self._sigma = model.design, hermitian_basis(model.dimension)
        self.memory = ignorance(model.dimension, *model.shape)
        self.belief = new_belief(self.memory, model.dimension, *model.shape)
        self.middle: float | None = None  # of the newest frame
        self.jumps = 0
        self.last_jump: Message | None = None
        self.history: deque[tuple[float, Complex]] = deque(maxlen=40)  # each frame's end, and the unitary before it
        self.jump_age = self.settling = 0
        new_work(size := np.ones(1), Design(*self._design), model.dimension)
        self._words = int(size[0])
        self._seen = seen_axes(self._design) if model.partial else None
        self.faced = b""

    @property
    def informed(self) -> bool:
        return bool(self.belief.facts[FRAMES])

    @property
    def period(self) -> float:
        """A typical frame's spacing, in seconds."""
        return self.belief.facts.item(PERIOD)

    @property
    def stillness(self) -> float:
        """The weight of the model that stands still, in the block that believes in it least."""
        belief = self.belief
        return min(belief.rotation.weight.item(0), belief.shrinking.weight.item(0), belief.rest.weight.item(0))

    @property
    def discount(self) -> float:
        """By how much forgetting has reduced the variance of the pooled residuals."""
        return self.belief.facts.item(SQUARES) / (self.belief.facts.item(EVENTS) or 1.0)

    def add(self, frame: Frame) -> bool:
        """Whether the frame was used. A late one from another channel is not."""
        middle = (frame.start + frame.end) / 2
        elapsed = 0.0 if self.middle is None else middle - self.middle
        if elapsed >= 0:
            self.middle = middle
        if self._seen and frame.applied.tobytes() != self.faced:
            self._face(*self._seen, frame.applied)
        if frame.events:
            self.history.append((frame.end, self.belief.unitary.copy()))
        age, stale = absorb(
            self.memory, self._pool(), self._design, self._sigma, frame.applied, frame.tally,
            frame.events, elapsed, frame.end - frame.start,
        )  # fmt: skip
        if age == IGNORED:
            self.history.pop()
            return False
        if stale and self._is_lost():  # it must never stay so: start afresh
            self.memory[:], self.faced, age = ignorance(len(self._sigma[0]), *frame.tally.shape[1:]), b"", -1
        elif stale and not self._seen:
            choose_axes(self.belief)
        if age >= 0 and not self.settling:  # else another block has noticed the same jump
            self.jumps, self.jump_age, self.settling = self.jumps + 1, age, _SETTLING
        if self.settling and frame.events:
            self._measure_jump()
        return True

    def forecast(self, t: float) -> Forecast:
        ahead = 0.0 if self.middle is None else t - self.middle
        return Forecast._make(forecast(self.memory, self._pool(), self._design, self._sigma, ahead))

    def error_from_pooling(self, forecast: Forecast, span: float) -> float:
        """How far chi may be off because a frame's cells were counted one after another, over `span` seconds.

        The update takes them as simultaneous, so motion within the frame is an error that it cannot see.
        """
        d = len(self.belief.unitary)
        # A steady turn ω moves chi at √d |ω|, and the cells' times scatter by span/√12.
        speed = np.sqrt(d) * np.linalg.norm(forecast.motion[: d * d - 1])
        steady = _POOLING_MARGIN * speed * span / np.sqrt(12)
        # In the last frame the unitary went from U to V, which moved chi by √(2 (d² − |tr U†V|²)). What was not steady
        # in that may have gone on since.
        overlap = abs(np.vdot(self.history[-1][1], self.belief.unitary)) if self.history else d
        distance = np.sqrt(2 * max(d * d - overlap**2, 0.0))
        return float(steady + _UNSEEN_FRAMES * max(distance - speed * self.period, 0.0))

    def shift_clock(self, moved: Callable[[float], float]) -> None:
        """Express the times that it remembers by another clock."""
        self.middle = None if self.middle is None else moved(self.middle)
        self.history = deque([(moved(end), unitary) for end, unitary in self.history], self.history.maxlen)

    def _is_lost(self) -> bool:
        """Rounding can wreck an update, where some cells have 10¹⁵ times the counts of others."""
        return not (np.abs(self.belief.body).max() < _ABSURD and np.isfinite(self.memory).all())

    def _face(self, outputs: Real, inputs: Real, applied: Complex) -> None:
        """In a partial setting no axis may mix the seen with the unseen, whose variance would drown it."""
        before, after = surrounded(*self._design[:2], self._sigma, applied)[2]
        set_axes(self.belief, np.kron(outputs @ after[1:, 1:], inputs @ before.T))
        self.faced = applied.tobytes()

    def _measure_jump(self) -> None:
        t, before = self.history[max(0, len(self.history) - 1 - self.jump_age)]
        turn = turn_from_unitary(self.belief.unitary @ before.conj().T)
        self.last_jump = {"t": t, "degrees": None if self._seen else float(np.degrees(np.linalg.norm(turn)))}
        self.jump_age, self.settling = self.jump_age + 1, self.settling - 1

    def _pool(self) -> Real:
        if len(getattr(_scratch, "pool", ())) < self._words:
            _scratch.pool = np.empty(self._words)
        return _scratch.pool
