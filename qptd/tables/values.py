"""From a block's text to its entries."""

import re

import numpy as np

from qptd.arrays import Real
from qptd.tables.blocks import Block
from qptd.tables.columns import Field
from qptd.tables.entries import HIDDEN, Entries
from qptd.tables.hints import AMOUNTS
from qptd.tables.numbers import Column, Measured, decimal_mark, read_numbers, rough_numbers
from qptd.tables.polarimetry import ANALYSERS, readings_of, states_of
from qptd.tables.states import UNKNOWN, States
from qptd.tables.times import settle_times, stopwatch, times_of
from qptd.tables.vocabulary import COUNTS, Unit, heading, unit_named

_MOST_DBM = 150  # no power is this far from a milliwatt
_IN_DBM = re.compile(r"(?<![\d ]) ?[(\[]?dBm\b")  # "power in dBm", but not "laser at 10 dBm"


def read_entries(block: Block, states: States) -> Entries:
    block.roles = settle_times(block)
    roles, numbers, rows, width = block.roles, _Numbers(block), len(block.rows), block.roles.width
    found = {"counts": numbers.stokes() if roles.layout == "stokes" else numbers.counts()}
    found |= {role: numbers.amount(role) for role in AMOUNTS if role in roles.fields or role in block.margins}
    values = {role: each for role, (each, _) in found.items()}
    values |= {role: np.repeat(each, width) for role, each in times_of(block).items()}
    is_blank = np.asarray(np.isnan(values["counts"]).reshape(rows, width).all(1))
    prepare, measure = states.of_block(block, ANALYSERS if roles.layout == "stokes" else roles.values.labels, is_blank)
    if "stokes_in" in roles.fields:
        inputs = numbers.vectors(roles.fields["stokes_in"])
        inputs[:, -1] *= -1 if block.hints.swaps("prepare") else 1
        prepare = np.repeat([states.code("prepare", *state) for state in states_of(inputs)], width)
    labels = {}
    if roles.layout == "tidy" and roles.values.labels and not roles.across:  # the repeats stand across
        labels["column"] = np.tile(np.array(roles.values.labels, object), rows)
    if any(hidden := [*block.hidden()]):
        labels[HIDDEN] = np.where(hidden, "yes", "")
    units, row = {role: unit for role, (_, unit) in found.items()}, np.arange(rows).repeat(width)
    tags = {each.shown: block.texts(each) for each in roles.others + roles.of("time", "date")}
    entries = Entries(prepare, measure, values, units, numbers.drives(), tags, labels, row, [block], [0], states)
    return entries.select((prepare != UNKNOWN) & (measure != UNKNOWN))


def _unit_of_amount(role: str, amount: Field, counts: Field) -> Unit | None:
    """ "Dark counts in 1 s" are a rate, unless the heading of the counts says how long those took."""
    if role != "background" or not (seconds := amount.words.seconds):
        return amount.words.unit
    if counts.words.seconds:
        return Unit("counts", counts.words.seconds / seconds, amount.name)
    return Unit("rate", 1 / seconds, amount.name)


class _Numbers:
    """The numbers of one block, which share a decimal mark. Each role's are [entries]."""

    def __init__(self, block: Block) -> None:
        self._block, self._fields, self._hints = block, block.roles.fields, block.hints
        numeric = block.roles.of("counts", "stokes", "stokes_in", *AMOUNTS)
        self._drives = block.roles.drives if block.hints.series else []
        columns = (block.column(each.positions) for each in numeric + self._drives)
        self._mark = block.hints.decimal or decimal_mark(columns, block.grid.delimiter)

    def _read(self, column: Column, unit: Unit | None = None) -> Measured:
        return read_numbers(column, self._mark, unit, self._hints.fault)

    def counts(self) -> Measured:
        counts = self._fields["counts"]
        column = self._block.column(counts.positions)
        if "unit" in self._fields:
            units = self._block.texts(self._fields["unit"]).repeat(len(counts.positions))
            pairs = zip(column.texts, units, strict=True)
            column.texts = [f"{text} {unit}" if text and unit_named(unit) else text for text, unit in pairs]
        values, unit = self._read(column, self._unit_of(counts))
        if unit and unit.kind == "decibel" and counts.words.rank("loss"):
            values = unit.scale**2 / values  # a loss of L dB passes 10^(−L/10)
        return values, unit

    def _unit_of(self, counts: Field) -> Unit | None:
        """From the option, the heading, the caption, a matrix's corner or a remark, in that order."""
        if self._hints.unit:
            return unit_named(self._hints.unit)
        if counts.words.rank("mean") and "start" in self._fields and not counts.words.unit:
            return Unit("reading")  # a mean from a start to an end does not grow with the time between them
        texts = [counts.name, self._block.caption]
        texts += [each.name for each in self._block.roles.labels if counts.labels]
        if counts.words.rank("counts") < COUNTS and (abs(rough_numbers(counts.sample)) < _MOST_DBM).all():
            texts += ["dBm" for text in (*self._block.titles, *self._block.footer) if _IN_DBM.search(text)]
        units = [unit for text in texts if (unit := heading(text).unit) and unit.kind != "angle"]
        unit = max(units, key=lambda unit: bool(unit.name), default=None)
        return None if unit and unit.kind == "time" and not self._block.caption else unit  # as in "counts (s)"

    def amount(self, role: str) -> Measured:
        """It has a value for each cell, for each row, or in a margin for each column."""
        block, counts = self._block, self._block.roles.values
        if role not in self._fields:
            row = block.margins[role]
            texts = Column([row[i] for i in counts.positions], lambda _: block.grid.where(row))
            values, unit = self._read(texts, heading(next(filter(None, row))).unit)
            return np.tile(values, len(block.rows)), unit
        if (field := self._fields[role]).labels:
            positions = dict(zip(field.labels, field.positions, strict=True))
            return self._read(block.column([positions[name] for name in counts.labels]), field.words.unit)
        holds_on = role == "duration" or not any(row[field.position] for row in block.rows[1:])
        column = block.filled(field) if holds_on else block.column(field.positions)
        if role == "duration" and (seconds := stopwatch([*dict.fromkeys(column.texts)], field)):
            column.texts = [f"{seconds[text] * 1e6:.0f} us" if text in seconds else text for text in column.texts]
        values, unit = self._read(column, _unit_of_amount(role, field, counts))
        return np.repeat(values, block.roles.width), unit

    def vectors(self, stokes: Field) -> Real:
        """[rows, 3 or 4]. Whether S1 to S3 are shares of S0 shows in the numbers as written, so keep their scale."""
        units = {each.position: each.words.unit and each.words.unit._replace(scale=1.0) for each in stokes.members}
        return np.column_stack([self._read(self._block.column([i]), unit)[0] for i, unit in units.items()])

    def stokes(self) -> Measured:
        headings = [each.name for each in self._fields["stokes"].members]
        dop = self._read(self._block.column(self._fields["dop"].positions))[0] if "dop" in self._fields else None
        readings, scale = readings_of(self.vectors(self._fields["stokes"]), headings, dop, self._hints)
        return readings.ravel(), Unit("reading", 1.0, scale)

    def drives(self) -> dict[str, Real]:
        """[rows]. A blank one has stayed where it was."""
        return {each.name: self._read(self._block.filled(each))[0] for each in self._drives}
