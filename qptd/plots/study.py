"""The pictures of the paper's experiments."""

from pathlib import Path

from qptd.plots import new_figure
from qptd.plots.channel import draw_matrix
from qptd.protocol.wire import Message, decode_matrix


def plot_methods(results: Message, path: Path) -> None:
    figure = new_figure(10, 4)
    errors, failures = figure.subplots(1, 2)
    for (name, rows), style in zip(results.items(), ("-", "--"), strict=True):
        trials = [row["trials"] for row in rows]
        for key, colour in (("inversion", "C1"), ("likelihood", "C0")):
            errors.loglog(trials, [row[key] for row in rows], style, marker="o", color=colour, label=f"{key}, {name}")
        failures.semilogx(trials, [row["not_positive"] for row in rows], style, marker="o", color="C1", label=name)
    errors.set(xlabel="N, trials of each cell", ylabel="mean relative error")
    failures.set(xlabel="N, trials of each cell", ylabel="inversions that are not positive", ylim=(0, None))
    for axes in (errors, failures):
        axes.legend()
        axes.grid(alpha=0.3)
    figure.savefig(path)


def plot_settings(rows: list[Message], path: Path) -> None:
    figure = new_figure(10, 4)
    titles = {"best": "best setting", "repeated": "the same, on fresh counts", "median": "median setting"}
    for axes, (key, title) in zip(figure.subplots(1, 3, sharey=True), titles.items(), strict=True):
        for states in sorted({row["states"] for row in rows}):
            points = [(row["projectors"], row[key]) for row in rows if row["states"] == states]
            axes.plot(*zip(*points, strict=True), marker="o", label=f"L = {states} states")
        axes.set(title=title, xlabel="M, projectors", xticks=range(3, 7))
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="mean relative error", ylim=(0, None))
    figure.axes[0].legend()
    figure.savefig(path)


def plot_mean(result: Message, path: Path) -> None:
    figure, truth, mean = new_figure(12, 4), decode_matrix(result["true"]), decode_matrix(result["mean"])
    panels = (
        ("true chi (real)", truth.real, 1),
        ("mean estimate, real part", mean.real, 1),
        ("imaginary part, magnified", mean.imag, 0.03),
    )
    for axes, (title, values, limit) in zip(figure.subplots(1, 3), panels, strict=True):
        draw_matrix(axes, values, title, limit)
    figure.savefig(path)
