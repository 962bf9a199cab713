"""How hot loops are compiled.

A `kernel` is called from Python. It releases the GIL and is cached on disk. A `routine` is called from kernels. It runs
without Numba's reference counting, so it cannot allocate: the caller lends it memory. Nor may it hand a kernel's own
arrays back, which would then be released twice. That takes a `helper`, which does count references.
With NUMBA_DISABLE_JIT=1 all are plain Python, which a debugger can step through.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from qptd.compiled.cache import cache_directory
from qptd.compiled.pipeline import Deferring

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, but NaN and infinity keep their meaning: the checks for failure depend on them.
_OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
INTERPRETED = bool(numba.config.DISABLE_JIT)
_CHECKED = bool(os.environ.get("QPTD_CHECK_KERNELS"))  # the tests set it


def kernel(function: Function) -> Function:
    directory = cache_directory()
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory or "")
    try:
        return cast(Function, numba.njit(nogil=True, cache=directory is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = theirs


def direct(compiled: Function) -> Function:
    """A kernel without Numba's type dispatch, which can cost as much as the work.

    Nothing is checked after the first call: only use it with arrays that qptd itself has made, in C order.
    """
    if INTERPRETED:
        return compiled
    dispatcher, entry = cast(Any, compiled), None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    def checked(*arguments: Any) -> Any:
        result = dispatcher(*arguments)
        assert len(dispatcher.signatures) == 1, dispatcher.signatures
        return result

    return cast(Function, checked if _CHECKED else call)


def routine(function: Function) -> Function:
    return cast(Function, register_jitable(_nrt=False, pipeline_class=Deferring, **_OPTIONS)(function))


def helper(function: Function) -> Function:
    return cast(Function, register_jitable(function))
