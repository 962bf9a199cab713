"""The names that laboratories give to states, and to the columns of a table."""

import re
import unicodedata
from collections.abc import Collection

_LETTERS = {
    "H": "h 0 z+ +z zp horizontal",
    "V": "v 1 z- -z zm vertical",
    "D": "d + x+ +x xp p +45 45 diagonal plus",
    "A": "a - x- -x xm m -45 135 antidiagonal anti-diagonal minus",
    "R": "r right rcp +i i+ i y+ +y yp",
    "L": "l left lcp -i i- y- -y ym",
}
_MEANING = {alias: letter for letter, aliases in _LETTERS.items() for alias in aliases.split()}
_CIRCULAR = {"r": "l", "l": "r", "right": "left", "left": "right", "rcp": "lcp", "lcp": "rcp"}  # a matter of convention
_STYLES = [r"[+-][xyz]", r"[xyz][+\-pm]|[+-]i|[hvdarl01+-]"]  # of labels that run several qubits together

_COLUMNS = {
    "prepare": "prepare prepared prep preparation preparedstate prepstate "
    "input inputstate statein in state probe alice",
    "measure": "measure measured meas measurement measuredstate measstate projector projection proj effect analyzer "
    "analyser output outputstate stateout out outcome detector bob",
    "counts": "counts count clicks detections coincidences coincidence coinc hits events photons successes "
    "reading readings signal intensity power voltage value n",
    "trials": "trials shots ntrials nshots total totals attempts pulses",
}
_WEAK = {"total", "totals", "n", "value", "state", "in", "out", "outcome", "detector", "power", "intensity"}
_ROLE = {alias: role for role, aliases in _COLUMNS.items() for alias in aliases.split()}


def plain(text: str) -> str:
    """Without the differences that one cannot see."""
    text = unicodedata.normalize("NFKC", text).translate(
        {0x2212: "-", 0x2013: "-", 0x2014: "-", 0x2011: "-", 0x2010: "-"}
    )
    return " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split()).strip("'\"‘’“” ")


def label(text: str, own: Collection[str] = (), swap: bool = False) -> str | None:
    """One of the user's own names, or else the letters that the text stands for. None if it is neither."""
    text = plain(text)
    if matches := [name for name in own if name == text] or [name for name in own if name.lower() == text.lower()]:
        text = matches[0]
        if not swap or text.lower() not in _CIRCULAR:
            return text
    text = re.sub(r"^([01])[.,]0+$", r"\1", re.sub(r"[|<>⟩⟨〉〈()°]", " ", text.lower()).strip())
    parts: list[str] = []
    for word in re.split(r"[\s,;_⊗*/]+", text):
        style = next((style for style in _STYLES if re.fullmatch(f"(?:{style})+", word)), None)
        if word not in _MEANING and style is None:
            return None
        parts += [word] if word in _MEANING or style is None else re.findall(style, word)
    return "".join(_MEANING[_CIRCULAR.get(part, part) if swap else part] for part in parts)


def column_role(heading: str) -> tuple[str, int] | None:
    """What a column holds, and how sure that is: 2 for qptd's own name, 0 for a word with other meanings too."""
    word = re.sub(r"\(.*?\)|\[.*?\]|[^a-z0-9]", "", plain(heading).lower())
    if (role := _ROLE.get(word)) is None:
        return None
    return role, 2 if word == role else 0 if word in _WEAK else 1
