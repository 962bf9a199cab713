"""Bytes to maps and back."""

from collections.abc import Mapping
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

Message = dict[str, Any]


def topic(link: str) -> bytes:
    return f"chi/{link}/".encode()


def pack(message: Mapping[str, Any]) -> bytes:
    return msgpack.packb(message)


def unpack(frame: bytes) -> Any:
    try:
        return msgpack.unpackb(frame, object_pairs_hook=unique_keys, max_ext_len=0, max_map_len=64)
    except InputError:
        raise
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        cause = "it is nested too deeply" if isinstance(error, msgpack.StackError) else str(error)[:80] or "bad format"
        hint = " (it looks like JSON)" if frame.lstrip()[:1] == b"{" else ""
        raise InputError(f"not a msgpack map{hint}: {cause}") from None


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
