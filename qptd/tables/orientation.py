"""Whether a matrix has its states down the side, as is usual, or across."""

import re
from collections.abc import Sequence

from qptd.tables.grid import Row
from qptd.tables.vocabulary import clipped, heading, opposite

_WORDS = 200  # of a title that are looked at. Between spaces, each is a cell.
_DOWN = re.compile(r"↓|\brows?\b|\bdown\b", re.IGNORECASE)
_ACROSS = re.compile(r"→|->|\bcol(umn)?s?\b|\bacross\b", re.IGNORECASE)
_INDICES = re.compile(r"\w\[(\w+)(?:\]\[|, ?)(\w+)\]")  # counts[output][input]
_PARTS = re.compile(
    r"[\\/,;|]|\. |(?<=[↓→]) |\b(?:and|vs|x)\b|×|(?=\b(?:rows?|col(?:umn)?s?) ?(?:[:=]|are\b))", re.IGNORECASE
)


def side_down(corner: str, beside: Sequence[str], over: Sequence[str], titles: Sequence[Row]) -> str | None:
    """The side that the rows stand for, if any heading says.

    Args:
        corner: the heading of the rows' labels.
        beside, over: other words that belong to the rows, and to the columns.
        titles: the rows above the header.
    """
    for text in (corner, *(clipped(" ".join(row[:_WORDS])) for row in reversed(titles))):
        if (indices := _INDICES.search(text)) and _side(indices[2]) and (side := _side(indices[1])):
            return side
        for part in _PARTS.split(text):  # "rows: analyser", "input →"
            sides, down, across = heading(part).sides, _DOWN.search(part), _ACROSS.search(part)
            if len(sides) == 1 and bool(down) != bool(across) and heading(part).names(sides[0]):
                return sides[0] if down else opposite(sides[0])
    if side := next(filter(None, map(_side, beside)), None):
        return side
    if side := next(filter(None, map(_side, over)), None):
        return opposite(side)
    first, *others = re.split(r"[\\/|×]|→|->|\b(?:vs|x)\b", corner)  # rows\columns
    if side := _side(first) or next((opposite(side) for side in map(_side, others) if side), None):
        return side
    # A heading on the line above belongs to the columns. Of two, the first is the corner's.
    above = [cell for cell in titles[-1] if cell] if titles else []
    side = _side(" ".join(above)) or (_side(above[-1]) if len(above) == 2 else None)
    return side and opposite(side)


def _side(text: str) -> str | None:
    """The side that a heading names, if it says no more. "Measured counts" and "Run 2" name none."""
    words = heading(text)
    if len(words.sides) != 1 or words.is_numbered or not words.names(words.sides[0]):
        return None
    return words.sides[0] if words.is_only(words.sides[0], "state", "basis") else None
