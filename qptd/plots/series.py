"""Estimates over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qptd.arrays import Real
from qptd.plots import new_figure

_MOST_POINTS = 4000
_MOST_LINKS = 4
_SELDOM = 0.1  # of the estimates. A figure that is known less often, as a two-basis link's fidelity is, gets no panel.
# Each panel's scale and curves. A curve has a name, a key of the estimate, and perhaps a basis.
_PANELS: dict[str, tuple[int, list[tuple[str, str, str]]]] = {
    "process fidelity": (1, [("bare", "fidelity", ""), ("after correction", "fidelity_corrected", "")]),
    "bare QBER, %": (100, [(basis, "qber", basis) for basis in "ZXY"]),
    "QBER as applied, %": (100, [(basis, "qber_applied", basis) for basis in "ZXY"]),
}
_CURVES = [(panel, *curve) for panel, (_, curves) in _PANELS.items() for curve in curves]


class Series:
    """Keeps a bounded, evenly thinned record of each link."""

    def __init__(self) -> None:
        self._rows: dict[str, list[list[Any]]] = {}
        self._seen: dict[str, int] = {}
        self._stride: dict[str, int] = {}

    def add(self, estimate: Mapping[str, Any]) -> None:
        if estimate["chi"] is None:
            return
        link = estimate["link"]
        self._seen[link] = self._seen.get(link, -1) + 1
        if self._seen[link] % self._stride.setdefault(link, 1):
            return
        errors, rows = estimate["standard_error"], self._rows.setdefault(link, [])
        row = [estimate["t"], estimate["jumps"], estimate["status"] != "ok", estimate["error_95"]]
        for _, _, key, basis in _CURVES:
            row += [(each.get(key) or {}).get(basis) if basis else each.get(key) for each in (estimate, errors)]
        rows.append(row)
        if len(rows) > _MOST_POINTS:
            del rows[1::2]
            self._stride[link] *= 2

    def plot(self, path: str) -> None:
        records = {link: np.array(rows, float).T for link, rows in list(self._rows.items())[:_MOST_LINKS]}
        shown = [*dict.fromkeys(panel for record in records.values() for panel, *_ in _known_curves(record))]
        names = [*(panel for panel in _PANELS if panel in shown), "error_95"]
        figure = new_figure(4 + 6 * max(len(records), 1), 2.5 * max(len(names), 2))
        grid = figure.subplots(len(names), max(len(records), 1), sharex="col", squeeze=False)
        for (link, record), column in zip(records.items(), grid.T, strict=False):
            (t, jumps, unwell, error), panels = record[:4], dict(zip(names, column, strict=True))
            seconds = t - t[0]
            for panel, name, value, spread in _known_curves(record):
                scale = _PANELS[panel][0]
                panels[panel].plot(seconds, scale * value, linewidth=1, label=name)
                band = (scale * (value + side * spread).clip(0, 1) for side in (-2, 2))
                panels[panel].fill_between(seconds, *band, alpha=0.25, linewidth=0)
            panels["error_95"].semilogy(seconds, error, color="0.2", linewidth=1)
            for name, axes in panels.items():
                axes.set_ylabel(name)
                axes.grid(alpha=0.3)
                axes.fill_between(
                    seconds, 0, 1, where=unwell > 0, color="0.85", transform=axes.get_xaxis_transform(), zorder=0
                )
                for moment in seconds[1:][np.diff(jumps) > 0]:
                    axes.axvline(moment, color="C3", linestyle=":", linewidth=1)
                if axes.get_legend_handles_labels()[0]:
                    axes.legend(ncols=3, fontsize=9)
            column[0].set_title(f"{link}  (bands: ±2σ; dotted: jumps; grey: status not ok)", parse_math=False)
            column[-1].set_xlabel(f"seconds after t = {t[0]:.3f}")
        figure.savefig(path)


def _known_curves(record: Real) -> list[tuple[str, str, Real, Real]]:
    """The panel, name, values and standard errors of each. With nothing applied, those rates repeat the bare ones."""
    found: list[tuple[str, str, Real, Real]] = []
    for (panel, name, *_), value, spread in zip(_CURVES, record[4::2], record[5::2], strict=True):
        is_repeat = any(name == other and np.allclose(value, drawn, equal_nan=True) for _, other, drawn, _ in found)
        if np.isfinite(value).mean() > _SELDOM and not is_repeat:
            found.append((panel, name, value, spread))
    return found
