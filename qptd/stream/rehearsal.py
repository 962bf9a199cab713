"""Running every kernel once, so that no real batch waits for the compiler."""

from collections.abc import Callable

import numpy as np

from qptd.actuators.nominal import Actuator
from qptd.actuators.tuning import FEWEST_SAMPLES
from qptd.compiled.sharing import run_compiling
from qptd.measurement.setting import Setting
from qptd.protocol.batch import Batch
from qptd.stream.estimator import Estimator
from qptd.stream.options import LinkOptions


def rehearse(progress: Callable[[int, int], None] = lambda done, total: None) -> None:
    """`progress` is called only if there is something to compile, with the kernels that are ready and their total."""
    run_compiling(_call_every_kernel, progress)


def _call_every_kernel() -> None:
    """Kernels take any dimension, so three qubit links cover them all: with flaws, a lock, and an actuator."""
    counts = 1e4 * (1 + 0.9 * np.kron(np.eye(3), [[1, -1], [-1, 1]])) * [1, 0.7, 1, 1, 1, 1]
    counts[0, 2] *= 1.2
    applied, small = np.array([np.eye(2)] * 2, complex), counts[:4, :4].copy()
    six, four = Setting(list("HVDARL"), list("HVDARL")), Setting(list("HVDA"), list("HVDA"), partial=True)
    # The two-basis link comes first. It reaches the largest kernels at once, so that they compile side by side.
    for options, table in ((LinkOptions(four), small), (LinkOptions(six, "all"), counts)):
        estimator = Estimator("", options)
        for seq in range(2):
            estimator.add(Batch("", "", "", seq, seq, 1.0, table, applied=applied, controlled=(True, False)))
            estimator.estimate()
    estimator = Estimator("", LinkOptions(four, actuators=(Actuator(1, (0, 1), (0, 360)), None)))
    ideal = 100 * (1 + 0.9 * np.kron(np.eye(2), [[1, -1], [-1, 1]]))  # a stage that does nothing is the quickest to fit
    for seq in range(2 * FEWEST_SAMPLES):  # past the fit, to the lock. Golden-ratio steps spread over the range.
        estimator.add(Batch("", "", "", seq, seq, 1.0, ideal, drive=np.array([seq * 0.618 % 1])))
    estimator.estimate()
