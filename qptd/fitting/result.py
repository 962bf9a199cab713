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
from qptd.fitting.pdl import Loss
from qptd.fitting.resampling import refit
from qptd.measurement import diagnosis
from qptd.measurement.description import describe_pdl
from qptd.measurement.goodness import Goodness, appraise, radius_95, significance
from qptd.measurement.information import CHANCES, NO_SLOPES, linearise
from qptd.measurement.model import ChannelEstimate, MeasurementModel
from qptd.measurement.partial import partial_report
from qptd.measurement.protocol import NO_BACKGROUND
from qptd.measurement.setting import Setting, model_of
from qptd.measurement.tally import HITS, MISSES, SHARES
from qptd.protocol.figures import Misfit, NoiseReport, Partial
from qptd.protocol.report import Status, Verdict
from qptd.protocol.wire import encode_matrix
from qptd.solver.solution import Answer


class Fit:
    """A fitted channel. Everything but chi and the solver's report is worked out when first asked for."""

    def __init__(
        self,
        setting: Setting,
        solution: Answer,
        evidence: tuple[MeasurementModel, Real, NoiseReport | None],
        loss: Loss | None = None,
    ) -> None:
        """Not for users. The evidence is the model as it was solved, the tally, and a report on its noise."""
        self.setting, self._solution, self._evidence, self._loss = setting, solution, evidence, loss

    @Fresh
    def chi(self) -> Complex:
        """The Choi matrix, ordered output ⊗ input, with trace d."""
        return self._solution[0][0].copy()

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
        return self._verdict[0].status.value

    @property
    def reason(self) -> str | None:
        """Why the status is not `ok`, in words."""
        return self._verdict[0].reason

    def to_dict(self) -> dict[str, Any]:
        """All figures as plain data, with the keys of a published estimate."""
        model, channel = (
            model_of(self.setting),
            ChannelEstimate.plain(self._chi.copy(), self._theta, self._squared_error),
        )
        pdl, pdl_error = None, None
        if loss := self._loss:
            model, covariance = loss.model, np.linalg.inv(self._information_with_loss)
            channel = channel._replace(z=np.concatenate([self._theta, loss.u]), z_covariance=covariance)
            pdl, pdl_error = describe_pdl(loss.u, covariance[-3:, -3:])
        figures = Reporter(model).report(channel, 1e-6, None, model.nothing_applied, NO_BACKGROUND)
        figures["standard_error"]["pdl"] = pdl_error
        message = {
            "status": self.status,
            "reason": self.reason,
            "misfit": self._verdict[1],
            "chi": encode_matrix(self._chi),
            "error_95": self.error_95,
            **figures,
            **dict.fromkeys(["standard_error", "key_fraction"] if self._noise_unknown else []),
            "pdl": pdl,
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
        if self._loss:
            raise InputError("a bootstrap does not refit polarisation-dependent loss, so it would understate the error")
        rng, (model, tally, _) = np.random.default_rng(seed), self._evidence
        return refit(model, tally, self._theta, self._solution[0], samples, rng)

    def __repr__(self) -> str:
        return f"Fit(dimension={self.setting.dimension}, steps={self.steps}, converged={self.converged})"

    @property
    def _chi(self) -> Complex:
        return self._solution[0][0]

    @property
    def _noise_unknown(self) -> bool:
        return self._evidence[2] is not None and self._evidence[2]["sigma"] is None

    @cached_property
    def _theta(self) -> Real:
        return theta_from_chi(self._chi)

    @cached_property
    def _softness(self) -> float:
        """About the least probability that the counts can tell from zero. See `information.compare`."""
        model, tally, _ = self._evidence
        return float(1 / (2 + tally[[HITS, MISSES, SHARES]].sum() * model.dimension / tally[0].size))

    @cached_property
    def _linear(self) -> tuple[Real, Real]:
        """The information on θ if any loss were known, and the residuals. What has no counts keeps a variance of 1."""
        model, tally, _ = self._evidence
        information, _, residuals = linearise(model.design, NO_SLOPES, tally, self._theta, self._softness)
        information[np.diag_indices_from(information)] += 1
        return information, residuals

    @cached_property
    def _information_with_loss(self) -> Real:
        assert self._loss
        information = self._loss.information(self._evidence[1], self._theta, self._softness)
        information[np.diag_indices(len(self._theta))] += 1
        return information

    @cached_property
    def _squared_error(self) -> Real:
        n, information = len(self._theta), self._linear[0]
        if self._loss:
            information = np.linalg.inv(np.linalg.inv(self._information_with_loss)[:n, :n])
        return squared_error(model_of(self.setting), self._chi, information)

    @cached_property
    def _partial(self) -> tuple[float, float, Partial]:
        return partial_report(model_of(self.setting), self._chi, self._squared_error)

    @cached_property
    def _verdict(self) -> tuple[Verdict, Misfit]:
        (information, residuals), (model, tally, _), here = self._linear, self._evidence, np.zeros_like(self._theta)
        covariance = np.ascontiguousarray(np.linalg.inv(information))
        goodness = Goodness._make(
            appraise(model.design, NO_SLOPES, model.mean_p, here, covariance, information, residuals, 1.0)
        )
        # Parameters that positivity pins cannot follow the noise, so they cost no degrees of freedom. Of the d⁴ entries
        # of chi, k eigenvalues at zero pin k² wholly, and about half of the 2 k (d² − k) that join them to the others.
        pinned = int((np.linalg.eigvalsh(self._chi) < 1e-4).sum()) * len(self._chi)
        fitted = max(model.determined - pinned, 0) + (3 if self._loss and not self._loss.from_totals else 0)
        sigma = significance(goodness.chi_square, goodness.freedom - fitted)
        misfit, verdict = diagnosis.misfit_report(model, goodness, sigma), Verdict(Status.OK)
        if not self.converged:
            verdict = Verdict(Status.SOLVER_FAILED, diagnosis.explain_failure(self.steps))
        elif sigma > diagnosis.SIGNIFICANT and goodness.size > diagnosis.LARGE:
            information, score, _ = linearise(model.design, NO_SLOPES, tally, self._theta, 1.0)
            unconstrained = self._theta + np.linalg.solve(information + 1e-6 * np.eye(len(score)), score)
            verdict = Verdict(Status.MISFIT, diagnosis.explain_misfit(model, misfit, residuals, unconstrained))
        elif (self._partial[1] if self.setting.partial else goodness.squares**0.5) > diagnosis.VAGUE:
            verdict = Verdict(Status.WARMING_UP, diagnosis.explain_shortage(model, residuals[CHANCES] > 0))
        return verdict, misfit
