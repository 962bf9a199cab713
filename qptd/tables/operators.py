"""A JSON file of one's own states and effects: {"prepare": {name: entry, ...}, "measure": {...}}."""

import json
from typing import Any

from qptd.errors import InputError, listed
from qptd.protocol.wire import unique_keys
from qptd.text import File, file_name, read_text


def read_json(path: File) -> Any:
    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=unique_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file_name(path)} is not valid JSON: {error}") from None


def own_operators(path: File | None, effects: str | None = None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The named states and effects. A file may hold several sets of effects, of which `effects` picks one."""
    if not path:
        if effects:
            raise InputError("effects picks from a file of operators, but none was given")
        return {}, {}
    data = read_json(path)
    if not isinstance(data, dict) or not any(key == "prepare" or key.startswith("measure") for key in data):
        raise InputError(f'{file_name(path)} must be a map with the key "prepare", "measure" or both')
    sets = [key for key in data if key.startswith("measure")]
    usual = ["measure"] if "measure" in sets else sets
    chosen = [key for key in data if key in (effects, f"measure_{effects}")] if effects else usual
    if len(chosen) > 1 or (effects and not chosen):
        raise InputError(f"{file_name(path)} has the sets of effects {listed(sets)}; choose one with --effects")
    sides = data.get("prepare", {}), data[chosen[0]] if chosen else {}
    if not all(isinstance(side, dict) for side in sides):
        raise InputError(f"{file_name(path)}: states and effects must be maps from a name to a ket or a matrix")
    return sides
