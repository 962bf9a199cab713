"""SciPy's BLAS and LAPACK for compiled routines. Each is called with one tuple, and returns the last argument.

Only machine code can call them, and `internals/fortran.py` then replaces these bodies. So ask `is_linked` first.
"""

from collections.abc import Callable
from typing import Any

Routine = Callable[[tuple[Any, ...]], int]
LIBRARY_OF: dict[Routine, str] = {}


def is_linked() -> bool:
    return False


def symbol(routine: Routine) -> str:
    """It is linked by a symbol and not by its address, so that the machine code can be cached."""
    return f"qptd_{routine.__name__}"


def _declare(library: str, name: str) -> Routine:
    def routine(arguments: tuple[Any, ...]) -> int:
        if len(arguments):  # always; Numba needs a path that returns, to know the type
            raise NotImplementedError("BLAS and LAPACK are not linked")
        return 0

    routine.__name__ = routine.__qualname__ = name
    LIBRARY_OF[routine] = f"scipy.linalg.cython_{library}"
    return routine


daxpy = _declare("blas", "daxpy")
dgemm = _declare("blas", "dgemm")
dtrsv = _declare("blas", "dtrsv")
dpotrf = _declare("lapack", "dpotrf")
dpotri = _declare("lapack", "dpotri")
