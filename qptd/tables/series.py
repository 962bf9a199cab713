"""A logged series, as the batches of one link."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from qptd.arrays import Index, Real
from qptd.config.links import read_link
from qptd.config.toml import Table
from qptd.errors import InputError, listed, quoted
from qptd.measurement.setting import model_of
from qptd.protocol.wire import VERSION, Message, encode_matrix
from qptd.stream.options import LinkOptions
from qptd.tables.account import account_of
from qptd.tables.amounts import as_counted, evened, lacks_its_zeros, summed
from qptd.tables.drives import drive_columns
from qptd.tables.entries import Entries
from qptd.tables.gathering import gather
from qptd.tables.hints import Hints
from qptd.tables.labels import label
from qptd.tables.sizes import Contents
from qptd.tables.vocabulary import SIDES

_NAME = "log"  # of the source, and of the link if no configuration names it
_READING_NOISE = 0.01  # in a probability: about what a polarimeter is good to


@dataclass
class LogOptions:
    hints: Hints = field(default_factory=Hints)
    links: Callable[[], Mapping[str, LinkOptions]] = dict  # loads those that are configured, once there is a log
    pair: str | None = None  # for a link that is not
    say: Callable[[str], None] = lambda _: None  # is told what was read


class Log:
    """`link` and `options` are of the link that it is a series of."""

    def __init__(self, contents: Contents, link: str | None, options: LogOptions) -> None:
        hints = replace(options.hints, series=True)
        gathered = gather(contents, hints)
        if "time" not in gathered.values:
            raise InputError("this table has no column for the time; name it with --column time=NAME, or use qptd fit")
        entries = self._entries = _in_order(as_counted(gathered, hints), hints)
        is_counted = gathered.are_counts or entries.kind == "rate"
        if (links := options.links()) and options.pair:
            raise InputError("--pair is for a log without a configuration; in one, set pair for the link")
        self.link = _chosen(link, links, gathered) if links else link or _NAME
        self.options = links[self.link] if links else _implied(gathered, options.pair, is_counted, hints)
        if not (is_counted or self.options.gaussian):
            hints.note('these are readings, but the link takes them as counts; set noise = "gaussian" for it')
        rows, columns = (_positions(entries, self.options, side) for side in SIDES)
        self._cells = rows * self.options.setting.shape[1] + columns
        self._has_zeros = not (gathered.measured.all() and lacks_its_zeros(entries))
        self._drives = drive_columns(entries, self.options.actuators, hints)
        self._edges = _sweeps(entries, chain(*self._drives.values()))
        self._dt = self._durations(hints)
        said = account_of(gathered, hints, {f"drives {side}": names for side, names in self._drives.items()})["text"]
        options.say(f"Read {said}. That makes {len(self):,} batches of the link {quoted(self.link)}.")

    def __len__(self) -> int:
        return len(self._edges) - 1

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        """Each batch, after the place where it ends."""
        entries, times = self._entries, self._entries.values["time"]
        # A log that has grown since it was last sent to a daemon is the same run, so its old rows count once.
        first = times[:1].tobytes() + entries.values["counts"][: self._edges[1]].tobytes()
        run = hashlib.sha256(first).hexdigest()[:12]
        for seq, (start, end) in enumerate(pairwise(self._edges)):
            batch: Message = {"v": VERSION, "link": self.link, "source": _NAME, "run": run, "seq": seq}
            batch |= {"t": float(times[end - 1]), "dt": float(self._dt[seq])}
            batch |= self._counts(slice(start, end), batch["dt"])
            row = entries.row[start]
            drive = {side: [entries.drives[name].item(row) for name in names] for side, names in self._drives.items()}
            if drive := {side: values for side, values in drive.items() if np.isfinite(values).all()}:
                batch["drive"] = drive
            yield entries.where(end - 1), batch

    def _counts(self, part: slice, dt: float) -> Message:
        values = {role: each[part] for role, each in self._entries.values.items()}
        sums = summed(values, self._cells[part], self.options.setting.shape, self._has_zeros)
        rows, exposure = sums.pop("rows"), sums.pop("exposure")
        if "trials" not in sums:  # a batch has only one counting time
            seconds = dt if self._entries.kind == "rate" and "duration" not in values else 1.0
            sums = {role: seconds * evened(each, exposure) for role, each in sums.items()}
        batch = {role: each.tolist() for role, each in sums.items()}
        is_sifted = self.options.sifted and ((rows > 0) == model_of(self.options.setting).matched).all()
        if rows.all() or is_sifted or not (self._has_zeros or "trials" in sums):
            return batch
        amounts = [batch.pop(role) for role in ("counts", "trials") if role in batch]
        return batch | {"cells": [[s, m, *(each[s][m] for each in amounts)] for s, m in np.argwhere(rows).tolist()]}

    def _durations(self, hints: Hints) -> Real:
        values = self._entries.values
        if "duration" in values:
            return np.array([np.median(each) for each in np.split(values["duration"], self._edges[1:-1])])
        steps = np.diff(values["time"][self._edges[1:] - 1])
        usual = float(f"{np.median(steps):.3g}") if len(steps) else 0.0
        hints.note(f"no counting time is given, so each batch was taken to last {usual:g} s; see --dt")
        return np.minimum([usual, *steps], usual)


def _in_order(entries: Entries, hints: Hints) -> Entries:
    """Those that were measured, by their time."""
    is_measured, is_dated = entries.measured, np.isfinite(entries.values["time"])
    if (undated := is_measured & ~is_dated).any():
        hints.fault(f"{entries.where(undated.argmax())}: the row has no time")
    if rows := len(np.setdiff1d(entries.row, entries.row[is_measured])):
        hints.note(f"rows without counts were passed over: {rows:,}")
    if not len(entries := entries.select(is_measured & is_dated)):
        raise InputError("the log has no counts")
    if len(np.unique(entries.prepare)) == 1:
        hints.note("a single input state cannot show a channel, so send several")
    # Rows may be sorted by cell, or newest first. But one cell's times should differ, and run one way.
    order = np.argsort(cells := entries.cells(), kind="stable")
    is_same_cell = np.diff(cells[order]) == 0
    steps, later = np.sign(np.diff(entries.values["time"][order]))[is_same_cell], order[1:][is_same_cell]
    if (backwards := steps == (-1 if steps.sum() >= 0 else 1)).any():
        place = entries.where(later[backwards].min())
        hints.note(f"{place}: the time turns back, and the rows were sorted by it; --only picks one run")
    if len(steps) and np.mean(steps == 0) > 0.25:
        hints.note("cells are repeated at the same time, and were added up; --only picks one link or run")
    return entries.select(np.argsort(entries.values["time"], kind="stable"))


def _sweeps(entries: Entries, drives: Iterable[str]) -> Index:
    """Where each batch begins, and where the last ends.

    Rows of one time stay together. Later ones join them until a cell comes round again, or a drive moves.
    """
    cells, moved = entries.cells().tolist(), np.zeros(len(entries), bool)
    for name in drives:
        moved[1:] |= np.diff(np.nan_to_num(entries.drives[name])[entries.row]) != 0
    instants = np.flatnonzero(moved[1:] | (np.diff(entries.values["time"]) != 0)) + 1
    edges, seen = [0], set[int]()
    for start, end in pairwise([0, *instants.tolist(), len(cells)]):
        if moved[start] or not seen.isdisjoint(cells[start:end]):
            edges.append(start)
            seen.clear()
        seen.update(cells[start:end])
    return np.array([*edges, len(cells)])


def _implied(gathered: Entries, pair: str | None, is_counted: bool, hints: Hints) -> LinkOptions:
    """The link of a log that has no configuration."""
    table: dict[str, Any] = {"partial": True, "pair": pair}
    for side in SIDES:
        table[side] = named = gathered.states.ordered(side, getattr(gathered, side))[0]
        named |= {name: encode_matrix(np.asarray(x, complex)) for name, x in named.items() if not isinstance(x, str)}
    options = read_link(Table(table, "its link"))
    if is_counted:
        return options
    if model_of(options.setting).spare_cells <= 0:
        table["covariance"] = _READING_NOISE**2
        hints.note(f"no cells are spare to show the noise of the readings, so it was taken as {_READING_NOISE:.0%}")
    return read_link(Table(table | {"noise": "gaussian"}, "its link"))


def _chosen(link: str | None, links: Mapping[str, LinkOptions], gathered: Entries) -> str:
    """The link that was named, or the only one that has all of the log's labels."""
    fitting = [name for name, options in links.items() if not any(_lacking(gathered, options, side) for side in SIDES)]
    names = [link] if link else [*links] if len(links) == 1 else fitting
    if len(names) != 1 or names[0] not in links:
        raise InputError(f"say with --link which link it is a log of: {listed(map(quoted, fitting or links))}")
    return names[0]


def _lacking(entries: Entries, options: LinkOptions, side: str) -> list[str]:
    names = getattr(options.setting, side)
    return [name for name in entries.states.entries[side] if label(name, names) not in names]


def _positions(entries: Entries, options: LinkOptions, side: str) -> Index:
    """For each entry, its position on one side of the link."""
    names = getattr(options.setting, side)
    if lacking := _lacking(entries, options, side):
        raise InputError(f"it has {listed(lacking)} for {side}, but the link has {listed(names, 16)}")
    return np.array([names.index(label(name, names)) for name in entries.states.entries[side]])[getattr(entries, side)]
