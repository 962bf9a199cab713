"""What `fit` returns."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qptd.arrays import Complex, Real
from qptd.channel.basis import theta_from_chi
from qptd.control.report import Reporter, fidelity_to
from qptd.copies import Fresh, plain_copy
from qptd.errors import InputError
from qptd.fitting.boundary import squared_error
from qptd.fitting.resampling import refit
from qptd.measurement import diagnosis
from qptd.measurement.goodness import Goodness, appraise, radius_95, significance
from qptd.measurement.information import CHANCES, linearise
from qptd.measurement.model import MeasurementModel
from qptd.measurement.partial import partial_report
from qptd.measurement.setting import Setting, model_of
from qptd.measurement.tally import HITS, MISSES, SHARES
from qptd.protocol.wire import Message, encode_matrix
from qptd.solver.solution import Answer


class Fit:
    """A fitted channel. Everything but chi and the solver's report is worked out when first asked for."""

    def __init__(
        self, setting: Setting, solution: Answer, evidence: tuple[MeasurementModel, Real, Message | None]
    ) -> None:
        """Not for users. The evidence is the model as it was solved, the tally, and a report on its noise."""
        self.setting, self._solution, self._evidence = setting, solution, evidence
        self._chi: Complex = solution[0][0]

    @Fresh
    def chi(self) -> Complex:
        """The Choi matrix, ordered output ⊗ input, with trace d."""
        return self._chi.copy()

    @property
    def steps(self) -> int:
        """The Newton steps taken."""
        return self._solution[1]

    @property
    def gap(self) -> float:
        """A bound, in nats, on how far the log-likelihood is from its best."""
        return self._solution[2]

    @property
    def converged(self) -> bool:
        """Whether the gap met the tolerance. chi is CPTP either way."""
        return self._solution[3]

    @property
    def error_95(self) -> float | None:
        """The radius, in Frobenius norm, that holds the true chi 95% of the time. None if the noise is not known."""
        if self._noise_unknown:
            return None
        if self.setting.partial:
            return self._partial[0]
        moment = self._squared_error
        return min(radius_95(float(moment.trace()), float(np.vdot(moment, moment))), 2**0.5 * self.setting.dimension)

    @property
    def status(self) -> str:
        """`ok`, or why the result cannot be trusted.

        `solver_failed` if it did not converge, `misfit` if no channel explains the counts, and `warming_up` if they
        are too few to determine one.
        """
        return self._verdict["status"]

    @property
    def reason(self) -> str | None:
        """Why the status is not `ok`, in words."""
        return self._verdict["reason"]

    def to_dict(self) -> dict[str, Any]:
        """All figures as plain data, with the keys of a published estimate."""
        reporter = Reporter(self.setting.dimension, self.setting.partial, model_of(self.setting).two_bases)
        figures = reporter.report(np.ascontiguousarray(self._chi), self._theta, self._squared_error, 1e-6)
        if self._noise_unknown:
            figures["standard_error"] = figures["key_fraction"] = None
        message = {
            **self._verdict,
            "chi": encode_matrix(self._chi),
            "error_95": self.error_95,
            **figures,
            "noise": self._evidence[2],
            "partial": self._partial[2] if self.setting.partial else None,
            "solver": {"steps": self.steps, "gap": self.gap, "converged": self.converged},
        }
        return plain_copy(message)

    def fidelity(self, target: ArrayLike | None = None) -> tuple[float, float | None]:
        """The process fidelity to a unitary, which is the identity by default, and its standard error."""
        d = self.setting.dimension
        unitary = np.eye(d) if target is None else np.asarray(target, complex)
        if unitary.shape != (d, d) or not np.allclose(unitary.conj().T @ unitary, np.eye(d), atol=2e-3):
            raise InputError(f"the target must be a unitary matrix of dimension {d}")
        value, error = fidelity_to(unitary, self._theta, self._squared_error)
        return value, None if self._noise_unknown else error

    def bootstrap(self, samples: int = 200, *, seed: int = 0) -> Complex:
        """chi[samples, d², d²], each fitted to counts drawn from this result. Their spread checks the error bars."""
        if samples < 1:
            raise InputError(f"samples must be at least 1, not {samples}")
        rng, (model, tally, _) = np.random.default_rng(seed), self._evidence
        return np.array([refit(model, tally, self._theta, self._solution[0], rng) for _ in range(samples)])

    def __repr__(self) -> str:
        return f"Fit(dimension={self.setting.dimension}, steps={self.steps}, converged={self.converged})"

    @property
    def _noise_unknown(self) -> bool:
        return self._evidence[2] is not None and self._evidence[2]["sigma"] is None

    @cached_property
    def _theta(self) -> Real:
        return theta_from_chi(self._chi)

    @cached_property
    def _linear(self) -> tuple[Real, Real]:
        """The information on θ, and the residuals. What has no counts keeps a variance of 1."""
        model, tally, _ = self._evidence
        chances = tally[[HITS, MISSES, SHARES]].sum() * model.dimension / tally[0].size
        information, _, residuals = linearise(model.design, tally, self._theta, 1 / (2 + chances))
        information[np.diag_indices_from(information)] += 1
        return information, residuals

    @cached_property
    def _squared_error(self) -> Real:
        return squared_error(model_of(self.setting), self._chi, self._linear[0])

    @cached_property
    def _partial(self) -> tuple[float, float, Message]:
        return partial_report(model_of(self.setting), self._chi, self._squared_error)

    @cached_property
    def _verdict(self) -> Message:
        (information, residuals), (model, tally, _) = self._linear, self._evidence
        moments, chi = np.vstack([np.linalg.inv(information), self._theta]), np.ascontiguousarray(self._chi)
        goodness = Goodness._make(appraise(model.design, model.mean_p, self._theta, moments, moments, residuals, 1.0))
        # Parameters that positivity pins cannot follow the noise, so they cost no degrees of freedom. Of the d⁴ entries
        # of chi, k eigenvalues at zero pin k² wholly, and about half of the 2 k (d² − k) that join them to the others.
        pinned = int((np.linalg.eigvalsh(chi) < 1e-4).sum()) * len(chi)
        sigma = significance(goodness.chi_square, goodness.freedom - max(model.determined - pinned, 0))
        report, status, reason = diagnosis.misfit_report(model_of(self.setting), goodness, sigma), "ok", None
        if not self.converged:
            status, reason = "solver_failed", diagnosis.explain_failure(self.steps)
        elif sigma > diagnosis.SIGNIFICANT and goodness.size > diagnosis.LARGE:
            information, score, _ = linearise(model.design, tally, self._theta, 1.0)
            unconstrained = self._theta + np.linalg.solve(information + 1e-6 * np.eye(len(score)), score)
            status, reason = "misfit", diagnosis.explain_misfit(model, report, residuals, unconstrained)
        elif (self._partial[1] if self.setting.partial else goodness.squares**0.5) > diagnosis.VAGUE:
            status, reason = "warming_up", diagnosis.explain_shortage(model, residuals[CHANCES] > 0)
        return {"status": status, "reason": reason, "misfit": report}
