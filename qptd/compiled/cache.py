"""Where machine code is kept."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numba

from qptd import __version__

_PACKAGE = Path(__file__).parent.parent


@cache
def cache_directory() -> Path | None:
    """The first writable place for machine code, or None to compile at every start.

    Numba only notices a change in a kernel's own file, not in the routines that it calls. The directory is
    therefore named after all the sources that are compiled.
    """
    digest = hashlib.sha256(f"{__version__} {numba.__version__}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        if re.search(rb"@kernel|@routine|from numba", source := path.read_bytes()):
            digest.update(source)
    for parent in _cache_parents():
        directory = parent / f"kernels-{digest.hexdigest()[:16]}"
        try:
            directory.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
        except OSError:
            continue
        return directory
    return None


def _cache_parents() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "qptd"
