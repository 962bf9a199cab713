"""Finding the cells in a table's text, whatever its layout. Nothing is interpreted yet."""

import csv
import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from qptd.errors import InputError, quoted
from qptd.protocol.wire import unique_keys
from qptd.tables.labels import column_role, plain
from qptd.tables.numbers import is_number

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"\s*(#|//|%)")
_SUMS = {"total", "totals", "sum", "grand total", "total:", "all"}
_NO_HEADER = (
    "no table found: expected columns named prepare, measure and counts, or a matrix with states down the side "
    "and projectors across"
)

IsLabel = Callable[[str], bool]
Line = tuple[int, str]


class Entry(NamedTuple):
    where: str
    prepare: str
    measure: str
    counts: str
    trials: str | None


def find_entries(text: str, is_label: IsLabel) -> tuple[list[Entry], str]:
    """The entries, and the delimiter between them. JSON counts as having commas."""
    if "\x00" in text or text.startswith("PK\x03\x04"):
        raise InputError("this is not a text file; save a spreadsheet as CSV first")
    text = re.sub(r"(?m)^```\w*$", "", text)  # pasted from a document
    if re.match(r"\s*(\{|\[\s*[\[{\]])", uncommented := re.sub(r"(?m)^[ \t]*(#|//).*", "", text)):
        return list(_from_json(_parse_json(uncommented), is_label)), ","
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if re.search(r"[^\s,;|\"=:-]", line)]
    for finder in (_tidy, _matrix, _headless):
        for i in range(min(len(lines), 200)):
            for delimiter in _DELIMITERS:
                if (entries := finder(lines[i], lines[i + 1 :], delimiter, is_label)) is not None:
                    return entries, delimiter
    first = f"; line {lines[0][0]} is {quoted(lines[0][1])}" if lines else "; the file is empty"
    raise InputError(_NO_HEADER + first)


def _split(line: Line, delimiter: str) -> list[str]:
    text = (
        line[1].strip().expandtabs(1)
        if delimiter == " "
        else line[1].strip().strip("|")
        if delimiter == "|"
        else line[1]
    )
    try:
        return [field.strip() for field in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"line {line[0]}: {error}") from None


def _body(lines: Sequence[Line], header: Sequence[str], delimiter: str) -> Iterator[tuple[str, list[str]]]:
    """The rows under a header, without comments, repeats of the header and rows of totals."""
    for line in lines:
        if _COMMENT.match(line[1]):
            continue
        fields = _split((line[0], re.sub(r"\s+#\s.*", "", line[1])), delimiter)
        if _words(fields) != _words(header) and (_words(fields) or ["sum"])[0] not in _SUMS:
            yield f"line {line[0]}", fields


def _words(fields: Sequence[str]) -> list[str]:
    return [plain(field).lower() for field in fields if plain(field)]


def _roles(header: Sequence[str], where: str) -> dict[str, int] | None:
    """The position of each column that matters, or None if this is not a header."""
    claims: dict[str, list[tuple[int, int]]] = {}
    for i, heading in enumerate(header):
        if found := column_role(heading):
            claims.setdefault(found[0], []).append((found[1], i))
    if not claims.keys() >= {"prepare", "measure", "counts"}:
        return None
    for role, ranked in claims.items():
        ranked.sort(reverse=True)
        if len(ranked) > 1 and ranked[0][0] == ranked[1][0]:
            raise InputError(f"{where}: both {header[ranked[1][1]]!r} and {header[ranked[0][1]]!r} could be the {role}")
    if "trials" not in claims and "N" in header and header[claims["counts"][0][1]] != "N":  # the paper's name
        claims["trials"] = [(0, header.index("N"))]
    return {role: ranked[0][1] for role, ranked in claims.items()}


def _rows(rows: Iterator[tuple[str, list[str]]], roles: dict[str, int], width: int) -> list[Entry]:
    entries = []
    for where, fields in rows:
        if len(fields) <= max(roles.values()):
            raise InputError(f"{where}: expected {width} columns, but found {len(fields)}")
        if any(fields[width:]):
            raise InputError(
                f"{where}: expected {width} columns, but found {len(fields)}; is there a comma in a number?"
            )
        trials = fields[roles["trials"]] if "trials" in roles else None
        entries.append(
            Entry(where, fields[roles["prepare"]], fields[roles["measure"]], fields[roles["counts"]], trials)
        )
    return entries


def _tidy(first: Line, rest: Sequence[Line], delimiter: str, is_label: IsLabel) -> list[Entry] | None:
    header = _split((first[0], re.sub(r"^\s*(#+|//|%)(?![,;\t])", "", first[1])), delimiter)
    if (roles := _roles(header, f"line {first[0]}")) is None:
        return None
    following = next((line for line in rest if not _COMMENT.match(line[1])), None)
    if (
        following
        and not any(map(is_number, _split(following, delimiter)))
        and not any(map(is_label, _split(following, delimiter)))
    ):
        return None  # a title that happens to use these words
    return _rows(_body(rest, header, delimiter), roles, len(header))


def _headless(first: Line, rest: Sequence[Line], delimiter: str, is_label: IsLabel) -> list[Entry] | None:
    fields = _split(first, delimiter)
    if len(fields) not in (3, 4) or not (all(map(is_label, fields[:2])) and all(map(is_number, fields[2:]))):
        return None
    if first[0] > 1:  # what stands above may be a header that says something else
        return None
    roles = dict(zip(("prepare", "measure", "counts", "trials"), range(len(fields)), strict=False))
    return _rows(_body([first, *rest], [], delimiter), roles, len(fields))


