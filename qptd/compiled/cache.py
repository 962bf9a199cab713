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

    Numba only notices a change in a kernel's own file, not in the routines and constants that it uses. The directory
    is therefore named after all of those.
    """
    digest = source_digest(_PACKAGE, f"{__version__} {numba.__version__}")
    for parent in _cache_parents():
        directory = parent / f"kernels-{digest}"
        try:
            directory.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
        except OSError:
            continue
        return directory
    return None


def source_digest(package: Path, salt: str = "") -> str:
    """Of the modules that hold compiled code, and of all that those import from the package, however indirectly."""
    sources = {path: path.read_bytes() for path in package.rglob("*.py")}
    waiting = [path for path, source in sources.items() if re.search(rb"@kernel|@routine|from numba", source)]
    used = set(waiting)
    while waiting:
        for path in _imports(package, sources[waiting.pop()].decode()):
            if path in sources and path not in used:
                used.add(path)
                waiting.append(path)
    return hashlib.sha256(b"".join([salt.encode(), *(sources[path] for path in sorted(used))])).hexdigest()[:16]


def _imports(package: Path, source: str) -> Iterator[Path]:
    """The files that `from qptd.a import b` may mean: a.py and a/b.py. Parsing the sources would slow every start."""
    for module, names in re.findall(r"^from qptd\.([\w.]+) import (\([^)]*|.*)", source, re.MULTILINE):
        place = package.joinpath(*module.split("."))
        yield place.with_suffix(".py")
        yield from (place / f"{name}.py" for name in re.findall(r"\w+", names))


def _cache_parents() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "qptd"
