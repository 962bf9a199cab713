"""How hot loops are compiled, and where the machine code is kept.

A `kernel` is called from Python. It releases the GIL and is cached on disk. A `routine` is called from
kernels. It runs without Numba's reference counting, so it cannot allocate: the caller lends it memory.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, but NaN and infinity keep their meaning: the checks for failure depend on them.
_OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parent


def kernel(function: Function) -> Function:
    directory = cache_directory()
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory or "")
    try:
        return cast(Function, numba.njit(nogil=True, cache=directory is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = theirs


def routine(function: Function) -> Function:
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


def allocator(function: Function) -> Function:
    """A routine that may allocate: it prepares the memory that the others work in."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


@cache
def cache_directory() -> Path | None:
    """The first writable place for machine code, or None to compile at every start.

    Numba only notices a change in a kernel's own file, not in the routines that it calls. The directory is
    therefore named after all the sources that are compiled.
    """
    digest = hashlib.sha256(numba.__version__.encode() + Path(__file__).read_bytes())
    for path in sorted(_PACKAGE.rglob("*.py")):
        if b"from qptd.compiled import" in (source := path.read_bytes()) and path.parent.name != "cli":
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


def is_cached() -> bool:
    """Whether an earlier run has left machine code, so that this one starts at once."""
    directory = cache_directory()
    return directory is not None and any(directory.rglob("*.nbc"))
