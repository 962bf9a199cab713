"""Check whether states and projectors determine chi, and how many counts they need. Or suggest a minimal set."""

import argparse
import json
import re
from dataclasses import asdict
from typing import Any

from qptd.cli.common import bounded, json_line, note
from qptd.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--prepare", nargs="+", metavar="LABEL", help="the states, as H V D R or H,V,D,R")
    parser.add_argument("--measure", nargs="+", metavar="LABEL", help="the projectors")
    parser.add_argument("--operators", metavar="FILE", help="a JSON file of states and effects")
    parser.add_argument("--effects", metavar="KEY", help="which set of effects in that file")
    parser.add_argument(
        "--suggest", type=bounded(int, 2, 64), metavar="D", help="suggest a minimal setting in dimension D"
    )
    parser.add_argument("--output", "-o", metavar="FILE", help="write the suggestion as a file for --operators")
    parser.add_argument(
        "--error", type=bounded(float, 1e-8), default=0.01, help="the error_95 to plan for; default: 0.01"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(options: argparse.Namespace) -> int:
    from qptd import Setting, planning

    sides = _suggestion(options) if options.suggest else _given(options)
    report = planning.check_setting(*sides)
    trials = planning.trials_needed(Setting(*sides), options.error) if report.identifiable else None
    if options.json:
        suggested = {"prepare": sides[0], "measure": sides[1]} if options.suggest else {}
        print(json_line(asdict(report) | {"error_95": options.error, "trials_needed": trials} | suggested))
        return 0 if report.identifiable else 1
    print(f"setting       d = {report.dimension}, {report.states} states, {report.effects} effects")
    if not report.identifiable:
        print(f"identifiable  no: it determines {report.determined} of {report.parameters} parameters")
        print(f"missing       {report.missing}")
        return 1
    least = report.dimension**2
    print(f"identifiable  yes{', given trials' if report.needs_trials else ', with or without trials'}")
    print(f"minimal       {'yes' if report.minimal else f'no: {least} states and {least - 1} projectors would do'}")
    print(f"condition     {report.condition:.3g}")
    print(f"trials        {trials:,} in all for error_95 = {options.error:g}; half the error takes four times as many")
    if options.suggest:
        plain = planning.trials_needed(Setting.minimal(report.dimension), options.error)
        print(f"              Setting.minimal({report.dimension}), with only plain states, needs {plain:,}")
        for title, side in zip(("prepare", "measure"), sides, strict=True):
            for name, ket in side.items():
                print(f"{title} {name:5}", *(f"{a:+.4f}{b:+.4f}i" for a, b in zip(ket["re"], ket["im"], strict=True)))
    return 0


def _suggestion(options: argparse.Namespace) -> list[Any]:
    import numpy as np

    from qptd.planning import suggest_setting
    from qptd.protocol.wire import encode_matrix

    setting, sides = suggest_setting(options.suggest), []
    for names, projectors in ((setting.prepare, setting.states), (setting.measure, setting.effects)):
        kets = [projector[:, 0] / np.sqrt(projector[0, 0].real) for projector in projectors]
        sides.append({name: encode_matrix(ket.round(12) + 0) for name, ket in zip(names, kets, strict=True)})
    if options.output:
        with open(options.output, "w") as file:
            json.dump({"prepare": sides[0], "measure": sides[1]}, file)
        note(f"Wrote {options.output}")
    return sides


def _given(options: argparse.Namespace) -> list[Any]:
    from qptd.tables.labels import label
    from qptd.tables.operators import own_operators

    own = own_operators(options.operators, options.effects)
    sides = []
    for words, known in zip((options.prepare, options.measure), own, strict=True):
        names = [label(word, known) or word for word in re.split(r"[,\s]+", " ".join(words or ())) if word]
        sides.append([known.get(name, name) for name in names] or known)
    if not all(sides):
        raise InputError("give --prepare and --measure, or --operators, or --suggest")
    return sides
