"""One channel: chi, and what becomes of the Bloch sphere."""

from math import isqrt
from typing import Any

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.basis import transfer_from_chi
from qptd.plots import new_figure

_POLES = {"D": (0, 1, "C2"), "R": (1, 1, "C1"), "H": (2, 1, "C3")}


def plot_channel(chi: Complex, title: str, path: str) -> None:
    figure = new_figure(13, 4.4)
    figure.suptitle(title, parse_math=False)
    limit = float(np.abs(chi).max())
    for place, name, part in ((1, "Re chi", chi.real), (2, "Im chi", chi.imag)):
        image = draw_matrix(axes := figure.add_subplot(1, 3, place), part, name, limit)
    figure.colorbar(image, ax=axes, shrink=0.7)
    if len(chi) == 4:
        _draw_sphere(figure.add_subplot(1, 3, 3, projection="3d"), transfer_from_chi(chi))
    else:
        axes = figure.add_subplot(1, 3, 3, title="Eigenvalues of chi/d", yscale="log", ylim=(1e-5, 1.5))
        axes.bar(range(1, len(chi) + 1), np.linalg.eigvalsh(chi)[::-1].clip(1e-9) / isqrt(len(chi)))
    figure.savefig(path)


def draw_matrix(axes: Any, values: Real, title: str, limit: float) -> Any:
    d = isqrt(len(values))
    axes.set_title(title)
    if d <= 4:
        ticks = [f"{i}{j}" for i in range(d) for j in range(d)]
        axes.set(xticks=range(d * d), xticklabels=ticks, yticks=range(d * d), yticklabels=ticks, xlabel="output, input")
        axes.tick_params(labelsize=10 if d < 4 else 7)
    for (i, j), value in np.ndenumerate(values) if d == 2 else ():
        colour = "white" if abs(value) > 0.6 * limit else "black"
        axes.text(j, i, f"{round(value, 3) + 0:.3f}", ha="center", va="center", color=colour)
    return axes.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit)


def _draw_sphere(axes: Any, transfer: Real) -> None:
    polar, around = np.meshgrid(np.linspace(0, np.pi, 25), np.linspace(0, 2 * np.pi, 49))
    sphere = np.array([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)])
    offset, matrix = transfer[1:, 0], transfer[1:, 1:]
    axes.plot_wireframe(*sphere, color="0.8", linewidth=0.5, rstride=4, cstride=4)
    axes.plot_surface(*(np.tensordot(matrix, sphere, 1) + offset[:, None, None]), color="C0", alpha=0.18, linewidth=0)
    for name, (axis, sign, colour) in _POLES.items():
        pole = sign * np.eye(3)[axis]
        axes.plot(*np.array([0 * pole, pole]).T, color=colour, linestyle=":")
        axes.text(*1.15 * pole, name, color=colour, ha="center", va="center")
        axes.plot(
            *np.array([offset, offset + matrix @ pole]).T,
            color=colour,
            marker="o",
            markevery=[1],
            label=f"{name} after",
        )
    axes.set(
        title="The Bloch sphere's image", xlim=(-0.8, 0.8), ylim=(-0.8, 0.8), zlim=(-0.8, 0.8), box_aspect=(1, 1, 1)
    )
    axes.view_init(20, 35)
    axes.set_axis_off()
    axes.legend(loc="lower center", ncols=3, frameon=False, fontsize=9, bbox_to_anchor=(0.5, -0.08))
