"""Maps and lists, as JSON, NumPy and MATLAB files hold them, laid out as grids."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from qptd.errors import InputError, quoted
from qptd.tables.grid import Grid, grid_of
from qptd.tables.hints import Hints
from qptd.tables.labels import basis_labels
from qptd.tables.numbers import is_number
from qptd.tables.orientation import side_down
from qptd.tables.sizes import check_cells, check_columns
from qptd.tables.vocabulary import SIDES, STOKES, clipped, heading, quantity_of

Map = dict[str, Any]

_DEEPEST = 8  # levels of maps in which a table is looked for
_CONSTANTS = ("trials", "heralds", "duration", "background")  # may stand beside a table, as one number for all of it


def grids_in(data: Any, hints: Hints, name: str = "", depth: int = 0) -> list[Grid]:
    if depth > _DEEPEST or not data or not isinstance(data, list | dict):
        return []
    if isinstance(data, dict):
        return _from_map(data, hints, name, depth)
    if all(isinstance(item, dict) for item in data):
        return [_from_records(data, hints, name)]
    if all(map(_is_flat, rows := [data] if _is_flat(data) else data)):
        return [grid_of(rows, "row", name)]
    if (array := _array(data)) is not None and hints.prepare and hints.measure:
        return [_from_arrays({"counts": array}, [hints.prepare, hints.measure], hints, name)]
    return [grid for i, item in enumerate(data, 1) for grid in grids_in(item, hints, f"{name} {i}".strip(), depth + 1)]


def _from_map(data: Map, hints: Hints, name: str, depth: int) -> list[Grid]:
    values = [*data.values()]
    if _is_flat(data.get("columns")) and isinstance(rows := data.get("data"), list) and all(map(_is_flat, rows)):
        index = data["index"] if _is_flat(data.get("index")) and len(data["index"]) == len(rows) else [""] * len(rows)
        body = ([key, *row] for key, row in zip(index, rows, strict=True))  # pandas, with orient="split"
        return [_headed(["", *data["columns"]], body, "row", name)]
    if cells := list(_labelled_cells(data, hints)):
        return [_from_records(cells, hints, name, "entry")]
    if all(isinstance(value, dict) and value and _is_flat([*value.values()]) for value in values):
        if all(hints.is_state(key) and not key.isdigit() for key in data):  # such as a Stokes vector for each
            return [_from_records([{"input": key} | value for key, value in data.items()], hints, name)]
        if all(map(str.isdigit, data)):  # rows by their number
            return [_from_records(values, hints, name)]
        if all(map(str.isdigit, chain(*values))):  # and columns of those
            data = {key: [*value.values()] for key, value in data.items()}
    if all(hints.is_state(key) and _is_flat(value) for key, value in data.items()):  # a row for each state
        across = hints.measure or (STOKES[-len(values[0]) :] if "stokes" in name.lower() else None)
        rows = [[key, *value] for key, value in data.items()]
        return [_headed(["input", *across], rows, "row", name) if across else grid_of(rows, "row", name)]
    arrays = {key: array for key, value in data.items() if (array := _array(value)) is not None}
    sides = [hints.prepare or _labels(data, "prepare"), hints.measure or _labels(data, "measure")]
    is_stokes = "s1" in (str(name).lower() for name in sides[1]) and not hints.own[1]
    has_matrix = any(array.ndim > 1 for array in arrays.values())
    columns = {key: value for key, value in data.items() if _is_flat(value) and len(value) > 1}
    if all(sides) and has_matrix and not (is_stokes or hints.is_by_number):
        is_turned = side_down("", [], [], [[f"{key}: {value}"] for key, value in _beside(data)] + [[]]) == "measure"
        grids = [_from_arrays(arrays, sides, hints, name, is_turned)]
    elif len(columns) > 1 and not has_matrix:
        if len({*map(len, columns.values())}) > 1:
            raise InputError(", ".join(f"{quoted(key)} has {len(column)} entries" for key, column in columns.items()))
        grids = [_headed(columns, zip(*columns.values(), strict=True), "entry", name)]
    else:
        grids = [grid for key, value in data.items() for grid in grids_in(value, hints, clipped(key), depth + 1)]
    beside = {clipped(key): clipped(str(value)) for key, value in _beside(data)}
    constants = {key: text for key, text in beside.items() if _is_constant(key, text)}
    unused = [key for key in beside if key not in constants and not heading(key).sides]
    hints.laid_out.add(len(grids) * len(beside))
    for grid in grids:
        grid.constants = constants | grid.constants
        grid.unused += unused
    return grids


def _headed(header: Iterable[Any], rows: Iterable[Sequence[Any]], noun: str, name: str) -> Grid:
    return grid_of(chain([[*header]], rows), noun, name, first=0)


def _beside(data: Map, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The single values in a map, and in one of its maps that holds remarks, such as "metadata"."""
    for key, value in data.items():
        if isinstance(value, dict) and heading(key).is_only("remarks") and depth < _DEEPEST:
            yield from _beside(value, depth + 1)
        elif not isinstance(value, list | dict) and value is not None:
            yield key, value


def _is_constant(key: str, text: str) -> bool:
    return (quantity_of(key) in _CONSTANTS and is_number(text)) or heading(key).is_only("unit")


def _is_flat(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(item, list | dict) for item in value)


def _array(value: Any) -> Any:
    """Numbers in a box, with NaN for null. None for anything else."""
    try:
        array = np.array(value, object)  # as text, each would take the room of the longest
        kinds = set(map(type, array.ravel()))
        could_be = kinds != {bool} and (str not in kinds or array.ndim > 1 or type(None) in kinds)
        return array.astype(float) if could_be and array.size and value is not None else None
    except (TypeError, ValueError, OverflowError):
        return None


