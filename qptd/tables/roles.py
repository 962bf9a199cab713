"""Which column is what.

Every layout is a case of one. A row gives some of a cell's labels, and the heading of its column gives the rest: none
of them in a tidy table, one in a matrix, and both in a wide table, such as a log.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from qptd.errors import InputError, listed, quoted, suggestion
from qptd.tables.columns import Field, columns_of, families_among, family, qubits_in, stokes_among
from qptd.tables.grid import Row
from qptd.tables.hints import AMOUNTS, ROLES, Hints
from qptd.tables.labels import label_in_cell, outcome_bits
from qptd.tables.numbers import counts_up
from qptd.tables.orientation import side_down
from qptd.tables.vocabulary import SIDES, STOKES, SUMS, heading, opposite

Fields = dict[str, Field]  # by role

BARE = "name the rows and columns of a bare matrix with --prepare H,V,... and --measure H,V,..., or say --mueller"
_MOST_FAMILIES = 100  # that are tried as the counts. Each try looks at every column, and a real table has a few.


class MissingRole(InputError):
    """This may not be the header. If no line is, the first that `is_near` to being one is reported."""

    def __init__(self, text: str, is_near: bool = True) -> None:
        super().__init__(text)
        self.is_near = is_near


@dataclass
class Roles:
    layout: str  # tidy, matrix, wide or stokes
    fields: Fields
    across: str | None = None  # what the labels of the counts' columns are: prepare, measure or setting
    is_reversed: bool = False  # a joined label has the projector first
    times: list[Field] = field(default_factory=list)  # each is a clock or a counting time, as its values will show
    drives: list[Field] = field(default_factory=list)
    others: list[Field] = field(default_factory=list)

    @property
    def values(self) -> Field:
        return self.fields["stokes" if self.layout == "stokes" else "counts"]

    @property
    def width(self) -> int:
        """The entries that a row gives. A Stokes vector gives the readings of six analysers."""
        return 6 if self.layout == "stokes" else len(self.values.positions)

    def of(self, *roles: str) -> list[Field]:
        return [self.fields[role] for role in roles if role in self.fields]

    @property
    def labels(self) -> list[Field]:
        return self.of(*SIDES, "setting")


def assign_roles(header: Row, rows: Sequence[Row], titles: Sequence[Row], index_name: str, hints: Hints) -> Roles:
    """From a header, the first rows under it and the rows above it. pandas names a matrix's rows below the header."""
    columns = columns_of(header, rows, hints)
    families = families_among(columns, hints)
    named = {role: _named(role, text, columns, families) for role, text in hints.columns.items() if text}
    free, families = (_apart_from(some, *named.values()) for some in (columns, families))
    given = named.get("counts")
    tried = [given] if given else [each for each in families if each.quantity == "counts"][:_MOST_FAMILIES]
    ways: list[Callable[..., Roles | None]] = [_as_stokes, _as_tidy, *(partial(_as_family, each) for each in tried)]
    readings, doubts = [], []
    for way in ways:
        try:
            readings += [roles] if (roles := way(free, named)) else []
        except MissingRole as doubt:
            doubts.append(doubt)
    if not (complete := [roles for roles in readings if not _missing(roles)]):
        raise doubts[0] if doubts else _refusal(readings, columns)
    roles = max(complete, key=_credibility)
    if roles.layout == "matrix":
        _orient(roles, free, titles, index_name, named)
    _add_the_rest(roles, columns, families, named, hints)
    return roles


def _credibility(roles: Roles) -> tuple[bool, bool, float]:
    """Headings such as C_HV leave no doubt, whatever a log's other columns look like. Digits may number repeats."""
    has_cells = roles.layout == "wide" and not roles.values.labels[0].isdigit()
    return roles.layout == "stokes", has_cells, roles.values.strength[0]


