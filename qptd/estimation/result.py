"""What `fit` returns."""

from functools import cached_property
from typing import Any

from qptd.arrays import Complex, Real
from qptd.channel.basis import theta_from_chi
from qptd.estimation.setting import Setting
from qptd.estimation.tally import HITS, MISSES, SHARES
from qptd.estimation.uncertainty import covariance_of, radius_95
from qptd.protocol.wire import encode_matrix


class Fit:
    """A fitted channel. Everything but chi and the solver's report is worked out when first asked for.

    Attributes:
        chi: the Choi matrix, ordered output ⊗ input, with trace d.
    """

    def __init__(self, setting: Setting, tally: Real, solution: tuple[Complex, int, float, bool, bool]) -> None:
        self.setting, self._tally, self._solution = setting, tally, solution
        self.chi: Complex = solution[0][0]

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

    @cached_property
    def error_95(self) -> float:
        """The radius, in Frobenius norm, that holds the true chi 95% of the time."""
        events = self._tally[[HITS, MISSES, SHARES]].sum()
        return radius_95(covariance_of(self.setting._design, self._tally, theta_from_chi(self.chi), events))

    @property
    def status(self) -> str:
        return "ok" if self.error_95 < 1 else "warming_up"

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `qptd fit --json` prints it."""
        solver = {"steps": self.steps, "gap": self.gap, "converged": self.converged}
        return {"status": self.status, "chi": encode_matrix(self.chi), "error_95": self.error_95, "solver": solver}
