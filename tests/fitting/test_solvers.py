from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from qptd import InputError, Setting, fit
from qptd.channel.random import random_isometry
from qptd.channel.rotations import surround, unitary_from_turn
from qptd.channel.states import words
from tests.support import QUBIT, SIX, channel, unphysicality

seeds = st.integers(0, 2**32)
noises = st.sampled_from([0, 0.01, 0.5])
sizes = st.sampled_from([5, 100, 10**4, 10**7, 10**12])


@cache
def with_bases(d):
    if d != 3:
        return Setting(words("HVDR", d // 2), words("HVDARL", d // 2))
    rng = np.random.default_rng(0)
    return Setting(Setting.minimal(3).states, np.concatenate([random_isometry(rng, 3, 3) for _ in range(6)]))


def draw(rng, d, noise, size, binomial):
    setting = Setting.minimal(d) if binomial else with_bases(d)
    p = setting.probabilities(channel(rng, d, noise)).clip(0, 1)
    if binomial:
        return setting, rng.binomial(size, p), size
    counts = np.zeros(p.shape)
    for basis in map(list, setting.bases):
        counts[:, basis] = rng.multinomial(size, p[:, basis] / p[:, basis].sum(1, keepdims=True))
    return setting, counts, None


def outcomes(setting, counts, trials):
    """Counts, and operators with p = tr(chi operator), from the definition."""
    effects = list(setting.effects)
    if trials is not None:
        effects, counts = (
            effects + [np.eye(setting.dimension) - e for e in effects],
            np.hstack([counts, trials - counts]),
        )
    operators = np.array([np.kron(effect, state.T) for state in setting.states for effect in effects])
    return counts.ravel()[counts.ravel() > 0], operators[counts.ravel() > 0]


def gain(chi, other, *data):
    """How many nats more likely `other` is."""
    counts, operators = outcomes(*data)
    return counts @ np.log1p(
        np.einsum("ab,mba->m", other - chi, operators).real / np.einsum("ab,mba->m", chi, operators).real
    )


def check_agreement(seed, d, noise, size, binomial):
    data = draw(np.random.default_rng(seed), d, noise, size, binomial)
    fast, reference = fit(*data), fit(*data, method="barrier")
    allowed = min(1e-3, 1e-5 * size) + 1e-14 * outcomes(*data)[0].sum()
    for result in (fast, reference):
        assert result.converged
        assert result.gap <= allowed * (1 if result is fast else 10)
        assert unphysicality(result.chi) < 1e-9
    rounding = 2e-15 * outcomes(*data)[0].sum()
    assert gain(fast.chi, reference.chi, *data) <= fast.gap + rounding
    assert gain(reference.chi, fast.chi, *data) <= reference.gap + rounding


@given(seeds, st.sampled_from([2, 3]), noises, sizes, st.booleans())
def test_solvers_agree(seed, d, noise, size, binomial):
    check_agreement(seed, d, noise, size, binomial)


@pytest.mark.long
@settings(max_examples=5)
@given(seeds, noises, sizes, st.booleans())
def test_solvers_agree_on_two_qubits(seed, noise, size, binomial):
    check_agreement(seed, 4, noise, size, binomial)


@given(seeds, st.sampled_from([2, 3, 4]), noises, st.booleans())
def test_no_step_of_an_independent_method_improves_the_fit(seed, d, noise, binomial):
    """The fixed-point iteration of Ježek, Fiurášek and Hradil shares nothing with barrier Newton."""
    data = draw(np.random.default_rng(seed), d, noise, 200, binomial)
    (counts, operators), result = outcomes(*data), fit(*data)
    chi = 0.9999 * result.chi + 0.0001 * np.eye(d * d) / d
    for _ in range(50):
        pull = np.tensordot(counts / np.einsum("ab,mba->m", chi, operators).real, operators, 1)
        chi = pull @ chi @ pull
        values, vectors = np.linalg.eigh(np.trace(chi.reshape(d, d, d, d), axis1=0, axis2=2))
        scale = np.kron(np.eye(d), (vectors / np.sqrt(values)) @ vectors.conj().T)
        chi = scale @ chi @ scale
    assert gain(result.chi, chi, *data) <= result.gap


@given(seeds, st.sampled_from([2, 3]), noises, sizes, noises, sizes, st.booleans())
@example(0, 2, 0.5, 10**4, 0, 5, False)
def test_any_warm_start_gives_the_cold_answer_in_at_most_twice_the_steps(seed, d, old, many, noise, size, binomial):
    rng = np.random.default_rng(seed)
    start, data = fit(*draw(rng, d, old, many, binomial)), draw(rng, d, noise, size, binomial)
    warm, cold = fit(*data, start=start), fit(*data)
    assert warm.converged
    assert warm.steps <= 2 * cold.steps
    assert gain(warm.chi, cold.chi, *data) <= warm.gap + 2e-15 * outcomes(*data)[0].sum()


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("noise", [0.01, 0.3])
def test_warm_starts_save_steps_on_a_drifting_channel(d, noise):
    rng, setting = np.random.default_rng(d), with_bases(d)
    chi, turn = channel(rng, d, noise), unitary_from_turn(0.002 * rng.normal(size=d * d - 1))
    counts, warm, saved = rng.poisson(1000 * setting.probabilities(chi)), None, []
    for _ in range(12):
        chi = surround(chi, after=turn)
        counts = 0.9 * counts + rng.poisson(100 * setting.probabilities(chi))
        warm = fit(setting, counts, start=warm)
        saved.append(fit(setting, counts).steps - warm.steps)
    assert np.median(saved) >= 2


@pytest.mark.parametrize("method", ["newton", "barrier"])
def test_exact_frequencies_give_the_channel_back(method):
    rng = np.random.default_rng(3)
    chi = channel(rng, 2, 0.3)
    p = QUBIT.probabilities(chi)
    trials = rng.uniform(1e5, 1e7, p.shape)
    trials[0, 0] = 0
    per_basis = np.repeat(rng.uniform(1e5, 1e7, (6, 3)), 2, axis=1)
    per_basis[1, :2] = 0
    one_detector = Setting(list("HVDR"), list("HVDR"))
    for result in (
        fit(QUBIT, p * trials, trials, method=method),
        fit(QUBIT, p * per_basis, method=method),
        fit(QUBIT, np.ma.masked_array(p * 1e6, np.diag([1, 0, 1, 0, 1, 0])), method=method),
        fit(one_detector, one_detector.probabilities(chi) * rng.uniform(1e6, 5e6, (4, 1)), method=method),
    ):
        assert np.linalg.norm(result.chi - chi) < 2e-4


@given(seeds, noises, st.sampled_from([5, 100, 10**4, 10**8]), st.sampled_from([0, 0.2]))
def test_solvers_agree_when_intensities_are_unknown(seed, noise, size, distortion):
    rng, setting = np.random.default_rng(seed), Setting(list("HVDR"), list("HVDR"))
    rates = setting.probabilities(channel(rng, 2, noise)).clip(0) * rng.lognormal(0, distortion, (4, 4))
    counts = rng.poisson(size * rates)

    def likelihood(result):
        p = setting.probabilities(result.chi)
        return counts[counts > 0] @ np.log(p / p.sum(1, keepdims=True))[counts > 0]

    fast, reference = fit(setting, counts), fit(setting, counts, method="barrier")
    assert fast.converged
    assert likelihood(fast) > likelihood(reference) - 2e-3


@given(seeds, noises, sizes)
def test_a_table_with_holes_converges(seed, noise, size):
    rng, setting = np.random.default_rng(seed), Setting(list("HVDR"), list("HVDR"))
    counts = rng.poisson(min(size, 1e9) * setting.probabilities(channel(rng, 2, noise)).clip(0))
    result = fit(setting, np.ma.masked_array(counts, rng.random((4, 4)) < 0.4))
    assert result.converged
    assert unphysicality(result.chi) < 1e-9


def test_outcomes_that_share_their_trials_count_them_once():
    _, counts, _ = draw(np.random.default_rng(0), 2, 0.3, 1000, False)
    assert fit(with_bases(2), counts, 1000).error_95 == pytest.approx(fit(with_bases(2), counts).error_95)


def test_a_table_of_zeros_is_physical_and_says_that_it_knows_nothing():
    result = fit(QUBIT, np.zeros((6, 6)))
    assert unphysicality(result.chi) < 1e-9
    assert result.status == "warming_up"


@pytest.mark.parametrize(
    ("counts", "trials", "text"),
    [
        (np.ones((6, 5)), None, r"shape \(6, 5\)"),
        (np.ones((6, 6)), np.ones(6), r"trials has shape"),
        (-np.eye(6), None, "prepare H, measure H: counts is -1, which is negative"),
        (np.full((6, 6), np.nan), None, "not a number"),
        (np.full((6, 6), np.inf), None, "above"),
        (np.full((6, 6), 11), 10, r"counts \(11\) exceed trials \(10\)"),
        ([["a"] * 6] * 6, None, "real numbers"),
    ],
)
def test_bad_counts_are_explained(counts, trials, text):
    with pytest.raises(InputError, match=text):
        fit(QUBIT, counts, trials)


def test_a_minimal_setting_asks_for_trials():
    with pytest.raises(InputError, match="give trials"):
        fit(Setting(SIX, list("HDR")), np.ones((6, 3)))
