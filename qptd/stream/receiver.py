"""What the detectors add to the channel: dark counts, unequal efficiencies and loss."""

from math import sqrt

import numpy as np

from qptd.arrays import Real
from qptd.channel.states import BASES, labelled_projector
from qptd.control.report import IDEAL_RECEIVER
from qptd.measurement.design import GAIN, Design
from qptd.measurement.readings import LEAST_VARIANCE, GaussianNoise
from qptd.measurement.setting import model_of
from qptd.measurement.tally import NOTHING, WEIGHT, dark_floor
from qptd.protocol.batch import Batch
from qptd.stream.options import LinkOptions

_KEEP_SCATTER = 0.99
_AVERAGE = 2500  # detections behind a transmittance, which is then good to 2%


class Receiver:
    def __init__(self, options: LinkOptions) -> None:
        self._setting, self._dark, self._efficiency = options.setting, options.dark_counts, options.efficiency
        self._calibrated = self._dark is not None or np.ptp(model_of(self._setting).efficiency) > 0
        self._pairs = {}  # for X, Y and Z, the positions of its two detectors
        for b, basis in enumerate("XYZ" if self._setting.dimension == 2 else ""):
            matches = [np.abs(self._setting.effects - labelled_projector(k)).max((1, 2)) < 1e-3 for k in BASES[basis]]
            if all(match.any() for match in matches):
                self._pairs[b] = [int(match.argmax()) for match in matches]
        self.sums = [0.0, 0.0, 0.0, 0.0]  # recent photons, pulses, the variance of the first, and detections
        self.scatter = [0.0, 0.0]  # of recent readings: squared residuals, and their degrees of freedom

    def as_readings(self, gaussian: GaussianNoise, tally: Real) -> tuple[Real, float]:
        """The tally of a batch that holds readings, and about how many counts would say as much."""
        if gaussian.variance is None and (scatter := gaussian.scatter(tally))[1] > 0:
            self.scatter = [_KEEP_SCATTER * old + new for old, new in zip(self.scatter, scatter, strict=True)]
        readings = gaussian.tally(tally, self.variance(gaussian) or np.inf)
        return readings, float(readings[WEIGHT].sum()) / 4 / self._setting.dimension

    def variance(self, gaussian: GaussianNoise) -> float | None:
        squares, freedom = self.scatter
        return gaussian.variance or (max(squares / freedom, LEAST_VARIANCE) if freedom else None)

    def dark_counts(self, batch: Batch) -> Real:
        """How many to expect in each cell. A detector's are shared among the states, as their pulses are."""
        if self._dark is None:
            return NOTHING
        shares = np.ones(batch.counts.shape) if batch.measured is None else batch.measured.copy()
        if batch.sent is not None and any(batch.sent):
            shares *= np.array(batch.sent)[:, None]
        return shares * (batch.dt * self._dark / np.maximum(shares.sum(0), 1e-300))

    def count(self, batch: Batch, dark: Real, events: float) -> None:
        if batch.sent is None or not (pulses := sum(batch.sent)):
            return
        photons = detections = events if batch.trials is None else float(batch.counts.sum())
        if len(dark) or self._efficiency is not None:
            signal = (batch.counts - dark if len(dark) else batch.counts).sum(0)
            photons = float((signal if self._efficiency is None else signal / self._efficiency).sum())
        old, old_pulses, variance, old_detections = self.sums
        expected = (
            old_detections * pulses / old_pulses if old_pulses else 0.0
        )  # forgetting must not depend on the counts
        keep = max(0.0, 1 - max(expected, 1.0) / _AVERAGE)
        variance = keep * keep * variance + max(photons, 1.0) ** 2 / max(detections, 1.0) * (detections > 0)
        self.sums = [keep * old + photons, keep * old_pulses + pulses, variance, keep * old_detections + detections]

    def transmittance(self) -> tuple[float | None, float | None]:
        """Photons at the detectors for each pulse sent, and its standard error."""
        photons, pulses, variance, _ = self.sums
        return (max(photons, 0.0) / pulses, sqrt(max(variance, 1.0)) / pulses) if pulses else (None, None)

    def detectors(self, typical: Real) -> Real:
        """For `rates.qubit_rates`: the gains and dark floors of each basis, as they are in a typical tally."""
        if not self._calibrated:
            return IDEAL_RECEIVER
        design, table = Design(*model_of(self._setting).design), IDEAL_RECEIVER.copy()
        for b, pair in self._pairs.items():
            table[b, :2] = design.traits[GAIN, pair]
            if self._dark is not None:
                pooled = typical.sum(1, keepdims=True)
                table[b, 2:] = [min(dark_floor(design, pooled, 0, m), 1e6) for m in pair]
        return table
