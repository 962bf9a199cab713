"""With one model of motion, the filter is the Kalman filter of the textbooks, here written out with dense matrices."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from qptd.channel.basis import chi_from_theta, theta_from_chi
from qptd.measurement.readings import GaussianNoise
from qptd.measurement.setting import model_of
from qptd.measurement.tally import READINGS, WEIGHT
from qptd.tracking import bank, slow
from qptd.tracking.adaptive import AdaptiveFilter
from qptd.tracking.belief import blocks
from qptd.tracking.frames import Exposure, Frame
from qptd.tracking.lasting import in_laboratory
from tests.support import QUBIT, channel


def kalman_step(x, P, F, Q, z, H, R):
    x, P = F @ x, F @ P @ F.T + Q
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    return x + K @ (z - H @ x), P - K @ H @ P


def keep_one_model(each, gains):
    each.w[:] = each.prior[:] = np.eye(bank.MODELS)[bank.GAINS.tolist().index(list(gains))]
    each.facts[bank.JUMP_RATE] = 0


@pytest.mark.parametrize("gains", [(0, 0), (0.25, 0), (0, 0.125), (0.5, 0.0625)])
def test_a_bank_of_one_model(gains):
    rng, information = np.random.default_rng(0), 400.0
    each = bank.new_bank(np.concatenate([[1], np.zeros(10_000)]), 1)
    bank.reset(each, 0.0)
    keep_one_model(each, gains)
    each.facts[[bank.INFORMATION, bank.FRAMES]] = information, 10
    each.filters[..., bank.P_XX], each.filters[..., bank.P_VV] = 0.1, 1e-4 * (gains[1] > 0)
    x, P = np.zeros(2), np.diag([0.1, 1e-4 * (gains[1] > 0)])
    for _ in range(50):
        tau, z = rng.uniform(0.5, 2), rng.normal(0.3, 0.05, 1)
        Q = gains[0] ** 2 * np.diag([tau, 0]) + gains[1] ** 4 * np.array([[tau**3 / 3, tau**2 / 2], [tau**2 / 2, tau]])
        x, P = kalman_step(x, P, np.array([[1, tau], [0, 1]]), Q / information, z, np.eye(1, 2), 1 / information)
        bank.predict(each, tau, np.empty(bank.MODELS))
        bank.update(each, np.array([information]), information * z, np.empty(bank.MODELS))
        assert each.w @ each.filters[:, 0] == pytest.approx([*x, P[0, 0], P[0, 1], P[1, 1]], rel=1e-9, abs=1e-15)


@pytest.mark.parametrize("gain", [0, 0.25])
def test_the_whole_filter_with_one_model_in_each_bank(gain):
    """Readings are linear in θ. Their noise is small, so that the filter's exact rotations are as good as straight."""
    rng, sigma = np.random.default_rng(0), 1e-5 * np.linspace(1, 3, 36)
    model = GaussianNoise(model_of(QUBIT), None).model
    adaptive, truth = AdaptiveFilter(model), theta_from_chi(channel(rng, 2, 0.3))
    for each, _ in blocks(adaptive.belief).values():
        keep_one_model(each, (gain, 0))
    centre = QUBIT.probabilities(chi_from_theta(np.zeros(12))).ravel()
    H = np.array([QUBIT.probabilities(chi_from_theta(unit)).ravel() - centre for unit in np.eye(12)]).T
    x, P, Q, belief = np.zeros(12), np.eye(12), np.zeros((12, 12)), adaptive.belief
    for i in range(40):
        readings, tally = centre + H @ truth + sigma * rng.normal(size=36), np.zeros_like(model.blank)
        tally[WEIGHT], tally[READINGS] = sigma.reshape(6, 6) ** -2, (readings / sigma**2).reshape(6, 6)
        adaptive.add(Frame(tally, 1e6, float(i), i + 1.0, model.nothing_applied, Exposure.TABLES), 0.0)
        x, P = kalman_step(x, P, np.eye(12), Q, readings - centre, H, np.diag(sigma**2))
        if i == 0:  # that form loses digits when the prior is 10¹⁰ times as wide as the result
            P = np.linalg.inv(np.eye(12) + (H.T / sigma**2) @ H)
            x = P @ (H.T / sigma**2) @ (readings - centre)
        axes = in_laboratory(belief.pose.unitary, belief.axes)
        assert in_laboratory(belief.pose.unitary, belief.pose.body) == pytest.approx(x, abs=0.01 * sigma[0])
        assert axes.T @ belief.P @ axes == pytest.approx(P, abs=1e-3 * P.diagonal().min())
        units = [np.full(each.filters.shape[1], each.facts[bank.INFORMATION]) for each, _ in blocks(belief).values()]
        Q = axes.T @ np.diag(gain**2 / np.concatenate(units)) @ axes


def test_the_two_stages_are_the_filter_of_the_augmented_state():
    rng, n, k = np.random.default_rng(0), 3, 3
    state, lesson = (make(np.concatenate([[1], np.zeros(1000)]), k, n) for make in (slow.new_slow, slow.new_lesson))
    state.spread[:], state.limit[:] = [0.5, 1, 2], np.inf
    x, P, c, Q = np.zeros(n), np.eye(n), np.zeros(k), 0.1 * np.eye(n)
    whole, whole_P = np.zeros(n + k), block_diag(P, np.diag(state.spread**2))
    for _ in range(20):
        H, z = rng.normal(size=(2, n + k)), rng.normal(size=2)
        whole, whole_P = kalman_step(whole, whole_P, np.eye(n + k), block_diag(Q, np.zeros((k, k))), z, H, np.eye(2))
        T = np.hstack([H[:, :n], H[:, n:] + H[:, :n] @ state.V.T])
        J, g = T.T @ T, T.T @ (z - H @ np.concatenate([x, c]))
        P = np.ascontiguousarray(np.linalg.inv(np.linalg.inv(P + Q) + J[:n, :n]))
        slow.learn(state, c, J, g, P, lesson)
        x, c = x + P @ g[:n] + (state.V - lesson.G).T @ (lesson.c - c), lesson.c.copy()
        slow.remember(state, lesson)
        assert np.concatenate([x, c]) == pytest.approx(whole)
