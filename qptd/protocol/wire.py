"""Bytes to maps and back."""

import io
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import msgpack
import numpy as np

from qptd.arrays import Complex
from qptd.errors import InputError, quoted
from qptd.protocol.figures import Matrix

VERSION = 1
LARGEST_FRAME = 1 << 20  # ZeroMQ drops the connection of a peer that sends more
INGEST = "tcp://127.0.0.1:5555"
PUBLISH = "tcp://127.0.0.1:5556"
CONTROLLER = "tcp://127.0.0.1:5557"
HTTP = "127.0.0.1:9555"
_MOST_ENTRIES = 10_000  # of a map that has to be read entry by entry, which would hold the daemon up
_FAULTS = (ValueError, TypeError, msgpack.UnpackException)

Message = dict[str, Any]


def topic(link: str) -> bytes:
    return f"chi/{link}/".encode()


def pack(message: Mapping[str, Any]) -> bytes:
    return msgpack.packb(message, unicode_errors="surrogatepass")  # JSON can hold half of a surrogate pair


class Unreadable:
    """Stands for a value that cannot be decoded. It does harm only under a key that is needed."""

    def __init__(self, words: str) -> None:
        self._words = words

    def __repr__(self) -> str:
        return self._words


def unpack(frame: bytes) -> Any:
    try:
        return _unpack_whole(frame)
    except _FAULTS:
        try:
            return _unpack_by_entry(frame)
        except InputError:
            raise
        except _FAULTS as error:
            cause = "it is nested too deeply" if isinstance(error, msgpack.StackError) else str(error)[:80]
            hint = " (it looks like JSON)" if frame.lstrip()[:1] == b"{" else ""
            raise InputError(f"not a msgpack map{hint}: {cause or 'bad format'}") from None


def split(frames: bytes) -> Iterator[bytes]:
    """Values that were packed one after the other, each still packed."""
    reader, start = msgpack.Unpacker(max_buffer_size=len(frames)), 0
    reader.feed(frames)
    while start < len(frames):
        reader.skip()
        yield frames[start : (start := reader.tell())]


def _unpack_whole(packed: bytes) -> Any:
    return msgpack.unpackb(packed, object_pairs_hook=_marking_repeats, max_ext_len=0)


def _unpack_by_entry(frame: bytes) -> Message:
    """Slower, but a sender's own keys may then hold whatever msgpack can."""
    if next(split(frame), None) != frame:
        raise ValueError("more follows its end" if frame else "it is empty")
    header = msgpack.Unpacker(io.BytesIO(frame))
    if (entries := header.read_map_header()) > _MOST_ENTRIES:
        raise InputError(f"a map with unusual keys or values may have {_MOST_ENTRIES:,} keys, and not {entries:,}")
    parts = list(map(_unpack_part, split(frame[header.tell() :])))
    pairs = zip(parts[::2], parts[1::2], strict=True)
    return _marking_repeats([(key, value) for key, value in pairs if isinstance(key, str | bytes)])


def _unpack_part(packed: bytes) -> Any:
    try:
        return _unpack_whole(packed)
    except UnicodeDecodeError:
        return Unreadable("text that is not UTF-8")
    except _FAULTS as error:
        is_key = "map key" in str(error)
        return Unreadable("a map whose keys are not text" if is_key else "a msgpack timestamp or other extension")


def _marking_repeats(pairs: list[tuple[Any, Any]]) -> Message:
    """A map in which a key that is given twice has no value to use."""
    message = dict(pairs)
    if len(message) < len(pairs):
        repeats = (key for key, count in Counter(key for key, _ in pairs).items() if count > 1)
        message |= dict.fromkeys(repeats, Unreadable("given twice"))
    return message


def unique_keys(pairs: list[tuple[Any, Any]]) -> Message:
    message = dict(pairs)
    if len(message) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the key {quoted(key)} is given twice")
            seen.add(key)
    return message


def encode_matrix(matrix: Complex) -> Matrix:
    return {"re": matrix.real.tolist(), "im": matrix.imag.tolist()}


def decode_matrix(encoded: Mapping[str, Any]) -> Complex:
    return np.array(encoded["re"]) + 1j * np.array(encoded["im"])
