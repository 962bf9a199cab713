"""Predicting each table of a deployed entanglement link from its voltages and the tables before it.

docs/results.md says where to get the log. QPTD_PLOT names a file for the picture.
"""

import csv
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from qptd import Setting, replay
from qptd.service.replaying import configured_links
from qptd.storage.recordings import Recording
from qptd.tables.hints import Hints
from qptd.tables.series import LogOptions
from tests.support import driven_link

DT = 15  # seconds for which each table was counted; the log does not say
LEARNING = 150  # tables that are not scored
SETTING = Setting(list("HVDA"), list("HVDA"), partial=True, pair="phi+")
NIGHT = 1782754168, 1782790515  # the Unix times of the first table that is used, and of the last


def lay_out(published, log):
    """The rows of the authors' file that have a whole table of that night."""
    with open(published, newline="") as source, open(log, "w", newline="") as target:
        writer = csv.DictWriter(target, (reader := csv.DictReader(source)).fieldnames)
        writer.writeheader()
        writer.writerows(row for row in reader if row["C_HD"] and NIGHT[0] <= float(row["timestamp"]) <= NIGHT[1])
    return log


def find_log(folder):
    directory = Path(os.environ.get("QPTD_DATA", "."), "ljubljana-entanglement")
    if (published := directory / "qber_iterlog.csv").exists():
        return lay_out(published, Path(folder, "log.csv"))
    if not (log := directory / "log.csv").exists():
        sys.exit(f"there is no {published}; docs/results.md says where to get it")
    return log


def read_log(path, folder):
    """Its batches, and the configuration of its link."""
    (config := Path(folder, "qptd.toml")).write_text(driven_link(sides=("before", "after"), pair="phi+"))
    options = LogOptions(Hints(dt=DT), lambda: configured_links(config))
    return [batch for batch in Recording(path, log=options) if isinstance(batch, dict)], config


def correlations(table):
    """ZZ, ZX, XZ and XX. Each is tanh(¼ log of an odds ratio), which the detectors' efficiencies leave alone."""
    signs = np.kron(np.eye(2), [1, -1])
    return np.tanh(signs @ np.log(np.maximum(table, 1e-9)) @ signs.T / 4).ravel()


def predict(path):
    """The statuses, the correlations that were predicted for each table (NaN if none), and the tables."""
    with tempfile.TemporaryDirectory() as folder:
        batches, config = read_log(path, folder)
        estimates = list(replay(path, config, dt=DT))
    seen = [None, *(before.seen(**batch["drive"]) for before, batch in zip(estimates, batches[1:], strict=False))]
    predicted = [[np.nan] * 4 if chi is None else correlations(SETTING.probabilities(chi)) for chi in seen]
    return [estimate.status for estimate in estimates], np.array(predicted), [batch["counts"] for batch in batches]


def measure(tables):
    return np.array([correlations(np.add(table, 0.5)) for table in tables])


def errors_of(predicted, measured):
    return np.sqrt(np.mean((predicted - measured)[LEARNING:] ** 2, 1))


def plot(path, predicted, measured):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    shown = np.arange(270, 420)
    left.plot(shown, measured[shown, 0], "o", color="0.2", markersize=3.5, label="measured", zorder=3)
    left.plot(shown, predicted[shown, 0], color="tab:blue", linewidth=1, label="predicted by qptd, before counting")
    left.set(xlabel="table (one every 49 s)", ylabel="correlation in Z and Z", ylim=(-1.05, 0.9))
    left.set_title("A deployed link, during a blind search of 8 voltages", loc="left")
    left.legend(frameon=False, loc="lower left", ncols=2)
    for name, guess, colour in (("qptd", predicted, "tab:blue"), ("last table", np.roll(measured, 1, 0), "tab:orange")):
        right.ecdf(errors_of(guess, measured), color=colour, label=name)
    right.set(xscale="log", xlim=(0.01, 1.5), xlabel="error of the four correlations, RMS", ylabel="share of tables")
    right.set_xticks([0.01, 0.1, 1], ["0.01", "0.1", "1"])
    right.set_title(f"All {len(measured) - LEARNING} scored tables", loc="left")
    right.legend(frameon=False, loc="lower right")
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def main():
    with tempfile.TemporaryDirectory() as folder:
        statuses, predicted, tables = predict(find_log(folder))
    measured, recounted = measure(tables), measure(np.random.default_rng(0).poisson(tables))
    guesses = {"the last table": np.roll(measured, 1, 0), "qptd": predicted, "counting noise": recounted}
    for name, guess in guesses.items():
        median, tail = np.percentile(errors_of(guess, measured), [50, 90])
        print(f"{name:15} median {median:.3f}  90th percentile {tail:.3f}")
    print(f"ok from table {statuses.index('ok') + 1}; {statuses.count('misfit')} misfits in {len(statuses)}")
    if path := os.environ.get("QPTD_PLOT"):
        plot(path, predicted, measured)
