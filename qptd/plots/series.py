"""Estimates over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qptd.plots import new_figure

_MOST_POINTS = 4000
_MOST_LINKS = 4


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
        for key in ("fidelity", "fidelity_corrected"):
            row += [estimate[key], errors[key]]
        for basis in "ZXY":
            row += [(estimate["qber"] or {}).get(basis), (errors["qber"] or {}).get(basis)]
        rows.append(row)
        if len(rows) > _MOST_POINTS:
            del rows[1::2]
            self._stride[link] *= 2

    def plot(self, path: str) -> None:
        links = list(self._rows)[:_MOST_LINKS]
        figure = new_figure(4 + 6 * max(len(links), 1), 7.5)
        for link, panels in zip(
            links, figure.subplots(3, max(len(links), 1), sharex="col", squeeze=False).T, strict=False
        ):
            t, jumps, unwell, error, *columns = np.array(self._rows[link], float).T
            seconds = t - t[0]
            curves = [(0, 1, "bare"), (0, 1, "after correction"), (1, 100, "Z"), (1, 100, "X"), (1, 100, "Y")]
            for (panel, scale, name), value, spread in zip(curves, columns[::2], columns[1::2], strict=True):
                if not np.isnan(value).all():
                    panels[panel].plot(seconds, scale * value, linewidth=1, label=name)
                    band = (scale * (value + side * spread).clip(0, 1) for side in (-2, 2))
                    panels[panel].fill_between(seconds, *band, alpha=0.25, linewidth=0)
            panels[2].semilogy(seconds, error, color="0.2", linewidth=1)
            for axes, name in zip(panels, ("process fidelity", "bare QBER, %", "error_95"), strict=True):
                axes.set_ylabel(name)
                axes.grid(alpha=0.3)
                axes.fill_between(seconds, 0, 1, where=unwell > 0, color="0.85", transform=axes.get_xaxis_transform())
                for moment in seconds[1:][np.diff(jumps) > 0]:
                    axes.axvline(moment, color="C3", linestyle=":", linewidth=1)
                if axes.get_legend_handles_labels()[0]:
                    axes.legend(ncols=3, fontsize=9)
            panels[0].set_title(f"{link}  (bands: ±2σ; dotted: jumps; grey: status not ok)", parse_math=False)
            panels[2].set_xlabel(f"seconds after t = {t[0]:.3f}")
        figure.savefig(path)