def _named(role: str, text: str, columns: Sequence[Field], families: Sequence[Field]) -> Field:
    def find(name: str) -> Field:
        for each in (*columns, *families):
            if each.name.strip("_ ").casefold() == name.strip("_ ").casefold():
                return each
        if name.isascii() and name.isdigit() and 0 < int(name) <= len(columns):
            return columns[int(name) - 1]
        headings = [each.name for each in columns]
        raise MissingRole(f"no column {quoted(name)}; {suggestion(name, headings)}", len(columns) > 2)

    if role not in ("before", "after", "stokes", "stokes_in"):
        return find(text)
    items = [each for each in columns if re.fullmatch(rf"(?i){re.escape(text)} \d+", each.name)]  # of a list
    members = items or [find(name.strip()) for name in text.split(",")]
    if role.startswith("stokes") and len(members) not in (3, 4):
        raise InputError(f"{role} is three or four columns, not {len(members)}")
    return family(members[0].name, members, STOKES[-len(members) :])


def _as_stokes(free: list[Field], named: Fields) -> Roles | None:
    if "stokes" not in (fields := stokes_among(free) | named):
        return None
    state = {} if "stokes_in" in fields else _lone_side(_apart_from(free, fields["stokes"]), named)
    return Roles("stokes", state | fields)


def _as_tidy(free: list[Field], named: Fields) -> Roles | None:
    if "counts" in named and named["counts"].labels:
        return None
    fields = {} if "setting" in named else _sides(free, named)
    if not fields.keys() >= set(SIDES) and (joined := named.get("setting") or _joined(free)):
        fields = {"setting": joined} | _joined_basis(free, joined.sample)
    if counts := named.get("counts") or _counts(_apart_from(free, *fields.values())):
        fields["counts"] = counts
    return Roles("tidy", fields | named, None, "setting" in fields and _has_projector_first(fields["setting"]))


def _as_family(counts: Field, free: list[Field], named: Fields) -> Roles | None:
    """With the counts in several columns, whose headings are labels."""
    labels, rest, hints = counts.labels, _apart_from(free, counts), counts.hints
    if "setting" in named or named.keys() >= set(SIDES):
        return None
    if len(set(labels)) < 3:  # they can only be the outcomes of a basis
        fields = _sides(rest, named | {"measure": counts}) if labels and outcome_bits(labels) else {}
        fields.pop("measure", None)
        return Roles("tidy", fields | named | {"counts": counts}, "measure") if "measure_basis" in fields else None
    fields = _lone_side(rest, named)
    down = next((text for side in SIDES if side in fields for text in fields[side].sample), "")
    # Beside joined labels, a single label is a remark, and so is a number beside letters.
    is_single = 2 * qubits_in(down, hints) == qubits_in(labels[0], hints)
    is_remark = is_single or (down.isdigit() and not labels[0].isdigit())
    if (not down or is_remark) and all(map(hints.two_labels, labels)):
        fields = named | {"counts": counts} | _joined_basis(rest, labels)
        return Roles("wide", fields, "setting", _has_projector_first(counts))
    return Roles("matrix", named | fields | {"counts": counts}, "prepare" if "measure" in fields else "measure")


def _has_projector_first(joined: Field) -> bool:
    return heading(re.sub(r"[()\[\]]", " ", joined.name)).sides == ["measure", "prepare"]


def _refusal(readings: Sequence[Roles], columns: Sequence[Field]) -> MissingRole:
    readings = [roles for roles in readings if roles.layout == "stokes"] or readings
    nearest = max(readings, key=lambda roles: len(roles.fields) + bool(roles.across), default=Roles("tidy", {}))
    role, shown = _missing(nearest), listed((quoted(each.name, 24) for each in columns if each.name), 12)
    if sum(each.name.upper() in STOKES for each in columns) > 1 and nearest.layout != "stokes":
        return MissingRole(f"Stokes vectors need the numbers S1, S2 and S3, but the columns are {shown}")
    text = f"no column for {ROLES[role]} among {shown}; name it with --column {role}=NAME"
    if all(each.has_numbers for each in columns if each.sample):
        text += f". Or {BARE}"
    if role == "prepare":
        text += ". A single input state cannot show a channel, so send several"
    return MissingRole(text, bool(nearest.fields))


def _missing(roles: Roles) -> str:
    have = {*roles.fields, roles.across, *(["prepare"] if "stokes_in" in roles.fields else [])}
    have |= {"measure", "counts"} if roles.layout == "stokes" else set(SIDES) if "setting" in have else set()
    return next((role for role in (*SIDES, "counts") if role not in have), "")


