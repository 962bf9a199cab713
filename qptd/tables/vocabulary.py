"""What the words of a heading mean. The words themselves are in synonyms.toml."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files
from typing import NamedTuple

_SYNONYMS = tomllib.loads(files(__package__).joinpath("synonyms.toml").read_text("utf-8"))


def meanings(table: str) -> dict[str, str]:
    """One table of the synonyms, from each word to the key under which it stands."""
    return {word: key for key, words in _SYNONYMS[table].items() for word in words.split()}


class Unit(NamedTuple):
    kind: str  # counts, rate, probability, reading, decibel, time or angle
    scale: float = 1.0
    name: str = ""  # as it was written; empty if the words only imply it


UNITS = {word: Unit(kind, scale, word) for kind, units in _SYNONYMS["units"].items() for word, scale in units.items()}
ZONES = {name: 3600 * int(hours) for name, hours in meanings("zones").items()}
SUMS = meanings("margins")
CLEARLY = 3  # the rank of a word that names a side beyond doubt
SIDES = ("prepare", "measure")
STOKES = ("S0", "S1", "S2", "S3")
_LONGEST = 1000  # characters of a cell that are looked at. No number, label or heading comes near it.

_IMPLIED = meanings("implied")
_RANKS = {
    kind: {word: len(lines) - i for i, line in enumerate(lines) for word in line.split()}
    for kind, lines in _SYNONYMS["headings"].items()
}
COINCIDENCES, COUNTS = _RANKS["counts"]["coincidences"], _RANKS["counts"]["counts"]
TIMESTAMP = _RANKS["time"]["timestamp"]
_KNOWN = {word for ranks in _RANKS.values() for word in ranks} | UNITS.keys()
_DASHES = dict.fromkeys([0x2212, 0x2013, 0x2014, 0x2011, 0x2010], "-")
_BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
_PER_SECOND = re.compile(r"(?:\b(?:1|counts?|cts|c)\s*)?(?:/|(?<![a-z])per[\s_]*)\s*s(?:ec|econd)?\b|\bs\^?-1\b", re.I)
_SPAN = re.compile(r"(?<![\d.,])([0-9]+(?:\.[0-9]+)?) ?(ms|min|seconds|sec|s)(?![a-z])")
_WORD = re.compile(r"dB[mW]?|[kM]?Hz|[munp][WVA](?![a-z])|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[%°]|[^\W\d_]+")


def opposite(side: str) -> str:
    return SIDES[1 - SIDES.index(side)]


def clipped(text: str) -> str:
    """Short enough for any search in it to be quick."""
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "…"


@lru_cache(4096)
def plain(text: str) -> str:
    """Without the differences that one cannot see."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", clipped(text)).translate(_DASHES | {0x03BC: "u"})  # and µW is uW
        text = "".join(character for character in text if unicodedata.category(character) != "Cf")
    return " ".join(text.split()).strip("'\"‘’“” ")


@lru_cache(4096)
def unit_named(text: str) -> Unit | None:
    unit = UNITS.get(_PER_SECOND.sub("hz", plain(text)).lower().replace(".", "").replace(" ", ""))
    return unit._replace(name=plain(text)) if unit and text != "NA" else None


@dataclass(frozen=True)
class Heading:
    """The words of a column's heading, a title or a key. Brackets only give a unit, or say "subtracted"."""

    words: tuple[str, ...]
    unit: Unit | None
    seconds: float | None = None  # as in "counts in 10 s"

    def rank(self, *kinds: str) -> int:
        """How surely it names any of these kinds of [headings]: 0 for not at all."""
        return max((_RANKS[kind].get(word, 0) for kind in kinds for word in self.words), default=0)

    def names(self, kind: str) -> bool:
        """Whether it has more than a hint of a kind: a word from above the last of that kind's lines."""
        return self.rank(kind) > 1

    @property
    def unknown(self) -> int:
        return sum(word not in _KNOWN and not word.isdigit() for word in self.words)

    @property
    def is_numbered(self) -> bool:
        return any(map(str.isdigit, self.words))

    @property
    def sides(self) -> list[str]:
        """Those that it names, in its own order. A mere "in" or "2" only counts if there is no better word."""
        least = min(CLEARLY, self.rank(*SIDES) or 1)
        return [*dict.fromkeys(side for word in self.words for side in SIDES if _RANKS[side].get(word, 0) >= least)]

    def is_only(self, *kinds: str) -> bool:
        """Whether it has words, and all of them are of these kinds."""
        known = [_RANKS[kind] for kind in (*kinds, "filler")]
        return bool(self.words) and all(any(word in ranks for ranks in known) for word in self.words)


