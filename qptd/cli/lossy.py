"""What `qptd fit` says of polarisation-dependent loss."""

from qptd.fitting.likelihood import fit
from qptd.fitting.pdl import apparent_pdl
from qptd.measurement.diagnosis import SIGNIFICANT
from qptd.measurement.setting import model_of
from qptd.protocol.wire import Message
from qptd.tables import Table

_WORTH_SAYING = 0.4  # dB. Less moves no error rate by more than a few hundredths of a point.


def pdl_notes(table: Table, result: Message, noise: str) -> list[str]:
    """Without --pdl, a table whose totals or shares look lossy is told of it."""
    model = model_of(table.setting)
    if model.dimension != 2 or model.needs_trials:
        return []
    if result["pdl"]:
        few = "too few states for the shares to show the loss, so all were taken to be sent equally bright"
        return [few] if model.spare_cells < 3 else []
    decibels, sigma = apparent_pdl(model, table.counts, table.trials)
    if decibels > _WORTH_SAYING and (sigma > SIGNIFICANT or noise != "counts"):
        return [
            f"the states' totals differ as {decibels:.1f} dB of polarisation-dependent loss would make them; "
            "unless the source itself differs so, fit the loss with --pdl"
        ]
    if model.spare_cells >= 3 and (noise != "counts" or result["misfit"]["sigma"] > SIGNIFICANT):
        lossy = fit(table.setting, **table.as_counted, noise="counts" if table.whole else "scaled", pdl=True).to_dict()
        decibels, error = lossy["pdl"]["db"], (lossy["standard_error"] or {}).get("pdl") or 0.0
        # The loss must also explain most of the misfit, since other flaws look a little like it.
        mended = noise != "counts" or lossy["misfit"]["size"] < result["misfit"]["size"] / 2
        if decibels > max(_WORTH_SAYING, SIGNIFICANT * error) and mended:
            return [f"the shares look like {decibels:.1f} dB of polarisation-dependent loss; fit it with --pdl"]
    return []
