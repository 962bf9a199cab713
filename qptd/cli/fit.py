"""Estimate one channel from a table with the columns prepare, measure, counts and perhaps trials."""

import argparse
import csv

from qptd.cli.common import announce_compiling, json_line
from qptd.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", help="a CSV file; - for standard input")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--method", choices=["newton", "barrier"], default="newton", help="default: newton")


def run(options: argparse.Namespace) -> None:
    import numpy as np

    from qptd import Setting, fit
    from qptd.cli.progress import Meter
    from qptd.text import file_name, read_lines

    reader = csv.DictReader(read_lines(options.table))
    cells: dict[tuple[str, str], np.ndarray] = {}
    for row in reader:
        try:
            cell, values = (row["prepare"], row["measure"]), [float(row["counts"]), float(row.get("trials", 0))]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{file_name(options.table)}, line {reader.line_num}: missing or bad {error}") from None
        cells[cell] = cells.get(cell, 0) + np.array(values)
    setting = Setting(*(list(dict.fromkeys(cell[side] for cell in cells)) for side in (0, 1)))
    table = np.array([[cells.get((p, m), [0, 0]) for m in setting.measure] for p in setting.prepare])
    announce_compiling()
    with Meter("Fitting") as meter:
        result = fit(
            setting,
            table[..., 0],
            table[..., 1] if table[..., 1].any() else None,
            method=options.method,
            progress=lambda steps, gap: meter.show(None, f"Newton step {steps}, gap {gap:.1e} nats") if steps else None,
        )
    if options.json:
        print(json_line(result.to_dict()))
    else:
        print(f"status {result.status}, error_95 {result.error_95:.4f}, chi\n{result.chi.round(4)}")
