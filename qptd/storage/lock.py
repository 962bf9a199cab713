"""Keeping a second daemon out of a storage directory. Only the daemon imports this, since it needs Unix."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path
from typing import IO

from qptd.errors import InputError
from qptd.storage.database import LOCK_NAME


class Lock:
    """The system lifts it when the process ends, however it ends."""

    def __init__(self, directory: Path) -> None:
        self.directory, self._address = directory, ""
        self._file = self._take()

    def sign(self, address: str) -> None:
        """Leave the daemon's HTTP address in the file, where `qptd check` looks for it."""
        self._address = address
        with suppress(OSError):  # a full disk
            self._file.truncate(0)
            self._file.write(f"{address}\n".encode())

    def renew(self) -> None:
        """Take it again if its file has been deleted, since it would keep no one out."""
        with suppress(OSError):
            if os.path.samestat(os.stat(self.directory / LOCK_NAME), os.fstat(self._file.fileno())):
                return
        old, self._file = self._file, self._take()
        old.close()
        self.sign(self._address)

    def close(self) -> None:
        self._file.close()

    def _take(self) -> IO[bytes]:
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            file = open(self.directory / LOCK_NAME, "ab", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot use the storage directory {self.directory}: {error.strerror}") from None
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise InputError(f"another daemon is using the storage directory {self.directory}") from None
        return file
