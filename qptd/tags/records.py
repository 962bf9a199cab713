"""Binary records of a stated layout."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qptd.errors import InputError, quoted

_BLOCK = 1 << 20  # bytes at most
LONGEST_RECORD = 4096  # bytes. A tagger's own have 4 to 16.


def parse_layout(layout: str, needed: Sequence[str]) -> np.dtype[Any]:
    """From fields such as "time:int64,channel:>u2,pad:6", where a bare number is so many bytes to pass over."""
    found: dict[str, tuple[np.dtype[Any], int]] = {}
    size = 0
    for field in layout.split(","):
        name, _, kind = (part.strip() for part in field.replace("=", ":").partition(":"))
        try:
            form = np.dtype(f"V{kind}" if kind.isdigit() else kind)
        except (TypeError, ValueError, SyntaxError):
            raise InputError(f"--layout: {quoted(field)} is not a name and a NumPy type, such as time:int64") from None
        if name in needed:
            if name in found or form.kind not in ("iuf" if name == "time" else "iu"):
                raise InputError(f"--layout must have {name} once, as an integer type such as int64 or uint8")
            found[name] = form if kind.startswith(">") else form.newbyteorder("<"), size
        size += form.itemsize
    if missing := [name for name in needed if name not in found]:
        raise InputError(f"--layout has no field {missing[0]}; it needs {', '.join(needed)}")
    if size > LONGEST_RECORD:
        raise InputError(f"--layout has records of {size} bytes, which is more than {LONGEST_RECORD}")
    forms, offsets = zip(*found.values(), strict=True)
    return np.dtype({"names": list(found), "formats": forms, "offsets": offsets, "itemsize": size})


def read_records(stream: Any, record: np.dtype[Any], skip: int = 0) -> Iterator[NDArray[Any]]:
    """Blocks of whole records, as soon as they come, after a header of `skip` bytes."""
    rest = b""
    while block := stream.read1(_BLOCK):
        block, skip = rest + block[skip:], max(skip - len(block), 0)
        records = np.frombuffer(block, record, len(block) // record.itemsize)
        rest = block[records.nbytes :]
        if len(records):
            yield records
    if rest:
        raise InputError(f"the last record is cut short: {len(rest)} of {record.itemsize} bytes")
