"""What a reload cannot change. The daemon shows digests of it, so that `qptd check` can judge as a reload would."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress

import zmq

from qptd.config.loading import Config
from qptd.errors import InputError
from qptd.text import File


def fixed_parts(config: Config) -> dict[str, str]:
    return {
        "endpoints": _digest(repr(config.endpoints).encode()),
        "storage.directory": file_digest(config.storage.directory),
        "security.server_key": _digest(zmq.curve_public(config.security.secret) if config.security else b""),
    }


def check_reloadable(new: Config, running: Mapping[str, str]) -> None:
    """`running` is the `fixed_parts` of the configuration in force."""
    if changed := [key for key, digest in fixed_parts(new).items() if running.get(key, digest) != digest]:
        hint = " (to withdraw every key, keep server_key and list no client)" * (
            new.security is None and "security.server_key" in changed
        )
        raise InputError(f"a change of {' or '.join(changed)} needs a restart{hint}")


def file_digest(path: File) -> str:
    """The same for every way to name the file."""
    with suppress(OSError):  # the working directory may have been deleted
        path = os.path.realpath(path)
    return _digest(os.fsencode(path))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
