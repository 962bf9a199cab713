"""Saying in words what is wrong with the counts."""

import numpy as np

from qptd.arrays import Complex, Mask, Real
from qptd.channel.basis import chi_from_theta
from qptd.channel.states import qubit_count
from qptd.errors import listed
from qptd.measurement.goodness import Goodness
from qptd.measurement.information import BINOMIAL, CHANCES, OBSERVED
from qptd.measurement.model import MeasurementModel
from qptd.protocol.figures import Misfit

# A misfit must be both beyond chance and large enough to matter. With many counts, every real set-up is the first.
SIGNIFICANT = 5.0
LARGE = 0.04
VAGUE = 0.3  # the Frobenius norm of the covariance while some direction is not yet known

LACKS_SIFTING = "only cells in matching bases have counts; if the others are not known, set sifted = true"
LOSSY = "only {:.2g} of the trials gave a count, so they look like pulses sent through a lossy link"


def lost_share(model: MeasurementModel, counts: Real, trials: Real) -> float | None:
    """The share of the trials that was detected, if it is plainly too small for a link without loss."""
    measured = trials > 0
    if not measured.any() or not counts.any():
        return None
    f = counts / np.where(measured, trials, 1) / model.efficiency
    sums = [f[s, list(basis)].sum() for basis in model.bases for s in range(len(f)) if measured[s, list(basis)].all()]
    if sums:  # one dead detector spoils only the sums that it is in
        return float(np.mean(sums)) if np.mean(sums) < 0.85 and np.quantile(sums, 0.75) < 0.92 else None
    share = float(f[measured].mean() / model.mean_p.mean())
    return share if share < 0.25 else None


def misfit_report(model: MeasurementModel, goodness: Goodness, sigma: float) -> Misfit:
    s, m = divmod(goodness.worst, model.shape[1])
    error = goodness.errors.item(s, m)
    return {
        "size": goodness.size,
        "sigma": sigma,
        "worst_cell": {"prepare": model.prepare[s], "measure": model.measure[m], "error": error},
    }


def explain_failure(steps: int) -> str:
    return f"the solver did not converge in {steps} steps"


def looks_sifted(model: MeasurementModel, clicks: Real) -> bool:
    """Whether only the matched cells have had counts of late, for every state, on a link that expects the rest too."""
    if model.sifted or np.vdot(~model.matched, clicks) > 0.5 or model.matched.all():
        return False
    return bool(model.matched.any() and (clicks.sum(1) > 0.5)[model.matched.any(1)].all())


def explain_shortage(model: MeasurementModel, filled: Mask) -> str:
    filled = filled | ~model.matched if model.sifted and filled.any() else filled
    if filled.all() or not filled.any():
        return "too few counts so far" if filled.any() else "no counts yet"
    return f"no counts yet for {_name_cells(model, ~filled, 'prepare', 'measure')}"


def explain_silence(model: MeasurementModel, silent: Mask, batches: int) -> str:
    words = f"silent for the last {batches} batches: {_name_cells(model, silent, 'state', 'detector')}"
    return f"{words}; {LACKS_SIFTING}" if model.matched.any() and np.array_equal(silent, ~model.matched) else words


def _name_cells(model: MeasurementModel, cells: Mask, row: str, column: str) -> str:
    """Whole rows and columns are named as such."""
    states, effects = (~cells).sum(1) == 0, (~cells).sum(0) == 0
    names = [f"{row} {model.prepare[s]}" for s in np.flatnonzero(states)]
    names += [f"{column} {model.measure[m]}" for m in np.flatnonzero(effects)]
    names += [f"{model.prepare[s]}→{model.measure[m]}" for s, m in np.argwhere(cells & ~states[:, None] & ~effects)]
    return listed(names, 10)


def explain_dead(model: MeasurementModel, detectors: list[int]) -> str:
    return f"detector {listed(model.measure[m] for m in detectors)} seems dead: it hardly counts for any state"


def explain_hot(model: MeasurementModel, detectors: list[int]) -> str:
    return (
        f"detector {listed(model.measure[m] for m in detectors)} seems hot: it counts far too much for every state; "
        "if that is as it should be, give its dark_counts"
    )


def dead_detectors(model: MeasurementModel, residuals: Real) -> list[int]:
    sums = residuals.sum(1)
    clicks, usual = sums[OBSERVED].tolist(), (sums[CHANCES] * model.mean_p).tolist()
    return [m for m in range(len(clicks)) if usual[m] > 50 and clicks[m] < 0.02 * usual[m]]


def explain_misfit(
    model: MeasurementModel, report: Misfit, residuals: Real, unconstrained: Real, weak: int | None = None
) -> str:
    """Also points `report` at a dead detector: the fit bends to please it, so the largest errors are elsewhere.

    `weak` is a detector whose efficiency is known to be too low to be learnt.
    """
    extent = f"probabilities are off by {report['size']:.1%}, at {report['sigma']:.0f} σ"
    if residuals[BINOMIAL].any() and (share := lost_share(model, residuals[OBSERVED], residuals[CHANCES])):
        return f"{LOSSY.format(share)}: leave trials out, or on a live link give them as sent"
    if dead := dead_detectors(model, residuals):
        report["worst_cell"].update({"measure": model.measure[dead[0]], "error": None})
        return f"{explain_dead(model, dead)} ({extent})"
    if mirror := _mirror(chi_from_theta(unconstrained), model.dimension):
        return f"the counts show a mirror image, which no channel gives: R and L may be exchanged {mirror} ({extent})"
    if weak is not None:
        report["worst_cell"].update({"measure": model.measure[weak], "error": None})
        return f"detector {model.measure[weak]} counts far too little; if that is as it should be, give its efficiency"
    worst = report["worst_cell"]
    return f"no channel explains the counts: {extent}; worst is prepare {worst['prepare']}, measure {worst['measure']}"


def _mirror(chi: Complex, d: int) -> str:
    """Exchanging R and L transposes the output. Does undoing that mend chi? Returns where, or nothing."""
    if (lack := _negativity(chi)) < 0.05 * d:
        return ""
    if _negativity(chi.reshape(d, d, d, d).swapaxes(0, 2).reshape(d * d, -1)) < lack / 3:
        return "on one side"
    for qubit in range(qubits := qubit_count(d)):
        for side, axis in (("measuring", qubit), ("preparing", qubits + qubit)):
            if (
                _negativity(chi.reshape((2,) * 4 * qubits).swapaxes(axis, axis + 2 * qubits).reshape(d * d, -1))
                < lack / 3
            ):
                return f"on the {side} side of qubit {qubit + 1} from the left"
    return ""


def _negativity(chi: Complex) -> float:
    return float(-np.linalg.eigvalsh(chi).clip(max=0).sum())
