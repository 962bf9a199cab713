import numpy as np
import pytest

from qptd.channel import basis, from_kraus
from qptd.channel.random import random_channel, random_isometry
from qptd.channel.rotations import surround
from tests.support import unphysicality


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_parameters_are_an_isometry_onto_trace_preserving_maps(d):
    rng = np.random.default_rng(d)
    one, other = random_channel(rng, d), random_channel(rng, d)
    theta = basis.theta_from_chi(one)
    assert len(theta) == d**4 - d**2
    assert unphysicality(one) < 1e-12
    assert np.allclose(basis.chi_from_theta(theta), one)
    assert np.linalg.norm(theta - basis.theta_from_chi(other)) == pytest.approx(np.linalg.norm(one - other))


@pytest.mark.parametrize("d", [2, 3])
def test_transfer_matrices_compose(d):
    rng = np.random.default_rng(d)
    chi, before, after = random_channel(rng, d), random_isometry(rng, d, d), random_isometry(rng, d, d)
    last, first = (basis.transfer_from_chi(from_kraus(unitary)) for unitary in (after, before))
    product = last @ basis.transfer_from_chi(chi) @ first
    assert np.allclose(basis.chi_from_transfer(product), surround(chi, before, after))
