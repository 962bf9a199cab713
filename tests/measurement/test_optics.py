import re

import numpy as np
import pytest

from qptd import Setting
from qptd.channel.basis import hermitian_basis, theta_from_chi, transfer_from_theta
from qptd.channel.random import random_isometry
from qptd.channel.rotations import surround
from qptd.channel.states import words
from qptd.channel.turning import transfers_of
from qptd.measurement.description import describe_pdl
from qptd.measurement.design import GAIN
from qptd.measurement.setting import model_of
from qptd.protocol.wire import decode_matrix
from tests.support import QUBIT, ROOT, SIX, channel


def clicks(model, theta, flaws, applied):
    inputs, outputs, traits = model.design_under(applied, flaws)
    return inputs @ transfer_from_theta(theta).T @ outputs.T * traits[GAIN]


@pytest.mark.parametrize(
    "setting", [QUBIT, Setting(list("HVDR"), SIX[1:], efficiency=[0.5] * 5), Setting(*[words("HVDR", 2)] * 2)]
)
def test_slopes_are_the_derivatives_of_the_counts(setting):
    rng, model, d = np.random.default_rng(0), model_of(setting), setting.dimension
    theta, flaws = theta_from_chi(channel(rng, d, 0.2)), 0.2 * rng.normal(size=len(model.flaws))
    applied = transfers_of(hermitian_basis(d), np.array([random_isometry(rng, d, d) for _ in range(2)]))
    design, slopes = model.expect(theta, flaws, applied)
    for step, slope in zip(1e-6 * np.eye(len(flaws)), slopes, strict=True):
        difference = clicks(model, theta, flaws + step, applied) - clicks(model, theta, flaws - step, applied)
        assert slope * design[2][GAIN] == pytest.approx(difference / 2e-6, abs=1e-8)


def test_the_published_filter_is_the_loss_of_the_model():
    rng, model = np.random.default_rng(0), model_of(QUBIT)
    chi, flaws = channel(rng, 2, 0.2), np.pad([0.3, -0.5, 0.4], (0, len(model.flaws) - 3))
    pdl, _ = describe_pdl(flaws[:3], np.eye(3))
    jones = decode_matrix(pdl["filter"])
    expected = QUBIT.probabilities(surround(chi, before=jones)) / np.linalg.det(jones).real
    assert clicks(model, theta_from_chi(chi), flaws, model.nothing_applied) == pytest.approx(expected)
    assert np.linalg.eigvalsh(jones) ** 2 == pytest.approx([10 ** (-pdl["db"] / 10), 1])


def test_only_this_package_reads_what_is_private_to_a_setting():
    private = "|".join(name for name in vars(QUBIT) if name.startswith("_"))
    sources = {path: path.read_text() for path in (ROOT / "qptd").rglob("*.py") if path.parent.name != "measurement"}
    assert [path.name for path, text in sources.items() if re.search(rf"setting\.({private})\b", text)] == []
