"""Which of a log's columns drive which of a link's actuators."""

from dataclasses import replace
from itertools import chain

import numpy as np

from qptd.actuators.nominal import Actuators
from qptd.errors import InputError, listed, quoted
from qptd.protocol.stages import SIDES
from qptd.tables.entries import Entries
from qptd.tables.hints import Hints
from qptd.tables.vocabulary import heading

_ENDS = {"prepare": "before", "measure": "after"}


def drive_columns(entries: Entries, actuators: Actuators, hints: Hints) -> dict[str, list[str]]:
    """For each side with an actuator, the headings of its drives, in the order of its stages."""
    stages = {side: actuator.stages for side, actuator in zip(SIDES, actuators, strict=True) if actuator}
    named = {side: [c.name for c in each.members] for side in SIDES for each in entries.blocks[0].roles.of(side)}
    free = [name for name in entries.drives if name not in chain(*named.values())]
    found = {side: _by_number([name for name in free if _side_of(name) == side]) for side in stages} | named
    lacking = [side for side in stages if not found[side]]
    sideless = _by_number([name for name in free if not _side_of(name)])
    if len(sideless) == sum(stages[side] for side in lacking):  # they follow the light
        for side in lacking:
            found[side], sideless = sideless[: stages[side]], sideless[stages[side] :]
    for side, count in stages.items():
        if len(found[side]) != count and (names := found[side] or sideless):
            raise InputError(
                f"the actuator {side} the channel has {count} stages, but the columns of drives are "
                f"{listed(map(quoted, names), 12)}; name them with --column {side}=NAME,NAME,..."
            )
        if not found[side]:
            hints.note(f"no drives were found for the actuator {side} the channel; see --column {side}=NAME,NAME,...")
    chosen: dict[str, list[str]] = {side: found[side] for side in stages if found[side]}
    unused = [name for name in entries.drives if name not in chain(*chosen.values())]
    rows = np.unique(entries.row)
    if moving := [name for name in unused if len(np.unique(entries.drives[name][rows])) > 1]:
        hints.note(
            f"{listed(map(quoted, moving))} look like drives, and what they do is taken for the channel's doing; "
            "to learn it, give --config with an actuator for them"
        )
    return chosen


def _side_of(name: str) -> str | None:
    words = heading(name)
    if named := next((side for side in SIDES if words.rank(side)), None):
        return named
    ends = replace(words, words=tuple(word for word in words.words if not word.isdigit())).sides  # digits are stages
    return _ENDS[ends[0]] if len(ends) == 1 else None


def _by_number(names: list[str]) -> list[str]:
    """v1, v2, ... in that order. Headings that differ in more than a number keep the file's."""
    if len({tuple(word for word in heading(name).words if not word.isdecimal()) for name in names}) > 1:
        return names
    return sorted(names, key=lambda name: [int(word) for word in heading(name).words if word.isdecimal()])
