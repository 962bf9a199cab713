"""Raw tags from a file or a pipe, in whichever form it holds them."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qptd.errors import InputError
from qptd.tags.arrays import MAGIC, read_arrays
from qptd.tags.columns import SAMPLE, Tags
from qptd.tags.lines import PassedOver
from qptd.tags.records import parse_layout, read_records
from qptd.tags.text import read_text_tags
from qptd.text import File, Source


@dataclass(frozen=True)
class Input:
    """Where events come from, and how they are written. Most fields are options of `qptd bridge`."""

    path: File
    tick: float
    origin: float | None = None
    columns: Sequence[str] | None = None
    layout: str | None = None
    skip: int = 0
    binary: bool = False
    live: bool = False  # events come as they happen, so their dates can follow this computer's clock


def read_tags(
    source: Source, form: Input, channels: Collection[int], window: float, passed: PassedOver
) -> Iterator[Tags]:
    """Blocks that are not empty. If times have fractions, the first has enough of them to show their decimals.

    Args:
        channels: those that have a label, which help to tell the columns apart.
        window: the seconds that times must resolve.
    """
    is_array, resolution = source.stream.peek(8).startswith(MAGIC), window / form.tick
    if form.layout and is_array and not form.skip:
        raise InputError("this is a NumPy file, which states its own layout; leave out --layout")
    if form.layout:
        blocks = read_records(source.stream, parse_layout(form.layout, ("time", "channel")), form.skip)
        return (_tags(records["time"], records["channel"], resolution) for records in _with_sample(blocks))
    if is_array:
        return (_tags(*block, resolution) for block in read_arrays(source, channels, form.columns))
    return read_text_tags(source.stream, form.tick, channels, form.columns, passed)


def _with_sample(blocks: Iterable[NDArray[Any]]) -> Iterator[NDArray[Any]]:
    blocks, first = iter(blocks), []
    try:
        for block in blocks:
            first.append(block)
            if block["time"].dtype.kind != "f" or sum(map(len, first)) >= SAMPLE:
                break
    except (InputError, EOFError):
        yield from first
        raise
    if first:
        yield np.concatenate(first)
    yield from blocks


def _tags(times: NDArray[Any], channels: NDArray[Any], resolution: float) -> Tags:
    if channels.dtype.kind == "f":
        if not (sound := (np.abs(channels) < 2**31) & (channels == np.rint(channels))).all():
            raise InputError(f"{channels[~sound][0]} is not a channel; are the columns right?")
        channels = channels.astype(np.int64)
    if times.dtype.kind != "f":
        return Tags(times, channels)
    if not (sound := np.abs(times.astype(float)) < 2**63).all():
        raise InputError(f"{times[~sound][0]} is not a time; is the layout right?")
    if np.spacing(largest := np.abs(times).max()) > resolution:
        raise InputError(f"a {times.dtype.name} time of {largest:g} is too coarse for the window; save times as int64")
    return Tags.of_floats(times.astype(float), channels)
