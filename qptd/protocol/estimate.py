"""A published estimate, as programs read it."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from qptd.arrays import Complex
from qptd.channel.rotations import surround, unitary_from_turn
from qptd.protocol.wire import Message, decode_matrix


class Estimate(Mapping[str, Any]):
    """The message as a read-only map, with its main keys also as typed attributes."""

    def __init__(self, message: Message) -> None:
        self._message = message
        self.link: str = message["link"]
        self.t: float | None = message["t"]
        self.batches: int = message["batches"]
        self.status: str = message["status"]
        self.reason: str | None = message.get("reason")
        self.error_95: float | None = message.get("error_95")
        self.qber: dict[str, float | None] | None = message.get("qber")

    @cached_property
    def chi(self) -> Complex | None:
        """None until there is one."""
        return None if self["chi"] is None else decode_matrix(self["chi"])

    def ahead(self, seconds: float) -> Complex | None:
        """chi at `t + seconds`, if the rotation goes on as it does now. It is CPTP, and meant for short delays."""
        if self.chi is None or self["drift"] is None:
            return self.chi
        return surround(self.chi, after=unitary_from_turn(seconds * np.array(self["drift"]["turn"])))

    def correction(self, ahead: float = 0.0) -> Complex | None:
        """The best unitary to apply before the channel at `t + ahead`. None until there is one."""
        if self["correction"] is None:
            return None
        unitary = decode_matrix(self["correction"]["unitary"])
        return unitary @ unitary_from_turn(-ahead * np.array(self["drift"]["turn"])) if self["drift"] else unitary

    def __getitem__(self, key: str) -> Any:
        return self._message[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._message)

    def __len__(self) -> int:
        return len(self._message)

    def __repr__(self) -> str:
        return f"Estimate(link={self.link!r}, t={self.t}, batches={self.batches}, status={self.status!r})"
