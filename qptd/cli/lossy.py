"""What `qptd fit` says of polarisation-dependent loss."""

from math import hypot

import numpy as np

from qptd.fitting.likelihood import fit
from qptd.fitting.pdl import apparent_pdl
from qptd.measurement.diagnosis import SIGNIFICANT
from qptd.measurement.setting import model_of
from qptd.protocol.wire import Message
from qptd.tables import Table

_WORTH_SAYING = 0.4  # dB. Less moves no error rate by more than a few hundredths of a point.
_WRONG_QBER = 0.005  # half a point, which near a QBER of 2% costs 0.05 secret bits a detection


def judge_loss(table: Table, result: Message, noise: str) -> Message:
    """The result, told of any loss that was not fitted. If that has bent its error rates, it is a misfit."""
    model = model_of(table.setting)
    if model.dimension != 2 or model.needs_trials:
        return result
    if result["pdl"]:
        few = "too few states for the shares to show the loss, so all were taken to be sent equally bright"
        return _noting(result, few) if model.spare_cells < 3 else result
    lossy = _fit_with_loss(table, result, noise)
    gaps = np.ma.getmaskarray(table.counts) @ (model.basis[:, None] == model.basis)  # half a basis has no total
    decibels, sigma = apparent_pdl(model, np.ma.masked_array(table.counts, gaps), table.trials)
    if decibels > _WORTH_SAYING and (sigma > SIGNIFICANT or noise != "counts"):
        result = _noting(
            result,
            f"the states' totals differ as {decibels:.1f} dB of polarisation-dependent loss would make them; "
            "unless the source itself differs so, fit the loss with --pdl",
        )
    elif lossy:
        shares = f"the shares look like {lossy['pdl']['db']:.1f} dB of polarisation-dependent loss; fit it with --pdl"
        result = _noting(result, shares)
    if lossy and result["status"] == "ok" and _is_bent(result, lossy):
        loss = f"{lossy['pdl']['db']:.1f} dB of polarisation-dependent loss"
        cause = f"an unbalanced pair or {loss}" if table.setting.pair else loss
        return result | {"status": "misfit", "reason": f"the error rates are bent by {cause}; fit it with --pdl"}
    return result


def _noting(result: Message, text: str) -> Message:
    return result | {"notes": [*result["notes"], text]}


def _fit_with_loss(table: Table, plain: Message, noise: str) -> Message | None:
    """If the shares show a loss beyond chance."""
    if noise == "counts" and plain["misfit"]["sigma"] <= SIGNIFICANT:
        return None
    lossy = fit(table.setting, **table.as_counted, noise="counts" if table.whole else "scaled", pdl=True).to_dict()
    # Other flaws, and an uneven source, look a little like it. So it must explain most of what the plain fit leaves.
    explains, least = _unexplained(lossy) < _unexplained(plain) / 2, _WORTH_SAYING
    if model_of(table.setting).spare_cells >= 3:  # else it is taken from the totals, which may miss one of its axes
        least = max(least, SIGNIFICANT * ((lossy["standard_error"] or {}).get("pdl") or 0.0))
        explains = explains or noise != "counts"  # that error then comes from the residuals, and allows for them
    return lossy if explains and lossy["pdl"]["db"] > least else None


def _unexplained(result: Message) -> float:
    """In probability. The noise of readings is estimated from the residuals, and so swallows any misfit."""
    noise = result["noise"]
    scatter = noise["sigma"] if noise and noise["estimated"] else None
    return hypot(result["misfit"]["size"], scatter or 0.0)


def _is_bent(plain: Message, lossy: Message) -> bool:
    """Whether the loss moves a QBER, or hides it."""
    rates = ((plain["qber"][basis], rate) for basis, rate in lossy["qber"].items() if rate is not None)
    return any(bent is None or abs(bent - rate) > _WRONG_QBER for bent, rate in rates)
