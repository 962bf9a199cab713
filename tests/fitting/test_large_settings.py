"""Hundreds of random states, random measurements, rounded operators and unknown intensities."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qptd import Setting, fit, read_table
from qptd.channel import process_fidelity
from qptd.channel.random import random_isometry
from tests.support import TABLES, channel, qptd, unphysicality

seeds = st.integers(0, 2**32)


def random_kets(rng, count, d):
    kets = rng.normal(size=(count, d, 2)) @ [1, 1j]
    return kets / np.linalg.norm(kets, axis=1, keepdims=True)


def projectors(kets):
    return kets[:, :, None] * kets[:, None].conj()


def random_povm(rng, outcomes, d):
    return projectors(random_isometry(rng, outcomes, d))


MEASUREMENTS = {
    "one POVM": lambda rng, d: random_povm(rng, rng.integers(d * d + 2, 40), d),
    "bases": lambda rng, d: np.concatenate([random_povm(rng, d, d) for _ in range(d + 3)]),
    "lone projectors": lambda rng, d: projectors(random_kets(rng, rng.integers(d * d + 2, 30), d)),
}


def experiment(seed, d, states, measurement, decimals, noise, size, flaw):
    """A setting as it was typed, counts of the exact one with a brightness for each state, and the true chi."""
    rng = np.random.default_rng(seed)
    kets, effects, chi = random_kets(rng, states, d), MEASUREMENTS[measurement](rng, d), channel(rng, d, noise)
    gains = rng.uniform(0.3, 1, len(effects)) if flaw == "unequal detectors" else np.ones(len(effects))
    rates = size * rng.lognormal(0, 1, (states, 1)) * gains * Setting(kets, effects).probabilities(chi).clip(0)
    counts = np.ma.masked_array(rng.poisson(rates), rng.random(rates.shape) < 0.2 * (flaw == "holes"))
    return Setting(kets.round(decimals), effects.round(decimals), efficiency=gains), counts, gains, chi


def likelihood(setting, counts, gains, chi):
    """Of the shares within each basis, from the definition."""
    p, total = setting.probabilities(chi).clip(1e-300) * gains * ~counts.mask, 0.0
    for group in map(list, setting.bases or [range(len(gains))]):
        n, shares = counts[:, group].filled(0), p[:, group] / p[:, group].sum(1, keepdims=True).clip(1e-300)
        total += n[n > 0] @ np.log(shares[n > 0])
    return total


def experiments(dimensions, states):
    return st.builds(
        experiment,
        seeds,
        st.sampled_from(dimensions),
        st.sampled_from(states),
        st.sampled_from(list(MEASUREMENTS)),
        st.sampled_from([4, 5, 16]),
        st.sampled_from([0, 0.01, 0.5]),
        st.sampled_from([10, 1000, 10**5]),
        st.sampled_from(["none", "unequal detectors", "holes"]),
    )


@pytest.mark.long
@settings(max_examples=120)
@given(experiments([2, 2, 3, 4], [30, 120, 500]))
def test_the_default_solver_finds_a_channel_as_likely_as_the_truth(drawn):
    setting, counts, gains, chi = drawn
    result = fit(setting, counts)
    assert result.converged
    assert unphysicality(result.chi) < 1e-9
    assert likelihood(setting, counts, gains, result.chi) > likelihood(setting, counts, gains, chi) - 1


@settings(max_examples=12)
@given(experiments([2], [120, 300]))
def test_both_solvers_agree_from_any_start(drawn):
    setting, counts, *_ = drawn
    reference = fit(setting, counts, method="barrier")
    for start in (None, reference, fit(setting, counts[::-1])):
        result = fit(setting, counts, start=start)
        assert result.status == reference.status == "ok"
        assert np.linalg.norm(result.chi - reference.chi) < 0.05 * reference.error_95


@given(seeds, st.sampled_from([2, 3, 6]), st.integers(2, 10), st.sampled_from([3, 4, 5]), st.integers(1, 3))
def test_effects_that_are_complete_to_within_rounding_form_a_basis(seed, d, per_dimension, decimals, count):
    rng, outcomes = np.random.default_rng(seed), d * per_dimension
    effects = np.concatenate([random_povm(rng, outcomes, d) for _ in range(count)])
    effects = 0.8 * effects + 0.2 * np.eye(d) / outcomes  # so that none is rounded to zero
    setting = Setting(random_kets(rng, d * d + 5, d), effects.round(decimals), partial=True)
    assert setting.bases == tuple(tuple(range(i, i + outcomes)) for i in range(0, len(effects), outcomes))


def test_two_thousand_states_in_dimension_six():
    rng = np.random.default_rng(0)
    kets, effects, unitary = random_kets(rng, 1999, 6), random_povm(rng, 60, 6), random_isometry(rng, 6, 6)
    chi = 0.825 * np.outer(unitary, unitary.conj()) + 0.175 * np.eye(36) / 6
    result = fit(Setting(kets, effects.round(5)), rng.poisson(1e5 * Setting(kets, effects).probabilities(chi)))
    assert result.status == "ok"
    assert result.fidelity(unitary)[0] == pytest.approx(process_fidelity(chi, unitary), abs=0.002)


@given(seeds, st.sampled_from([2, 3]), st.sampled_from([5, 10**4, 10**8]))
def test_counts_that_have_faded_by_many_decades_converge(seed, d, size):
    rng = np.random.default_rng(seed)
    setting = Setting(random_kets(rng, d * d + 2, d), MEASUREMENTS["bases"](rng, d))
    counts = rng.poisson(size * setting.probabilities(channel(rng, d, 0.01))) * np.exp(
        -rng.uniform(0, 40, setting.shape)
    )
    assert fit(setting, counts).converged


def test_a_table_of_many_states():
    arguments = [TABLES / "many-states.csv", "--operators", TABLES / "many-states.operators.json"]
    result = json.loads(qptd("fit", *arguments, "--target", "RZ30", "--json").stdout)
    assert result["status"] == "ok"
    assert result["target"]["fidelity"] == pytest.approx(0.97, abs=0.002)
    table = read_table(arguments[0], operators=arguments[2])
    assert (
        np.linalg.norm(fit(table.setting, table.counts).chi - fit(table.setting, table.counts, method="barrier").chi)
        < 1e-4
    )
