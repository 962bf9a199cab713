import numpy as np

from qptd.measurement.efficiency import efficiency_term
from qptd.measurement.tally import EXPOSURE, SHARES
from tests.support import Feed


def test_a_total_too_small_to_have_an_error_says_nothing_of_the_detectors():
    model = Feed().estimator.tracker.model
    tally = model.blank.copy()
    tally[SHARES], tally[EXPOSURE] = 1000, 4
    assert efficiency_term(model, tally, np.zeros(6)).any()
    tally[SHARES, 0, :2] = 2e-323, 0
    assert not efficiency_term(model, tally, np.zeros(6)).any()
