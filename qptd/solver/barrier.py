"""The paper's barrier method in plain NumPy: the readable reference for the compiled solver.

The paper is M. Zorzi, F. Ticozzi and A. Ferrante, "On Quantum Channel Estimation with Minimal Resources". Numbers in
brackets are its equations, and the method is its section 3.5.

It minimises G(θ) = q J(θ) − log det chi(θ) (31) by Newton steps (32) with backtracking, for growing q. The minimum of G
is within d²/q of the best J (33). Here J is the whole negative log-likelihood, (24) or (26), so the bound is in nats.
"""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import chi_from_theta
from qptd.measurement.design import Design
from qptd.solver.logarithms import logarithms
from qptd.solver.loss import take_census
from qptd.solver.solution import Solution

MU = 20.0  # the growth of q
GAMMA = 0.1  # the share of the promised decrease that a step must deliver
_CENTRED = 1e-3  # the squared Newton decrement at which a centring ends
_MOST_STEPS = 200  # for each centring
_ROUNDING = 3e-15  # the smallest eigenvalue of chi that means anything


def barrier_method(design: Design, tally: Real, quadratic: Real) -> Solution:
    """`quadratic` is the Gaussian functional, as in `system.Problem`, or empty."""
    size = design.inputs.shape[1]
    rows, offsets, counts = (each[0] for each in logarithms(design, tally[None]))
    goal = take_census(design.traits, tally, quadratic).tolerance
    theta = np.zeros(size * (size - 1))
    basis = np.array([chi_from_theta(unit) - chi_from_theta(theta) for unit in np.eye(len(theta))])  # Q (11)
    quadratic = quadratic if len(quadratic) else np.zeros((len(theta) + 1, len(theta)))
    q, steps = size / max(np.abs(counts).sum() + quadratic.trace(), goal), 0
    while True:
        theta, more, centred = _centre(theta, q * counts, q * quadratic, rows, offsets, basis)
        chi, steps = chi_from_theta(theta), steps + more
        lowest = np.linalg.eigvalsh(chi)[0]
        if not centred or size / q <= goal or lowest < 2 * _ROUNDING:  # d²/q < ξ (33)
            return Solution(np.array([chi, np.linalg.inv(chi) / q]), steps, size / q, centred, False)
        q = min(q * MU, q * lowest / _ROUNDING, 1.001 * size / goal)


def _centre(
    theta: Real, counts: Real, quadratic: Real, rows: Real, offsets: Real, basis: Complex
) -> tuple[Real, int, bool]:
    precision, pull = quadratic[:-1], quadratic[-1]
    strengths, axes = np.linalg.eigh(precision)
    root = axes * np.sqrt(strengths.clip(0))
    for steps in range(1, _MOST_STEPS + 1):
        values, vectors = np.linalg.eigh(chi_from_theta(theta))
        whiten = vectors / np.sqrt(values)
        moves = whiten.conj().T @ basis @ whiten  # chi^(−½) Q chi^(−½)
        flat = moves.reshape(len(theta), -1).view(float)
        slopes = rows / (rows @ theta + offsets)[:, None]
        gradient = precision @ theta - pull - counts @ slopes - np.einsum("nii->n", moves).real
        step = -_solve_newton(np.hstack([flat, root]), slopes, counts, gradient)  # Δθ = −H⁻¹ ∇G (32)
        decrement = -gradient @ step

        # Along the step, each logarithm in G changes by log(1 + length rate): exact even when G itself is huge.
        rates = np.concatenate([slopes @ step, np.linalg.eigvalsh(np.tensordot(step, moves, 1))])
        linear, square = (pull - precision @ theta) @ step, step @ precision @ step / 2
        weights, length = np.concatenate([counts, np.ones(len(values))]), 1.0
        while length > 1e-20 and not (
            (length * rates > -0.99).all()
            and weights @ np.log1p(length * rates) + length * (linear - length * square) >= GAMMA * length * decrement
            and _is_inside(theta + length * step, rows, offsets)
        ):
            length /= 2
        if length > 1e-20:
            theta = theta + length * step
        noise = (_ROUNDING / values[0]) ** 2 * len(values) + _ROUNDING**2 * np.abs(counts) @ (slopes**2).sum(1)
        if decrement < _CENTRED + noise or length <= 1e-20:
            return theta, steps, bool(decrement < 1 + noise)
    return theta, _MOST_STEPS, False


def _solve_newton(flat: Real, slopes: Real, counts: Real, gradient: Real) -> Real:
    """H⁻¹ gradient. Near the boundary, H spans too many decades to be formed, so its square root is factorised."""
    convex = counts > 0
    root = np.asarray(np.linalg.qr(np.vstack([flat.T, np.sqrt(counts[convex])[:, None] * slopes[convex]]), mode="r"))
    concave = np.linalg.solve(root.T, slopes[~convex].T * np.sqrt(-counts[~convex]))
    values, vectors = np.linalg.eigh(np.eye(len(root)) - concave @ concave.T)
    inner = vectors @ (vectors.T @ np.linalg.solve(root.T, gradient) / np.maximum(np.abs(values), 1e-3))
    return np.linalg.solve(root, inner)


def _is_inside(theta: Real, rows: Real, offsets: Real) -> bool:
    return bool(np.linalg.eigh(chi_from_theta(theta))[0][0] > 0 and (rows @ theta + offsets > 0).all())
