"""Running every kernel once, so that no real batch waits for the compiler."""

import numpy as np

from qptd.measurement.setting import Setting
from qptd.protocol.batch import Batch
from qptd.stream.estimator import Estimator
from qptd.stream.options import LinkOptions


def rehearse() -> None:
    """Kernels take any dimension, so one qubit link covers them all. Its detectors differ, so that it has flaws."""
    estimator = Estimator("", LinkOptions(Setting(list("HVDARL"), list("HVDARL")), "all"))
    counts = 1e4 * (1 + 0.9 * np.kron(np.eye(3), [[1, -1], [-1, 1]])) * [1, 0.7, 1, 1, 1, 1]
    counts[0, 2] *= 1.2
    for seq in range(2):
        estimator.add(Batch("", "", "", seq, seq, 1.0, counts, applied=np.array([np.eye(2)] * 2, complex)))
        estimator.estimate()
