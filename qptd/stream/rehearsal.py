"""Running every kernel once, so that no real batch waits for the compiler."""

import numpy as np

from qptd.measurement.setting import Setting
from qptd.protocol.batch import Batch
from qptd.stream.options import LinkOptions
from qptd.tracking.tracker import Tracker


def rehearse() -> None:
    """Kernels take any dimension, so one qubit link covers them all."""
    tracker = Tracker("", LinkOptions(Setting(list("HVDARL"), list("HVDARL")), "all"))
    tracker.add(Batch("", "", "", 0, 0.0, 1.0, np.full((6, 6), 100.0)))
    tracker.apply(tracker.applied)
    tracker.estimate()
