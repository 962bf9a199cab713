import numpy as np
import pytest

from qptd import InputError, Setting
from qptd.channel.random import random_isometry
from qptd.channel.states import words
from tests.support import QUBIT, SIX


def test_probabilities_follow_the_born_rule_for_labels_kets_and_matrices():
    unitary = random_isometry(np.random.default_rng(0), 2, 2)
    mixed, blurred = np.diag([0.2, 0.8]), np.array([[0.5, -0.4j], [0.4j, 0.5]])
    setting = Setting(["H", mixed, [1, 1], [1, 1j]], ["H", "A", blurred])
    right = np.array([1, 1j]) / np.sqrt(2)
    p = setting.probabilities(np.outer(unitary.ravel(), unitary.ravel().conj()))
    assert p[3, 0] == pytest.approx(abs((unitary @ right)[0]) ** 2)
    assert p[1, 2] == pytest.approx(np.trace(blurred @ unitary @ mixed @ unitary.conj().T).real)


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_minimal_settings_lose_identifiability_with_any_entry(d):
    setting = Setting.minimal(d)
    assert setting.shape == (d * d, d * d - 1)
    for states, effects in ((setting.states[1:], setting.effects), (setting.states, setting.effects[1:])):
        with pytest.raises(InputError, match="cannot determine chi"):
            Setting(states, effects)


@pytest.mark.parametrize(
    ("prepare", "measure", "text"),
    [
        (SIX, list("HVDA"), "no measurement has a Y component: add R or L"),
        (list("HVRL"), SIX, "no prepared state has an X component: add D or A"),
        (list("HDR"), SIX, "span 3 of the 4 directions needed: add V"),
        (["H", "V", "D", "Q"], SIX, r"prepare\[3\]: unknown label 'Q'"),
        (SIX, ["H", "HD"], "dimension 4"),
        ([np.eye(2)], SIX, "trace 2"),
        (SIX, [[[1, 1], [0, 0]]], "not Hermitian"),
        (SIX, [np.diag([1, -1])], "not positive"),
        (SIX, [np.diag([2, 0])], "above 1"),
        (SIX, [[0, 0]], "is zero"),
        (SIX, [[np.nan, 1]], "not finite"),
        ([], SIX, "empty"),
        ("HVDR", SIX, "must be a list"),
        (["HHHHH"], ["HHHHH"], "GB of memory"),
    ],
)
def test_bad_settings_are_explained(prepare, measure, text):
    with pytest.raises(InputError, match=text):
        Setting(prepare, measure)


def test_the_advice_mends_the_setting():
    prepare, measure = words("HVDR", 2), words("HVDA", 2)
    with pytest.raises(InputError) as error:
        Setting(prepare, measure)
    assert Setting(prepare, measure + str(error.value).rpartition("add ")[2].split(", ")).dimension == 4


def test_bases_are_found_in_any_order():
    labels = list(np.random.default_rng(1).permutation(words("HVDARL", 2)))
    setting = Setting(words("HVDR", 2), labels)
    assert {frozenset(labels[m] for m in basis) for basis in setting.bases} >= {frozenset(["HD", "HA", "VD", "VA"])}
    assert len(setting.bases) == 9
    blurred = 0.9 * QUBIT.effects[[0, 2, 4, 1, 3, 5]] + 0.05 * np.eye(2)
    assert Setting(SIX, blurred).bases == ((0, 3), (1, 4), (2, 5))
