"""A published estimate, as programs read it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qptd.arrays import Complex
from qptd.channel.rotations import surround, unitary_from_turn
from qptd.copies import Fresh, plain_copy
from qptd.protocol.wire import Message, decode_matrix


class Estimate(Mapping[str, Any]):
    """The message as a read-only map, with its main keys also as typed attributes. What it gives out are copies."""

    def __init__(self, message: Message) -> None:
        self._message = message
        self.link: str = message["link"]
        self.t: float | None = message["t"]
        self.batches: int = message["batches"]
        self.status: str = message["status"]
        self.reason: str | None = message.get("reason")
        self.error_95: float | None = message.get("error_95")

    @Fresh
    def qber(self) -> dict[str, float | None] | None:
        return self.get("qber")

    @Fresh
    def chi(self) -> Complex | None:
        """None until there is one."""
        return None if self._message["chi"] is None else decode_matrix(self._message["chi"])

    def ahead(self, seconds: float) -> Complex | None:
        """chi at `t + seconds`, if the rotation goes on as it does now. It is CPTP, and meant for short delays."""
        if (chi := self.chi) is None or (drift := self._message["drift"]) is None:
            return chi
        return surround(chi, after=unitary_from_turn(seconds * np.array(drift["turn"])))

    def correction(self, ahead: float = 0.0) -> Complex | None:
        """The best unitary to apply before the channel at `t + ahead`. None until there is one."""
        if (correction := self._message["correction"]) is None:
            return None
        unitary, drift = decode_matrix(correction["unitary"]), self._message["drift"]
        return unitary @ unitary_from_turn(-ahead * np.array(drift["turn"])) if drift else unitary

    def __getitem__(self, key: str) -> Any:
        return plain_copy(self._message[key])

    def __iter__(self) -> Iterator[str]:
        return iter(self._message)

    def __len__(self) -> int:
        return len(self._message)

    def __repr__(self) -> str:
        return f"Estimate(link={self.link!r}, t={self.t}, batches={self.batches}, status={self.status!r})"