def _apart_from(fields: Sequence[Field], *used: Field) -> list[Field]:
    taken = {position for each in used for position in each.positions}
    return [each for each in fields if taken.isdisjoint(each.positions)]


def _best(role: str, claims: Sequence[Field], key: Callable[[Field], Any]) -> Field | None:
    ranked = sorted(claims, key=key, reverse=True)
    if len(ranked) > 1 and key(ranked[0]) == key(ranked[1]):
        first, second = (quoted(each.shown) for each in ranked[:2])
        raise MissingRole(f"both {first} and {second} could be {ROLES[role]}; choose with --column {role}=NAME")
    return ranked[0] if ranked else None


def _could_be_states(column: Field) -> bool:
    words = column.words
    if not column.has_numbers:  # under a clear heading, unknown labels are reported as such
        return column.has_states or (not column.has_bases and words.is_only(*SIDES, "state") and bool(column.sample))
    is_angle = words.rank("drive") or (words.unit and words.unit.kind == "angle")
    if words.sides and {*column.sample} == {"0", "1"}:  # as in "prep value"
        return True
    return column.quantity in (None, "drive") and (column.has_states or bool(is_angle) or words.is_only(*SIDES))


def _sides(free: Sequence[Field], named: Fields) -> Fields:
    """The columns of states and of bases that their headings give to each side."""
    bases = [each for each in free if each.has_bases and (each.words.rank("basis") or each.words.sides)]
    states = [each for each in _apart_from(free, *bases) if _could_be_states(each)]
    fields = {role: each for role, each in named.items() if role.startswith(SIDES)}

    def claim(each: Field) -> tuple[int, ...]:
        return each.has_states, each.words.rank(*each.words.sides), not each.has_numbers, -each.words.unknown

    for side in SIDES:
        for role, some in ((side, states), (f"{side}_basis", bases)):
            if role not in fields and (found := _best(role, [c for c in some if c.words.sides == [side]], claim)):
                fields[role] = found
    # A column that is only called "state" or "basis" goes to the side that lacks one.
    vague = [each for each in states if not each.words.sides and each.words.rank("state", "basis")]
    if len(lacking := [side for side in SIDES if side not in fields]) == 1 == len(vague):
        fields[lacking[0]] = vague[0]
    for side in SIDES:
        values = (fields[side].labels or fields[side].sample) if side in fields else ["0"]
        if not outcome_bits(values):
            fields.pop(f"{side}_basis", None)  # the states speak for themselves
        elif side == "measure" or {*values} <= {"0", "1"}:
            fields |= {f"{side}_basis": each for each in bases if not each.words.sides} | fields
    return fields


def _lone_side(free: Sequence[Field], named: Fields) -> Fields:
    """The labels of the rows of a matrix, as prepare unless they were named otherwise."""
    if not named.keys().isdisjoint(SIDES):
        return _sides([each for each in free if each.has_bases], named)
    # A column of numbers may be an index, so it comes last. Of the others, that with most kinds of label wins.
    claims = [each for each in free if each.has_states and _could_be_states(each) and not each.has_bases]
    claims = claims or [each for each in free if each.sample and not each.has_numbers and each.words.sides]
    if not claims:
        return {}
    down = max(claims, key=lambda each: (not each.has_numbers, len({*each.sample}), bool(each.words.sides)))
    basis = [each for each in free if each.has_bases and each is not down and outcome_bits(down.sample)]
    return {"prepare": down} | ({"prepare_basis": basis[0]} if basis else {})


def _joined(free: Sequence[Field]) -> Field | None:
    claims = [c for c in free if c.has_two_labels and (not c.has_numbers or c.words.rank("state", "measure"))]
    return max(claims, key=lambda each: len({*each.sample}), default=None)


def _joined_basis(free: Sequence[Field], labels: Sequence[str]) -> Fields:
    """Joined bits, such as 01, are outcomes of the bases in their row: ZX, or Z and X."""
    bases = [each for each in free if each.has_bases and (each.words.rank("basis") or not each.has_numbers)]
    return {"setting_basis": family(bases[0].name, bases, [])} if bases and outcome_bits(labels) else {}


