"""Repeat the paper's experiments: (1) inversion against likelihood, (2) minimal against richer settings, (3) bias."""

import argparse
import json
from pathlib import Path
from typing import Any

from qptd.cli.common import announce_compiling, bounded, note


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("experiments", nargs="*", type=bounded(int, 1, 3), metavar="N", help="1, 2 or 3; default: all")
    parser.add_argument("--seed", type=bounded(int, 0, 2**63), default=0, help="default: 0")
    parser.add_argument(
        "--samples", type=bounded(int, 1), default=100, help="random channels or settings; default: 100"
    )
    parser.add_argument("--runs", type=bounded(int, 1), default=50, help="for each setting; default: 50")
    parser.add_argument("--output", "-o", default="study", metavar="DIRECTORY", help="for the plots; default: study")
    parser.add_argument("--no-plots", action="store_true", help="print the figures only")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")


def run(options: argparse.Namespace) -> None:
    from qptd.cli.progress import Meter
    from qptd.plots import check_picture
    from qptd.plots import study as plots

    if not options.no_plots:
        check_picture("study.png")
        Path(options.output).mkdir(parents=True, exist_ok=True)
    announce_compiling()
    results = {}
    for number in sorted(set(options.experiments)) or (1, 2, 3):
        name, plot = [("methods", plots.plot_methods), ("settings", plots.plot_settings), ("mean", plots.plot_mean)][
            number - 1
        ]
        with Meter(f"Experiment {number}") as meter:
            results[name] = _experiment(number, options, lambda part: meter.show(part, "fitting"))
        if not options.json:
            print(_describe(number, results[name]), flush=True)
        if not options.no_plots:
            plot(results[name], path := Path(options.output, f"{name}.png"))  # type: ignore[operator]
            note(f"Wrote {path}")
    if options.json:
        print(json.dumps(results))


def _experiment(number: int, options: argparse.Namespace, progress: Any) -> Any:
    from qptd import study

    if number == 1:
        ranks = {"Kraus rank 4": 4, "Kraus rank 2": 2}
        return {
            name: study.compare_methods(options.seed, options.samples, rank=rank, progress=progress)
            for name, rank in ranks.items()
        }
    return (study.compare_settings if number == 2 else study.mean_estimate)(
        options.seed, options.samples, options.runs, progress
    )


def _describe(number: int, result: Any) -> str:
    if number == 3:
        largest = result["largest_difference"]
        return "3. The mean estimate is off by at most {real:.4f} (real) and {imaginary:.4f} (imaginary)".format(
            **largest
        )
    tables = (
        {f"1. Inversion against likelihood, {name}": rows for name, rows in result.items()}
        if number == 1
        else {"2. Random settings": result}
    )
    lines = []
    for title, rows in tables.items():
        lines += [title, "".join(f"{key:>14}" for key in rows[0])]
        lines += [
            "".join(f"{value:14{'d' if isinstance(value, int) else '.4f'}}" for value in row.values()) for row in rows
        ]
    return "\n".join(lines) + "\n"
