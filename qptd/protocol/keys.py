"""CURVE keys, kept as ZeroMQ's usual certificates: NAME.key is public, and NAME.key_secret is not."""

import os
import re
from pathlib import Path

import zmq

from qptd.errors import InputError
from qptd.text import File, read_text

_Z85 = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write a new pair, and never over an old one."""
    paths = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    if existing := [path for path in paths if os.path.lexists(path)]:
        raise InputError(f"{existing[0]} exists; remove it first if you mean to replace it")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    for path, mode, content in ((paths[1], 0o600, f'{text}    secret-key = "{secret}"\n'), (paths[0], 0o644, text)):
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(content)
    return paths


def public_key(path: File) -> bytes:
    return _read(path, "public")


def secret_key(path: File) -> bytes:
    key = _read(path, "secret")
    if os.name == "posix" and os.stat(path).st_mode & 0o007:
        raise InputError(f"{path} is open to every user; run chmod 600 on it")
    return key


def _read(path: File, kind: str) -> bytes:
    if match := re.search(rf"""^[ \t]*{kind}-key\s*=\s*["']({_Z85})["']""", read_text(path), re.MULTILINE):
        return match[1].encode()
    raise InputError(f"{path} holds no {kind} key{'; that is in the .key_secret file' * (kind == 'secret')}")
