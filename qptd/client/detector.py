"""The side that counts."""

import socket
import time
import uuid
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qptd.client.connection import load_keys
from qptd.client.courier import Courier
from qptd.client.drives import Controllers, DriveSource
from qptd.errors import InputError
from qptd.protocol import wire
from qptd.protocol.wire import Message
from qptd.text import File


class BatchRefused(InputError):
    """The daemon refused an earlier batch. `refusals` lists (seq, reason) for all since the last report."""

    def __init__(self, refusals: list[tuple[int | None, str]]) -> None:
        more = f" (and {len(refusals) - 1} more)" if len(refusals) > 1 else ""
        super().__init__(f"batch {refusals[0][0]} was refused{more}: {refusals[0][1]}")
        self.refusals = refusals


class BufferFull(RuntimeError):
    """Too many batches are without a reply. The one at hand was not taken."""


class Detector:
    """Sends one link's batches, numbers them, and sends them again until the daemon has acknowledged them.

    Use it from one thread, preferably in a `with` block.

    Args:
        source: who counts. The default is this machine's name.
        buffer: the most batches to keep while the daemon is away.
        key, server_key: for CURVE, this client's .key_secret file and the daemon's .key file.
        controllers: the endpoints of `qptd control`. Each batch then gets the drives that were in force, and one that
            was counted during a move is left out. For other machines, map each endpoint to its controller's .key file.

    Attributes:
        left_out: how many batches were.
    """

    def __init__(
        self,
        link: str,
        endpoint: str = wire.INGEST,
        *,
        source: str | None = None,
        buffer: int = 100_000,
        key: File | None = None,
        server_key: File | None = None,
        controllers: Controllers = (),
    ) -> None:
        if buffer < 1:
            raise InputError(f"buffer must be at least 1, not {buffer}")
        source = socket.gethostname() if source is None else source
        self._head = {"v": wire.VERSION, "link": link, "source": source, "run": uuid.uuid4().hex[:16]}
        self._courier, self._buffer, self._seq = Courier(endpoint, load_keys(key, server_key)), buffer, 0
        self._drives, self.left_out = DriveSource(link, controllers), 0

    @property
    def pending(self) -> int:
        """How many batches have no reply yet."""
        return len(self._courier)

    @property
    def unstored(self) -> int:
        """How many batches the daemon has counted but could not store."""
        return self._courier.unstored

    def send(
        self,
        counts: ArrayLike,
        *,
        dt: float,
        t: float | None = None,
        trials: ArrayLike | None = None,
        sent: ArrayLike | None = None,
        before: ArrayLike | None = None,
        after: ArrayLike | None = None,
        background: ArrayLike | None = None,
        drive: Mapping[str, ArrayLike] | None = None,
    ) -> int:
        """Queue counts[prepare, measure] from the `dt` seconds that ended at `t` (now by default). Returns its seq.

        `before` and `after` are the unitaries that a controller had in force around the channel. `background` is
        the accidentals or stray light to expect in each cell, as one number or like `counts`. `drive` is what an
        actuator had in force, such as {"after": volts}. The result is −1 for a batch that is left out.

        Raises:
            BufferFull: this batch was not taken.
            BatchRefused: this batch was taken, but the daemon has refused an earlier one.
        """
        return self._send(
            {"counts": _plain(counts), "trials": _plain(trials), **_extras(sent, before, after, background, drive)},
            dt,
            t,
        )

    def send_cells(
        self,
        cells: Iterable[Sequence[Any]],
        *,
        dt: float,
        t: float | None = None,
        sent: ArrayLike | None = None,
        before: ArrayLike | None = None,
        after: ArrayLike | None = None,
        background: ArrayLike | None = None,
        drive: Mapping[str, ArrayLike] | None = None,
    ) -> int:
        """Like `send`, for a few cells: each is (prepare, measure, counts) or (prepare, measure, counts, trials)."""
        return self._send(
            {"cells": [list(map(_plain, cell)) for cell in cells], **_extras(sent, before, after, background, drive)},
            dt,
            t,
        )

    def flush(self, timeout: float = 5.0) -> None:
        """Wait until every batch has its reply. Raises `TimeoutError` or `BatchRefused`."""
        done = self._courier.wait(0, timeout)
        self._report()
        if not done:
            raise TimeoutError(
                f"{self.pending} batches have no reply after {timeout:g} s; is the daemon running, with these keys?"
            )

    def close(self, timeout: float = 2.0) -> int:
        """Wait up to `timeout` for replies, and disconnect. Returns, and warns of, the number still without one."""
        if not self._courier.closed:
            self._courier.wait(0, timeout)
            self._courier.close()
            self._drives.close()
            if self.pending:
                warnings.warn(f"closed with {self.pending} batches unacknowledged", RuntimeWarning, stacklevel=2)
        self._report()
        return self.pending

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, body: Message, dt: float, t: float | None) -> int:
        if self.pending >= self._buffer and not self._courier.wait(self._buffer - 1, 0.1):
            raise BufferFull(
                f"the buffer is full: {self.pending} batches have no reply; is the daemon running, with these keys?"
            )
        seq, given = self._seq, {key: value for key, value in body.items() if value is not None}
        when = time.time() if t is None else float(t)
        if (asked := self._drives.during(when - dt, when)) is None:
            self.left_out += 1
            self._courier.wait(self._buffer, 0)  # others may be due to be sent again
            self._report()
            return -1
        if asked:
            given["drive"] = asked | given.get("drive", {})
        self._courier.put(wire.pack({**self._head, "seq": seq, "t": when, "dt": float(dt), **given}))
        self._seq += 1
        self._report()
        return seq

    def _report(self) -> None:
        if refusals := list(self._courier.refusals):
            self._courier.refusals.clear()
            raise BatchRefused(refusals)


def _extras(
    sent: ArrayLike | None,
    before: ArrayLike | None,
    after: ArrayLike | None,
    background: ArrayLike | None,
    drive: Mapping[str, ArrayLike] | None,
) -> Message:
    sides = {"before": before, "after": after}
    applied = {name: wire.encode_matrix(np.asarray(u, complex)) for name, u in sides.items() if u is not None}
    if not (drive is None or isinstance(drive, Mapping)):
        raise InputError('drive must say which side it is of, as {"before": [...]} or {"after": [...]}')
    drives = drive and {name: _plain(values) for name, values in drive.items()}
    return {"drive": drives or None, "sent": _plain(sent), "applied": applied or None, "background": _plain(background)}


def _plain(value: Any) -> Any:
    return None if value is None else np.asarray(value).tolist()
