"""Which column holds the times and which the channels, for text and arrays alike."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qptd.arrays import Index, Real
from qptd.errors import InputError

SAMPLE = 100  # rows from which the columns are told apart. A live pipe waits for them.
_FINEST = 1e-12  # seconds. No tagger resolves less, and 64 bits of it last for weeks.

_WORDS = {
    "channel": r"ch|chn|chs|chan\w*|det\w*|input|port|kanal|canal",
    "time": r"t|ts|ticks?|\w*time\w*|\w*stamps?|tags?|ps|ns|s|seconds|zeit",
}


@dataclass(frozen=True)
class Tags:
    """A block as it was read. A time is `whole + fraction` units, since no float holds 19 digits."""

    whole: Index
    channels: Index
    fraction: Real | None = None

    @classmethod
    def of_floats(cls, times: Real, channels: Index) -> "Tags":
        whole = np.floor(times)
        return cls(whole.astype(np.int64), channels, times - whole)

    def decimals(self, unit: float) -> int:
        """How many decimal places the times use, if their unit is so many seconds."""
        if self.fraction is None:
            return 0
        places = min(max(round(np.log10(unit / _FINEST)), 0), 12)
        digits = np.rint(self.fraction[:SAMPLE] * 10.0**places)
        return next(used for used in range(places + 1) if not (digits % 10.0 ** (places - used)).any())

    def ticks(self, decimals: int, zero: int) -> Index:
        """The times since `zero`, in units of 10^−decimals."""
        if not decimals and self.fraction is None:
            return self.whole
        if decimals and max(int(self.whole.max()) - zero, zero - int(self.whole.min())) * 10**decimals >= 2**62:
            raise InputError("the times span too much for their number of decimals; is --tick their unit in seconds?")
        ticks = (self.whole - zero) * 10**decimals
        return ticks if self.fraction is None else ticks + np.rint(self.fraction * 10.0**decimals).astype(np.int64)


def role_of(name: str) -> str | None:
    """Whether a column with this name holds the "time" or the "channel"."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    roles = [role for role, pattern in _WORDS.items() if any(re.fullmatch(pattern, word) for word in words)]
    return roles[0] if len(roles) == 1 else None


def choose_columns(
    names: Sequence[str], sample: Sequence[Real], channels: Collection[int], stated: Sequence[str] | None
) -> tuple[int, int]:
    """The places of the time and the channel: as stated, or else by the names, or else by the values.

    Args:
        names: from a header, or none.
        sample: the first values of each column, with NaN for what is not a number.
        channels: those that have a label.
    """
    if stated:
        if len(stated) > len(sample):
            raise InputError(f"--columns lists {len(stated)} columns, but there are {len(sample)}")
        return stated.index("time"), stated.index("channel")
    numeric = {place: values for place, values in enumerate(sample) if np.isfinite(values).mean() > 0.5}
    named = {role: [p for p in numeric if p < len(names) and role_of(names[p]) == role] for role in _WORDS}
    others = {place: values for place, values in numeric.items() if place not in named["channel"]}
    times = named["time"] if len(named["time"]) == 1 else _like_times(others, channels)
    others = {place: numeric[place] for place in named["channel"] or numeric if place not in times}
    candidates = list(others) if len(others) == 1 else _like_channels(others, channels)
    if len(times) != 1 or len(candidates) != 1:
        raise InputError(
            f"cannot tell which of the {len(sample)} columns is the time and which the channel; say so with --columns,"
            " as in time,channel or _,channel,time"
        )
    return times[0], candidates[0]


def _like_times(columns: Mapping[int, Real], channels: Collection[int]) -> list[int]:
    """Times mostly rise, and are not channel numbers, nor row numbers."""
    tests = (
        lambda values: np.count_nonzero(np.diff(values) > 0) >= (len(values) - 1) / 2,
        lambda values: not np.isin(values, list(channels)).all(),
        lambda values: len(np.unique(values)) > len(values) / 2,
        lambda values: (np.diff(values) != 1).any(),
    )
    places = list(columns)
    for test in tests:
        places = [place for place in places if test(columns[place])] or places
    return places


def _like_channels(columns: Mapping[int, Real], channels: Collection[int]) -> list[int]:
    """The most of the labelled channels, among values that repeat as row numbers do not."""
    scores = {
        place: (len(np.unique(values)) < len(values), int(np.isin(list(channels), values).sum()))
        for place, values in columns.items()
    }
    best = max(scores.values(), default=None)
    return [place for place, score in scores.items() if score == best]
