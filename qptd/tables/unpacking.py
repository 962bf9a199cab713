"""Unpacking a workbook, a NumPy file or a MATLAB file, in a process of its own whose memory is capped.

Their libraries allocate whatever a file claims to need, and calamine ends the process if that fails. A sheet with cells
at A1 and Z1000000 has 5 kB, and claims 800 MB.

This file is that process's program. So that it starts quickly, it imports nothing of `qptd.tables`.
"""

import io
import os
import pickle
import subprocess
import sys
import zipfile
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

from qptd.errors import InputError
from qptd.text import LARGEST_TABLE, MOST_CELLS

_MEMORY = 3 * LARGEST_TABLE  # bytes. A library holds a sheet as it found it, as a rectangle, and as Python's lists.
_REMEDY = "delete any stray cell far from the table and any other large sheet or array, or save the table as CSV"


def unpacked(kind: str, content: bytes) -> tuple[Any, list[str] | None]:
    """An array or a map of arrays; or for a workbook the rows of each sheet by its name, and those that are hidden."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-P", __file__, kind], input=content, capture_output=True, env=environment)
    if done.returncode:
        fault = f"is damaged or needs more than the limit of {_MEMORY / 1e6:g} MB to unpack"
        raise InputError(f"it begins like {kind}, but {fault}; {_REMEDY}")
    result = pickle.loads(done.stdout)  # written by `_main`, and never taken from the file
    if isinstance(result, InputError):
        raise result
    return result


def _main() -> None:
    result: Any
    try:
        result = _unpack(sys.stdin.buffer.read())
    except MemoryError:
        sys.exit(1)
    except Exception as error:  # each library has its own, for a damaged file
        if "limit exceeded" in str(error):  # calamine's own, which is higher
            sys.exit(1)
        damaged = InputError(f"it begins like {sys.argv[1]}, but cannot be read as one: {error}")
        result = error if isinstance(error, InputError) else damaged
    pickle.dump(result, sys.stdout.buffer)


def _unpack(content: bytes) -> tuple[Any, list[str] | None]:
    """Each library is imported before the cap is set, since what it needs for that depends on the machine."""
    if content.startswith(b"MATLAB"):
        from scipy.io import loadmat

        _cap_memory()
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
        return {name: value for name, value in variables.items() if not name.startswith("__")}, None
    is_zip = content.startswith(b"PK")
    if content.startswith(b"\x93NUMPY") or (is_zip and all(name.endswith(".npy") for name in _members(content))):
        import numpy as np

        _cap_memory()
        arrays = np.load(io.BytesIO(content), allow_pickle=False)
        return dict(arrays) if is_zip else arrays, None
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    _cap_memory()
    book, sheets, cells = CalamineWorkbook.from_filelike(io.BytesIO(content)), {}, 0
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        if (cells := cells + prod(last + 1 for last in sheet.end or ())) > MOST_CELLS:
            raise InputError(f"it has more than the limit of {MOST_CELLS:,} cells, counting empty ones; {_REMEDY}")
        sheets[name] = sheet.to_python(skip_empty_area=False)
    return sheets, [each.name for each in book.sheets_metadata if each.visible != SheetVisibleEnum.Visible]


def _cap_memory() -> None:
    """At `_MEMORY` more than it has now. Only Linux enforces it."""
    with suppress(ImportError, OSError, ValueError):  # the last is for a lower cap that is already there
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + _MEMORY
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))


def _members(content: bytes) -> list[str]:
    """Their size is checked by unzipping them, since the sizes that an archive states may be false."""
    archive, size = zipfile.ZipFile(io.BytesIO(content)), 0
    for member in archive.infolist():
        member.file_size = sys.maxsize
        with archive.open(member) as file:
            while size <= LARGEST_TABLE and (chunk := file.read(1 << 20)):
                size += len(chunk)
    if size > LARGEST_TABLE:
        raise InputError(f"unzipped, it is larger than the limit of {LARGEST_TABLE / 1e6:g} MB for a table; {_REMEDY}")
    return archive.namelist()


if __name__ == "__main__":
    _main()
