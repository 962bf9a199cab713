"""Telling whether stored inner state was made by this very code."""

import hashlib
from pathlib import Path


def digest_of(*packages: str) -> str:
    """Of the sources of these packages of qptd. Take it on import: an upgrade may replace them under a daemon."""
    files = sorted(path for package in packages for path in (Path(__file__).parent / package).glob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:16]
