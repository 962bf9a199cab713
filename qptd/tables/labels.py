"""The names that laboratories give to states: words, polariser angles, a basis with a bit, and two labels in one."""

import re
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from math import cos, radians, sin
from typing import Any

from qptd.tables.vocabulary import heading, meanings, plain

_HANDED, _BASES, _OUTCOMES = meanings("handed"), meanings("bases"), meanings("outcomes")
_STATES = meanings("states") | _HANDED
_MIRRORED = {"R": "L", "L": "R"}
_STYLES = [r"[+-][xyz]", r"[xyz][+\-pm01]|[+-]i|[hvdarl01+-]"]  # of labels that run several qubits together
_LINEAR = {0.0: "H", 45: "D", 90: "V", 135: "A"}
_BETWEEN = re.compile(r"\s*(?:->|=>|→|\bto\b|[-_/,;:>])\s*|\s+")
_ANGLE_STEP = 2.5  # degrees. The usual settings (22.5, 30, 45) are multiples of it, and most counts are not.
_LEAST_ANGLE = 20  # degrees. A polariser that never turns so far does no tomography, so such numbers are a code.
_LONGEST = 80  # characters of a label; longer text is not looked into


def label(text: str, own: Collection[str] = (), swap: bool = False) -> str | None:
    """One of the user's own names, or else the letters that the text stands for. None if it is neither."""
    text = plain(text)
    if matches := [text] if text in own else [name for name in own if name.lower() == text.lower()]:
        text = matches[0]
        if not swap or text.lower() not in _HANDED:
            return text
    return _letters(text.lower(), swap) if len(text) <= _LONGEST else None


@lru_cache(4096)
def _letters(text: str, swap: bool) -> str | None:
    text = _as_whole(re.sub(r"[|<>⟩⟨〉〈()°]", " ", text).strip())
    text = re.sub(r"^([xyz])[\s_]([+\-01])$", r"\1\2", re.sub(r"anti\s+", "anti", text))
    parts: list[str] = []
    for word in re.split(r"[\s,;_⊗*/]+|-(?=pol|circ)", text):
        if word in _STATES:
            parts.append(word)
        elif style := next((style for style in _STYLES if re.fullmatch(f"(?:{style})+", word)), None):
            parts += re.findall(style, word)
        elif not (word.isalpha() and heading(word).is_only("state")):  # as in "right circular" and "H-pol"
            return None
    return "".join(_MIRRORED[_STATES[part]] if swap and part in _HANDED else _STATES[part] for part in parts) or None


def _as_whole(text: str) -> str:
    """A program that saves only floats writes the bit 1 as 1.0, or as 1.000e+00."""
    return re.sub(r"(?i)^([+-]?\d)(\.0*(e\+?0+)?|,00+)$", r"\1", text)


@lru_cache(4096)
def angle(text: str) -> float | None:
    """The number in "22.5", "22,5°" or "22.5 deg"."""
    with suppress(ValueError):
        degrees = float(re.sub(r"\s*(°|º|o|deg(rees)?)$", "", plain(text).lower()).replace(",", "."))
        return degrees if abs(degrees) <= 360 else None
    return None


def is_state(text: str, own: Collection[str] = ()) -> bool:
    """Whether it is a label, or an angle at which a polariser is likely to stand."""
    return label(text, own) is not None or ((degrees := angle(text)) is not None and degrees % _ANGLE_STEP == 0)


def are_angles(texts: Collection[str]) -> bool:
    """Whether the numbers among these labels are degrees. 0 to 3 would be a code, and 00 to 11 two qubits."""
    angles = {text: degrees for text in texts if (degrees := angle(text)) is not None}
    are_bits = all(re.fullmatch("[01]+", _as_whole(text)) for text in angles)
    return not are_bits and max(map(abs, angles.values())) >= _LEAST_ANGLE


def polariser(degrees: float) -> tuple[str, Any]:
    """The name and the ket of linear polarisation at an angle from H towards D."""
    degrees = round(degrees, 1) % 180
    if name := _LINEAR.get(degrees):
        return name, name
    return f"{degrees:g}°", [cos(radians(degrees)), sin(radians(degrees))]


def basis_labels(text: str) -> list[list[str]] | None:
    """For each qubit of a basis such as "X", "H/V" or "ZY", the labels of its outcomes 0 and 1."""
    word = re.sub(r"basis|sigma|σ|[\s/_,()'⊗]|(?<=[a-z])-(?=[a-z])", "", _as_whole(plain(text).lower()))
    letters = [word] if word in _BASES else list(word) if re.fullmatch("[xyz]+", word) else []
    return [_BASES[letter].split() for letter in letters] or None


