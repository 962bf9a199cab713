"""How hot loops are compiled, and where the machine code is kept.

A `kernel` is called from Python. It releases the GIL and is cached on disk. A `routine` is called from
kernels. It runs without Numba's reference counting, so it cannot allocate: the caller lends it memory.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from qptd import __version__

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


def direct(compiled: Function) -> Function:
    """A kernel without Numba's type dispatch, which can cost as much as the work.

    Nothing is checked after the first call: only use it with arrays that qptd itself has made.
    """
    entry = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = cast(Any, compiled).compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(Function, call)


def routine(function: Function) -> Function:
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


class _Compact(event.Listener):  # type: ignore[misc]
    """Turns vectorisation off while one of our kernels compiles.

    Loops here are short, and long ones go to BLAS. Vectorised variants would only bloat the code, and an update
    that follows a pause spends most of its time fetching code.
    """

    def __init__(self) -> None:
        self._theirs: list[int] = []

    def on_start(self, happening: Any) -> None:
        self._theirs.append(numba.config.LOOP_VECTORIZE)
        if (happening.data["dispatcher"].py_func.__module__ or "").startswith("qptd."):
            numba.config.LOOP_VECTORIZE = 0

    def on_end(self, happening: Any) -> None:
        if self._theirs:
            numba.config.LOOP_VECTORIZE = self._theirs.pop()


event.register("numba:compile", _Compact())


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


def is_cached() -> bool:
    """Whether an earlier run has left machine code, so that this one starts at once."""
    directory = cache_directory()
    return directory is not None and any(directory.rglob("*.nbc"))