def _matrix(first: Line, rest: Sequence[Line], delimiter: str, is_label: IsLabel) -> list[Entry] | None:
    header = _split(first, delimiter)
    across = [i for i, name in enumerate(header) if is_label(name)]
    if len({header[i] for i in across}) < 3 or 2 * len(across) <= len(_words(header)):
        return None
    if not (rows := list(_body(rest, header, delimiter))):
        return None
    if header[0] and len(rows[0][1]) == len(header) + 1:  # there is nothing above the states, not even an empty field
        header, across = ["", *header], [i + 1 for i in across]
    for where, fields in rows:
        if len(fields) <= across[-1] or any(fields[len(header) :]):
            raise InputError(f"{where}: expected a state and {len(across)} numbers, but found {len(fields)} columns")
    columns = [[row[i] if i < len(row) else "" for _, row in rows] for i in range(len(header))]
    others = [i for i in range(len(header)) if i not in across and header[i].lower() not in _SUMS and any(columns[i])]
    if not others or not any(map(is_number, columns[across[0]] + columns[across[1]])):
        return None
    down = max(others, key=lambda i: sum(map(is_label, columns[i])))
    if short := next((where for where, row in rows if len(row) <= down), None):
        raise InputError(f"{short}: the row ends before the column {quoted(header[down])}, which names its state")
    # A mistyped projector stands among the others, above numbers. It must be reported, not passed over as a remark.
    across += [
        i
        for i in others
        if i != down and down < i <= across[-1] + 1 and len(header[i]) < 4 and all(map(is_number, columns[i]))
    ]
    role = column_role(re.split(r"[\\/]", header[down])[0])
    order = -1 if role and role[0] == "measure" else 1
    pairs = ((where, (row[down], header[i])[::order], row[i]) for where, row in rows for i in across if i < len(row))
    return [Entry(where, sides[0], sides[1], value, None) for where, sides, value in pairs]


def _parse_json(text: str) -> Any:
    values, decoder, position = [], json.JSONDecoder(object_pairs_hook=unique_keys), 0
    try:
        while match := re.compile(r"\S").search(text, position):  # one value, or one a line
            value, position = decoder.raw_decode(text, match.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    return values[0] if len(values) == 1 else values


def _from_json(data: Any, is_label: IsLabel) -> Iterator[Entry]:
    if isinstance(data, dict) and (roles := _roles(list(data), "the keys")):
        yield from _from_arrays({role: list(data.values())[i] for role, i in roles.items()})
    elif isinstance(data, dict) and data and all(is_label(key) and isinstance(row, dict) for key, row in data.items()):
        for state, row in data.items():
            yield from (Entry(f"entry {quoted(state)}", state, name, _text(value), None) for name, value in row.items())
    elif (
        isinstance(data, dict)
        and len(lists := [v for v in data.values() if isinstance(v, list | dict) and len(v) > 3]) == 1
    ):
        yield from _from_json(lists[0], is_label)  # a table beside some notes
    elif isinstance(data, list) and data and all(isinstance(row, list) for row in data):
        text = "\n".join("\t".join(map(_text, row)) for row in data)
        yield from find_entries(text.lstrip("[{ \t\n"), is_label)[0]
    elif isinstance(data, list) and data:
        for number, record in enumerate(data, 1):
            if not isinstance(record, dict) or not (roles := _roles(list(record), f"record {number}")):
                raise InputError(f"record {number}: expected a map with the keys prepare, measure and counts")
            yield from _rows(iter([(f"record {number}", list(map(_text, record.values())))]), roles, len(record))
    else:
        raise InputError(_NO_HEADER)


def _from_arrays(arrays: dict[str, Any]) -> Iterator[Entry]:
    """Columns of equal length, or the two lists of a setting with a matrix of counts."""
    columns = {role: list(value.values()) if isinstance(value, dict) else value for role, value in arrays.items()}
    prepare, measure, counts, trials = (columns.get(role) for role in ("prepare", "measure", "counts", "trials"))
    if not (isinstance(prepare, list) and isinstance(measure, list) and isinstance(counts, list)):
        raise InputError("prepare, measure and counts must be lists")
    if counts and all(isinstance(row, list) for row in counts):
        for matrix in (counts, trials) if isinstance(trials, list) else (counts,):
            if [len(row) if isinstance(row, list) else -1 for row in matrix] != [len(measure)] * len(prepare):
                raise InputError(f"counts and trials must be {len(prepare)} rows of {len(measure)} numbers")
        counts, trials = (sum(matrix, []) if isinstance(matrix, list) else matrix for matrix in (counts, trials))  # noqa: RUF017
        prepare, measure = [state for state in prepare for _ in measure], measure * len(prepare)
    each = trials if isinstance(trials, list) else [trials] * len(prepare)
    if not len(prepare) == len(measure) == len(counts or ()) == len(each):
        raise InputError("prepare, measure, counts and trials differ in length")
    for number, (*cell, chances) in enumerate(zip(prepare, measure, counts or (), each, strict=True), 1):
        state, name, value = map(_text, cell)
        yield Entry(f"entry {number}", state, name, value, None if trials is None else _text(chances))


def _text(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else quoted(value)