@lru_cache(4096)
def heading(text: str) -> Heading:
    text = plain(text[:200])
    unit = next(filter(None, (unit_named("".join(inside)) for inside in _BRACKETS.findall(text))), None)
    outside = re.sub(r"(?i)(?<=[a-z])dbm\b", " dBm", _BRACKETS.sub(" ", text))
    if _PER_SECOND.search(outside):
        unit = unit or Unit("rate", 1.0, "1/s")
    written = _WORD.findall(re.sub(r"(?i)(/|(?<![a-z])per[\s_]*)\s*s(ec|econd)?\b", " ", outside))
    words = [part for word in written for part in _taken_apart(word.lower())]
    for i, word in enumerate(written):
        # A lone letter is more often a name, as in "counts A", and after a number a unit only measures that number.
        is_clear = len(word) > 1 or word in "%°" or (i == len(written) - 1 > 0 and word in "sW")
        if is_clear and word.lower() != "counts" and not (i and written[i - 1].isdigit()):
            unit = unit or unit_named(word)
    inside = re.findall("[a-z]+", " ".join(map("".join, _BRACKETS.findall(text))).lower())
    words += [word for word in inside if word in _RANKS["net"] and "not" not in inside]
    implied = next((Unit(_IMPLIED[word]) for word in words if word in _IMPLIED), None)
    span = _SPAN.search(text)
    return Heading(tuple(words), unit or implied, float(span[1]) * UNITS[span[2]].scale or None if span else None)


def _taken_apart(word: str) -> list[str]:
    """Two words that were run together, as in "inputstate" and "nshots"."""
    if word not in _KNOWN:
        for cut in range(1, len(word) - 1):
            first, second = word[:cut], word[cut:]
            if first in _KNOWN and second in _KNOWN and (first == "n" or (cut > 1 and len(word) > 5)):
                return [first, second]
    return [word]


@lru_cache(4096)
def quantity_of(text: str) -> str | None:
    """What a column of numbers under this heading holds: a role, "drive", "aside", or None for an unknown word."""
    words = heading(re.split(r"(?i)(?<![a-z])per(?![a-z])(?![\s_]*s)", text)[0])  # counts per trigger are counts
    counts = words.rank("counts")
    is_light = words.unit is not None and words.unit.kind in ("reading", "decibel")
    tests = {
        "aside": words.rank("aside"),
        "duration": words.rank("duration"),
        "start": words.rank("start"),
        "time": words.names("time") or (words.rank("time") and not counts),
        "date": words.rank("date"),
        "dop": words.rank("dop") or words.words[:2] == ("degree", "of"),
        "other_port": words.rank("other_port"),
        "background": (words.names("background") and not words.rank("net"))
        or (words.rank("background") and words.is_only("background", "counts")),
        "heralds": (words.rank("heralds") and counts < COINCIDENCES) or (is_light and words.rank("monitored")),
        "trials": words.names("trials") or words.is_only("trials"),
        "drive": words.rank("drive") and (words.is_numbered or words.rank("before", "after") or not counts),
        "counts": counts or is_light or words.rank("net") or (words.rank("repeat") and words.is_numbered),
    }
    return next((quantity for quantity, holds in tests.items() if holds), None)
