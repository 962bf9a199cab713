"""One table, and ways to write it."""

import io

import numpy as np

from qptd import fit
from tests.support import QUBIT, SIX, channel

CHI = channel(np.random.default_rng(0), 2, 0.1)
P = QUBIT.probabilities(CHI)
COUNTS = np.random.default_rng(0).poisson(3000 * P)
ROWS = [(SIX[s], SIX[m], int(count)) for (s, m), count in np.ndenumerate(COUNTS)]
CELLS = [s + m for s, m, _ in ROWS]


def rows_of(*tables, prepare=SIX, measure=SIX):
    return [
        (prepare[s], measure[m], *(np.asarray(each)[s, m] for each in tables))
        for s, m in np.ndindex(np.shape(tables[0]))
    ]


def tidy(row="{},{},{}", header="prepare,measure,counts", rows=ROWS):
    return "\n".join([header, *(row.format(*each) for each in rows)]) + "\n"


def matrix(gap=",", corner="", counts=COUNTS, down=SIX, across=SIX):
    lines = [[corner, *across], *([name, *row] for name, row in zip(down, np.asarray(counts).tolist(), strict=True))]
    return "".join(gap.join(map(str, line)) + "\n" for line in lines)


def bare(counts=COUNTS, gap=","):
    return "".join(gap.join(map(str, row)) + "\n" for row in np.asarray(counts).tolist())


def saved(write, *arguments, **keywords):
    write(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


def workbook(**sheets):
    """Each sheet is given as CSV, or as rows."""
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in (line.split(",") for line in rows.splitlines()) if isinstance(rows, str) else rows:
            sheet.append([int(cell) if str(cell).isdigit() else cell or None for cell in row])
    return saved(book.save)


def fitted(table, **options):
    return fit(table.setting, **table.as_counted, noise="counts" if table.whole else "scaled", **options)


def error_of(table, chi=CHI):
    return np.linalg.norm(fitted(table).chi - chi)
