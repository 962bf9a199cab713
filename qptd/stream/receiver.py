"""Reading a batch as a frame, and what the detectors add to the channel: background counts, noise and loss."""

from math import isnan, sqrt

import numpy as np

from qptd.arrays import Mask, Real
from qptd.channel.basis import hermitian_basis
from qptd.channel.pairs import on_partner
from qptd.channel.turning import transfers_of
from qptd.measurement.readings import LEAST_VARIANCE, GaussianNoise, noise_report
from qptd.measurement.setting import model_of
from qptd.measurement.tally import EXPOSURE, NOTHING, WEIGHT, filled_cells, tabulate
from qptd.protocol.batch import Batch
from qptd.protocol.figures import NoiseReport
from qptd.stream.options import LinkOptions
from qptd.tracking import tuning
from qptd.tracking.frames import Exposure, Frame
from qptd.tracking.update import INSTANT

_KEEP_SCATTER = 0.99  # about 100 batches, which give the noise of readings to 3%
_AVERAGE = 2500  # detections behind a transmittance, which is then good to 2%


class Receiver:
    """Attributes:
    model: the one that its frames go with.
    light: recent photons, pulses, the variance of the first, and detections.
    drives: of an actuator's stages, as last reported. NaN where none has been.
    scatter: of recent readings, their squared residuals and degrees of freedom.
    """

    def __init__(self, options: LinkOptions) -> None:
        self._dark, self._efficiency, model = options.dark_counts, options.efficiency, model_of(options.setting)
        model = model.sifting() if options.sifted else model
        self._gaussian = GaussianNoise(model, options.covariance) if options.gaussian else None
        self.model = self._gaussian.model if self._gaussian else model
        self.light, self.scatter = [0.0, 0.0, 0.0, 0.0], [0.0, 0.0]
        self._pair = options.setting.pair
        self.drives = np.full(sum(each.stages for each in options.actuators if each), np.nan)

    def read(self, batch: Batch, end: float, late: float, period: float) -> tuple[Frame, Mask | None]:
        """A batch as a frame, and its cells if it holds only a few. It is `late` by so many seconds."""
        kind, exposure, cells, model = Exposure.TABLES, NOTHING, None, self.model
        if batch.measured is not None:
            kind = Exposure.SECONDS if batch.dt > INSTANT else Exposure.INSTANTS
            exposure, cells = batch.measured * (batch.dt if kind is Exposure.SECONDS else 1.0), batch.measured > 0
        trials, dark = NOTHING if batch.trials is None else batch.trials, self._dark_counts(batch)
        is_sifted = model.sifted and batch.measured is None and not batch.counts[~model.matched].any()
        if is_sifted:  # its zeros are no counts of zero
            exposure, trials, dark = (
                each * model.matched if len(each) else each for each in (model.blank[EXPOSURE], trials, dark)
            )
        tally, events, lopsided = tabulate(model.basis, batch.counts, trials, exposure, dark)
        if late <= tuning.LATE * max(batch.dt, period):  # an older one would blur the transmittance, which fades
            self._count_light(batch, dark, events)
        if self._gaussian:
            tally, events = self._as_readings(self._gaussian, tally)
        elif lopsided and cells is None and not is_sifted:
            cells = filled_cells(model.basis, tally)
        return Frame(tally, events, end - batch.dt, end, self._applied(batch), kind, self._drive(batch, late)), cells

    def _applied(self, batch: Batch) -> Real:
        if (unitaries := batch.applied) is None:
            return self.model.nothing_applied
        if self._pair:
            unitaries = np.array([on_partner(self._pair, unitaries[0]), unitaries[1]])
        return transfers_of(hermitian_basis(self.model.dimension), unitaries)

    def _drive(self, batch: Batch, late: float) -> Real | None:
        """A side that the batch leaves out has stayed where it was. None until every side has been reported."""
        if not len(self.drives):
            return None
        drives = self.drives if batch.drive is None else np.where(np.isnan(batch.drive), self.drives, batch.drive)
        if late <= 0:
            self.drives = drives
        return None if isnan(sum(drives.tolist())) else drives

    def transmittance(self) -> tuple[float | None, float | None]:
        """Photons at the detectors for each pulse sent, and its standard error."""
        photons, pulses, variance, _ = self.light
        return (max(photons, 0.0) / pulses, sqrt(max(variance, 1.0)) / pulses) if pulses else (None, None)

    def noise(self) -> NoiseReport | None:
        gaussian = self._gaussian
        return noise_report("gaussian", self._variance(gaussian), not gaussian.variance) if gaussian else None

    def _as_readings(self, gaussian: GaussianNoise, tally: Real) -> tuple[Real, float]:
        """The tally of a batch that holds readings, and about how many counts would say as much."""
        if gaussian.variance is None and (scatter := gaussian.scatter(tally))[1] > 0:
            self.scatter = [_KEEP_SCATTER * old + new for old, new in zip(self.scatter, scatter, strict=True)]
        readings = gaussian.tally(tally, self._variance(gaussian) or np.inf)
        return readings, float(readings[WEIGHT].sum()) / 4 / self.model.dimension

    def _variance(self, gaussian: GaussianNoise) -> float | None:
        squares, freedom = self.scatter
        return gaussian.variance or (max(squares / freedom, LEAST_VARIANCE) if freedom else None)

    def _dark_counts(self, batch: Batch) -> Real:
        """The background in each cell. A detector's dark counts are shared among the states, as their pulses are."""
        if self._dark is None:
            return NOTHING if batch.background is None else batch.background
        shares = np.ones(batch.counts.shape) if batch.measured is None else batch.measured.copy()
        if batch.sent is not None and any(batch.sent):
            shares *= np.array(batch.sent)[:, None]
        dark = shares * (batch.dt * self._dark / np.maximum(shares.sum(0), 1e-300))
        return dark if batch.background is None else dark + batch.background

    def _count_light(self, batch: Batch, dark: Real, events: float) -> None:
        if batch.sent is None or not (pulses := sum(batch.sent)):
            return
        photons = detections = events if batch.trials is None else float(batch.counts.sum())
        if len(dark) or self._efficiency is not None:
            signal = (batch.counts - dark if len(dark) else batch.counts).sum(0)
            photons = float((signal if self._efficiency is None else signal / self._efficiency).sum())
        old, old_pulses, variance, old_detections = self.light
        # Forgetting must not depend on the counts.
        expected = old_detections * pulses / old_pulses if old_pulses else 0.0
        keep = max(0.0, 1 - max(expected, 1.0) / _AVERAGE)
        variance = keep * keep * variance + max(photons, 1.0) ** 2 / max(detections, 1.0) * (detections > 0)
        self.light = [keep * old + photons, keep * old_pulses + pulses, variance, keep * old_detections + detections]