def outcome_bits(texts: Collection[str]) -> dict[str, str] | None:
    """The bits, one for each qubit, that each of a column's values stands for. None unless all are outcomes."""
    words = {text: re.sub("[ ,]", "", _as_whole(plain(text).lower())) for text in texts}
    seen = set(words.values())
    # 1 is the first outcome beside the eigenvalue −1, and beside a port 2.
    known = _OUTCOMES | ({"1": "0"} if "-1" in seen else {"1": "0", "2": "1"} if seen == {"1", "2"} else {})
    if not all(word in known or re.fullmatch("[01+-]+", word) for word in seen):
        return None
    return {text: known.get(word) or "".join(_OUTCOMES[bit] for bit in word) for text, word in words.items()}


@lru_cache(4096)
def in_basis(basis: str, bits: str) -> str:
    """The label of one outcome of a basis, or else words that are no label."""
    if not (qubits := basis_labels(basis)) or len(bits) > len(qubits):
        return f"{bits} in the basis {basis}"
    return ",".join(labels[int(bit)] for labels, bit in zip(qubits, bits.zfill(len(qubits)), strict=True))


def two_labels(text: str, own: Collection[str]) -> tuple[str, str] | None:
    """The halves of a joined label, such as "HV", "H→V" or "0/90"."""
    text = plain(text).strip("()[]{} ").replace("'", "")
    if len(text) > _LONGEST:
        return None
    # An amplitude ⟨out|in⟩, a probability P(out|in) and a backward arrow have the input last.
    if backward := re.fullmatch(r"\|?[<⟨](.+?)\|(.+?)[>⟩](?:\|\^?2)?|[Pp]\((.+?)\|(.+?)|(.+?) ?(?:<-|←) ?(.+)", text):
        out, sent = filter(None, backward.groups())
        return (sent, out) if is_state(out, own) and is_state(sent, own) else None
    for mark in _BETWEEN.finditer(text):
        first, second = text[: mark.start()], text[mark.end() :]
        if is_state(first, own) and is_state(second, own):
            # Halves of unequal length are a wrong cut, as between the minus signs of "+--+".
            sizes = [len(name) for half in (first, second) if half not in own and (name := label(half))]
            if len(set(sizes)) < 2:
                return first, second
    if (letters := label(text)) is None or len(letters) % 2:
        return None
    return letters[: len(letters) // 2], letters[len(letters) // 2 :]


def label_in_cell(text: str, own: Collection[str]) -> tuple[str, str]:
    """A cell such as "input H" as its label and the word for its side. Any other text is all label."""
    found = None if is_state(text, own) else label_in_heading(text, own)
    return found if found and heading(found[1]).is_only("prepare", "measure", "state") else (text, "")


def label_in_heading(text: str, own: Collection[str]) -> tuple[str, str] | None:
    """A heading such as "C_HV", "input D" or "R (Hz)" as its label and the rest."""
    if label(text := plain(text), own) in own:
        return text, ""
    # C, N, P and I before a label stand for counts, probability and intensity, though P and I are labels too.
    if prefixed := re.fullmatch(r"(?i)(cc?|n)([hvdarl]{2,}|[01]+|[+-])|([pi])[_(]([hvdarl]+)\)?", text):
        return prefixed[2] or prefixed[4], prefixed[1] or prefixed[3]
    if re.fullmatch(r"(?i)v[\s_]?\d+", text):  # a voltage
        return None
    if text.lower() in _OUTCOMES and len(text) > 1 and not is_state(text, own):  # "transmitted" and "reflected"
        return _OUTCOMES[text.lower()], ""
    if is_state(text, own) or two_labels(text, own):
        return text, ""
    pieces = [piece for piece in re.split(r"[\s_:=]+|(?=[(\[])|(?<=[a-z]{2})[-.](?=[A-Z])", text) if piece]
    rest = [each for each in pieces if not is_state(each.strip("[]"), own) or (each[0] in "([" and heading(each).unit)]
    found = [each.strip("[]") for each in pieces if each not in rest]
    is_voltage = len(found) > 1 and found[0] in "vV" and found[-1].isdigit()
    return (" ".join(found), " ".join(rest)) if found and not is_voltage else None
