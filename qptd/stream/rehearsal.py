"""Running every kernel once, so that no real batch waits for the compiler."""

import numpy as np

from qptd.measurement.setting import Setting
from qptd.protocol.batch import Batch
from qptd.stream.estimator import Estimator
from qptd.stream.options import LinkOptions


def rehearse() -> None:
    """Kernels take any dimension, so two qubit links cover them all: one with flaws, and one with a lock."""
    counts = 1e4 * (1 + 0.9 * np.kron(np.eye(3), [[1, -1], [-1, 1]])) * [1, 0.7, 1, 1, 1, 1]
    counts[0, 2] *= 1.2
    applied = np.array([np.eye(2)] * 2, complex)
    six, four = Setting(list("HVDARL"), list("HVDARL")), Setting(list("HVDA"), list("HVDA"), partial=True)
    for options, table in ((LinkOptions(six, "all"), counts), (LinkOptions(four), counts[:4, :4].copy())):
        estimator = Estimator("", options)
        for seq in range(2):
            estimator.add(Batch("", "", "", seq, seq, 1.0, table, applied=applied, controlled=(True, False)))
            estimator.estimate()
