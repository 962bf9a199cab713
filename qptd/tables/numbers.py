"""Numbers as people write them. A mark that could mean two things is settled by the rest of the file, or refused."""

import re
from collections.abc import Sequence

from qptd.errors import InputError
from qptd.tables.labels import plain

_BLANK = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--"}
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?")
_OTHER = {".": ",", ",": "."}


def _bare(text: str) -> str:
    return re.sub(r"(?<=\d)[ '’_](?=\d{3}(?!\d))", "", plain(text).lower())


def is_blank(text: str) -> bool:
    return plain(text).lower() in _BLANK


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_bare(text)))


def _could_group(digits: str, mark: str) -> bool:
    """Whether `mark` may separate thousands here."""
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}(\{_OTHER[mark]}\d*)?", digits))


def decimal_mark(cells: Sequence[tuple[str, str]], delimiter: str) -> str:
    """ "." or ",", from cells given as (where, text)."""
    evidence: dict[str, tuple[str, str]] = {}
    doubtful, whole = [], False
    for where, text in cells:
        digits = _bare(text)
        if not (marks := re.findall("[.,]", digits)) or not is_number(text):
            whole = whole or is_number(text)
        elif len(set(marks)) == 2 or not _could_group(digits, marks[0]):
            evidence.setdefault(marks[-1], (where, text))
        elif len(marks) > 1:
            evidence.setdefault(_OTHER[marks[0]], (where, text))
        else:
            doubtful.append((where, text, marks[0]))
    if len(evidence) == 2:
        (where, text), (other_place, other) = evidence.values()
        raise InputError(f"{other_place}: {other!r} and {text!r} ({where}) do not use the same decimal mark")
    if evidence:
        return next(iter(evidence))
    for where, text, mark in doubtful:
        if mark == "," or delimiter == ";" or (whole and delimiter != ","):
            raise InputError(
                f"{where}: the {mark!r} in {text!r} may mark thousands or decimals; say which with --decimal"
            )
    return "."


def read_number(text: str, mark: str, where: str) -> float:
    digits = _bare(text)
    if (
        is_number(text)
        and (_OTHER[mark] not in digits or _could_group(digits, _OTHER[mark]))
        and digits.count(mark) < 2
    ):
        return float(digits.replace(_OTHER[mark], "").replace(mark, "."))
    raise InputError(f"{where}: {text.strip()[:40]!r} is not a number")