def _labels(data: Map, side: str) -> Sequence[Any]:
    """The list of one side's states. A single word, such as "HVDA", has one letter for each."""
    for key in sorted(data, key=lambda key: -heading(key).rank(side)):
        words = heading(key)
        named = words.sides == [side] or (words.is_only("state") and (side == "prepare" or "label" in key.lower()))
        if named and (_is_flat(data[key]) or isinstance(data[key], str)) and not quantity_of(key):
            check_columns(len(data[key]))
            return list(data[key])
    return []


def _labelled_cells(data: Map, hints: Hints) -> Iterator[Map]:
    """The records in {"H": {"V": 103, ...}, ...} or {"HV": 103, ...}. A cell may be a list of repeats, or a map."""

    def is_labelled(value: Any) -> bool:
        keys = [key for key in value if not key.isdigit()] or value if isinstance(value, dict) else ()
        return sum(map(hints.is_state, keys)) > len(keys) / 2 and not {"2", "3"} <= value.keys()

    rows = data if is_labelled(data) else {key: data[key] for key in data if basis_labels(key) and not key.isdigit()}
    if rows and all(map(is_labelled, rows.values())):
        cells = [({"outer key": s, "inner key": m}, value) for s, row in rows.items() for m, value in row.items()]
    else:
        rows = {key: value for key, value in data.items() if hints.two_labels(key)}
        if sum(not key.isdigit() or len(data) <= 16 for key in rows) < 4:
            return
        cells = [({"key": key}, value) for key, value in rows.items()]
    rest = {key: value for key, value in data.items() if key not in rows}
    if any(isinstance(value, list) for value in rest.values()):  # columns of a log, beside its times
        return
    check_cells(len(rest) * sum(len(value) if isinstance(value, list) else 1 for _, value in cells))
    for labels, value in cells:
        for repeat in value if isinstance(value, list) else [value]:
            yield labels | rest | (repeat if isinstance(repeat, dict) else {"value": repeat})


def _from_records(records: Sequence[Map], hints: Hints, name: str, noun: str = "record") -> Grid:
    keys: Map = {}
    for key, _ in chain.from_iterable(map(_flattened, records)):
        if key not in keys:
            keys[key] = None
            check_columns(len(keys))
            hints.laid_out.add(len(records))
    rows = ([*(keys | dict(_flattened(record))).values()] for record in records)
    return _headed(keys, rows, noun, name)


def _flattened(record: dict[Any, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict | list) and depth < 2:
            inner = value if isinstance(value, dict) else dict(enumerate(value))
            yield from _flattened(inner, clipped(f"{prefix}{key} "), depth + 1)
        else:
            yield f"{prefix}{key}", quoted(value) if isinstance(value, dict | list) else value


def _from_arrays(arrays: Map, sides: list[Sequence[Any]], hints: Hints, name: str, is_turned: bool = False) -> Grid:
    """Tidy rows from arrays[prepare, measure], or stacks of those, and from what is given for whole rows of them.

    The file may say that its arrays are turned, with the projectors down.
    """
    states_across = hints.transpose != is_turned
    across, down = sides if states_across else sides[::-1]
    shape = len(down), len(across)
    stacks = {key: stack for key, array in arrays.items() if (stack := _stack(array, shape)) is not None}
    if not stacks:
        found = ", ".join(f"{quoted(key)} is {array.shape}" for key, array in arrays.items() if array.ndim > 1)
        raise InputError(f"the counts must be {shape[0]} rows of {shape[1]} numbers, but {found}; see --transpose")
    repeats = max(map(len, stacks.values()))
    unused = [key for key, array in arrays.items() if key not in stacks and array.ndim > bool(quantity_of(key))]
    if len(stacks) == 1 and not quantity_of(key := next(iter(stacks))) and "counts" not in hints.columns:
        stacks = {f"counts ({key})": stacks[key]}
    columns = {key: stack for key, stack in stacks.items() if len(stack) in (1, repeats)}
    for key, array in arrays.items():
        if array.ndim == 1 and (role := quantity_of(key)):
            columns[key] = array.reshape(_axis(key, role, array, (repeats, *shape), states_across))
    hints.laid_out.add(repeats * len(down) * len(across) * (len(SIDES) + len(columns)))
    # The headings take no notice of --transpose, which exchanges the two sides of any table later.
    cells = np.broadcast_arrays(np.array(down, object)[:, None], np.array(across, object), *columns.values())
    rows = zip(*(each.ravel().tolist() for each in cells), strict=True)
    header = [*SIDES[:: -1 if is_turned else 1], *columns]
    return replace(_headed(header, rows, "entry", name), unused=unused, layout="array")


def _stack(array: Any, shape: tuple[int, int]) -> Any:
    """[repeats, *shape], if the array is one such matrix or several, along whichever axis."""
    arrays = [array.transpose(np.roll(range(3), k)) for k in range(3)] if array.ndim == 3 else [array[None]]
    return next((each for each in arrays if each.shape[1:] == shape), None)


def _axis(key: str, role: str, array: Any, sizes: tuple[int, int, int], states_across: bool) -> list[int]:
    """The shape in which a list goes with [repeats, down, across]."""
    fitting = [axis for axis in range(3) if sizes[axis] == array.size]
    # A background belongs to a detector, and a time to a repeat. Anything else must be told by its length.
    usual = {"background": 1 if states_across else 2, "time": 0}.get(role)
    if array.size > 1 and usual not in fitting and len(fitting) != 1 and (not fitting or np.ptp(array)):
        raise InputError(f"it is not clear to which cells {quoted(key)} belongs; give it the shape of the counts")
    axis = usual if usual in fitting else fitting[0] if fitting else 0
    return [array.size if i == axis else 1 for i in range(3)]
