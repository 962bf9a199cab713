"""Numba's cache of machine code, made to survive a power cut and a full disk."""

import pickle
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps


def keep_in(directory: Path, dispatcher: Any, is_plain: Callable[[], bool]) -> None:
    """`is_plain` tells whether compilation would be plain, which takes a moment to find out."""
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
    try:
        if not hasattr(dispatcher, "_cache"):
            raise AttributeError("a dispatcher has no _cache")
        dispatcher._cache = _Forgiving(dispatcher.py_func, is_plain)
    finally:
        numba.config.CACHE_DIR = theirs


class _Summed(CompileResultCacheImpl):  # type: ignore[misc]
    """With a checksum, since damaged machine code would load, and then crash."""

    def reduce(self, result: Any) -> tuple[int, bytes]:
        content = dumps(super().reduce(result))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        crc, content = stored
        if zlib.crc32(content) != crc:
            raise ValueError("its checksum does not match")
        return super().rebuild(context, pickle.loads(content))


class _Forgiving(FunctionCache):  # type: ignore[misc]
    """Whatever cannot be loaded is compiled, and whatever cannot be saved is still run.

    Plainly compiled code is filed apart, so that it is not run where better can be had.
    """

    _impl_class = _Summed

    def __init__(self, function: Any, is_plain: Callable[[], bool]) -> None:
        super().__init__(function)
        self._is_plain = is_plain

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload((signature, False), context)
            return super().load_overload((signature, True), context) if found is None and self._is_plain() else found
        except Exception:  # a damaged pickle can raise anything
            self._discard(f"discarded damaged machine code in {self.cache_path}")
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload((signature, self._is_plain()), result)
        except Exception as error:
            self._discard(f"cannot keep machine code in {self.cache_path}: {getattr(error, 'strerror', error)}")

    def _discard(self, words: str) -> None:
        """The index goes with the code, so that it never points to that of another signature."""
        warnings.warn(words, RuntimeWarning, stacklevel=1)
        with suppress(OSError, AttributeError):
            for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*"):
                path.unlink()
