"""A log in the form that the Ljubljana link's owners save: its headings are those of their qber_iterlog.csv."""

import csv
import io

import numpy as np

MATCHED = ["HH", "VV", "DD", "AA", "HV", "VH", "DA", "AD"]
CROSSED = ["HA", "HD", "VA", "VD", "DH", "DV", "AH", "AV"]
HEADER = [
    *("timestamp", "voltages", "visibility", "QBER", "total_coincidences"),
    *(f"C_{cell}" for cell in MATCHED),
    *("optimizer_backend", "optimizer_name", "optimize_epcs", "evaluation_index"),
    *("objective_metric", "objective_score", "objective_target", "phase", "raw_saved"),
    *("CHSH_S_signed", "CHSH_S_value", "CHSH_E_ab", "CHSH_E_abp", "CHSH_E_apb", "CHSH_E_apbp"),
    *(f"C_{cell}" for cell in CROSSED),
]
FULL_SIZE = [0] * 2000 + [8] * 8000 + [16] * 1311 + [8] * 3705  # the cells in each row
START, STEP = 1781886166.25, 27  # seconds


def as_saved(voltages, tables, cells):
    """From voltages[k, 8] and tables[k, 4, 4] of H, V, D, A. A longer log goes back and forth through them."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(HEADER)
    order = np.resize([*range(len(tables)), *reversed(range(len(tables)))], len(cells))
    for row, (k, filled) in enumerate(zip(order, cells, strict=True)):
        counts = [int(tables[k]["HVDA".index(alice)]["HVDA".index(bob)]) for alice, bob in MATCHED + CROSSED]
        qber = sum(counts[4:8]) / sum(counts[:8])
        counts, total = counts[:filled] + [""] * (16 - filled), sum(counts[:8])
        notes = ["nelder-mead", "Nelder-Mead", "both", row % 100, "visibility", 1 - 2 * qber, 0.9, "qber", row % 2]
        notes += [2.8 * (1 - 2 * qber)] * 2 + [0.5 - qber] * 4 if filled == 16 else [""] * 6
        first = [START + STEP * row, np.asarray(voltages[k], float).tolist(), 1 - 2 * qber, qber, total]
        writer.writerow([*first, *counts[:8], *(notes if filled else [""] * 15), *counts[8:]])
    return text.getvalue()