def _counts(free: Sequence[Field]) -> Field | None:
    claims = [each for each in free if each.quantity == "counts" and (each.has_numbers or each.words.is_only("counts"))]
    top = max((each.strength for each in claims), default=None)
    best = [each for each in claims if each.strength == top]
    unknown = [each for each in free if each.has_numbers and not (each.quantity or each.is_flat or each.has_states)]
    is_unlikely = top and top[0] <= 1 and (best[0].is_flat or best[0].words.rank("singles"))
    if is_unlikely and any(each.name for each in unknown):
        return None  # the counts are more likely under a word that is not known
    stems = {re.sub(r"\d+", "#", each.name) for each in best}
    # Numbered columns are repeats. Only two might be two detectors, unless their heading says so.
    if len(best) > 1 == len(stems) and "#" in min(stems) and (len(best) > 2 or best[0].words.rank("repeat")):
        return family(best[0].name, best, [each.name for each in best])
    return _best("counts", best, lambda each: -len(each.words.words))


def _orient(roles: Roles, free: Sequence[Field], titles: Sequence[Row], index_name: str, named: Fields) -> None:
    counts, down = roles.values, roles.fields[opposite(roles.across or "")]
    # A mistyped label stands among the others, above numbers. It must be reported, not passed over as a remark.
    first, last = min(*counts.positions, down.position), max(counts.positions)
    for each in _apart_from(free, counts, *roles.fields.values()):
        is_among = first < each.position <= last + 1
        is_short = 0 < len(each.name) < 4 and each.name.lower() not in SUMS and not each.words.rank("repeat")
        if is_among and is_short and each.has_numbers and (not each.quantity or each.positions < counts.positions[-1:]):
            counts.labels.append(each.name)
            counts.positions += each.positions
            last = max(last, *each.positions)
    if not named.keys().isdisjoint(SIDES):
        return
    margins = [each.sample[0] for each in free if len({*each.sample}) == 1]  # a cell that was merged down the side
    beside = [index_name, label_in_cell(down.sample[0], down.hints.names)[1], *margins]
    if side_down(down.name, beside, [counts.name], titles) == "measure":
        roles.fields = {role.replace("prepare", "measure"): each for role, each in roles.fields.items()}
        roles.across = "prepare"


def _add_the_rest(roles: Roles, columns: list[Field], families: list[Field], named: Fields, hints: Hints) -> None:
    fields, labels, unit = roles.fields, {*roles.values.labels}, roles.values.words.unit
    for role, each in named.items():
        if role in AMOUNTS and each.labels and {*each.labels} != labels:
            raise InputError(f"{quoted(each.shown)} cannot be {ROLES[role]}: the counts have other labels")
    families = [each for each in _apart_from(families, *fields.values()) if {*each.labels} == labels]
    free = [each for each in _apart_from(columns, *fields.values(), *families) if each.sample]
    if labels:  # beside several columns of counts, a total is their sum
        free = [each for each in free if each.name.lower() not in SUMS]
    for role in (*AMOUNTS, "start", "date", *["dop"] * (roles.layout == "stokes")):
        claims = [each for each in (*free, *families) if each.quantity == role and _has_values(each)]
        if role == "trials" and not claims and not (unit and unit.kind in ("rate", "reading", "decibel")):
            # That is the paper's name for them, unless it numbers the rows.
            claims = [each for each in free if each.name == "N" and not counts_up(each.sample, 2)]
        if role not in hints.columns and (found := _best(role, claims, partial(_claim, role=role))):
            fields[role] = found
    if "unit" not in hints.columns and (units := [each for each in free if each.words.is_only("unit")]):
        fields["unit"] = units[0]
    roles.times = sorted((each for each in free if each.quantity == "time"), key=lambda each: -each.words.rank("time"))
    roles.others = [each for each in _apart_from(columns, *fields.values(), *roles.times) if each.name or each.sample]
    roles.drives = [member for each in roles.of("before", "after") for member in each.members]
    roles.drives += [c for c in roles.others if c.words.rank("drive") and c.has_numbers and c.quantity != "aside"]


def _has_values(column: Field) -> bool:
    is_timed = column.quantity == "duration" and ":" in "".join(column.sample)
    return column.has_numbers or is_timed or column.quantity in ("start", "date")


def _claim(column: Field, role: str) -> tuple[int, ...]:
    return column.words.rank(role), -column.words.unknown, column.words.unit is None, -len(column.words.words)
