"""A published estimate, as programs read it."""

from collections.abc import Iterator, Mapping
from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qptd.actuators.nominal import Actuator
from qptd.arrays import Complex
from qptd.channel.pairs import on_partner
from qptd.channel.rotations import surround, unitary_from_turn
from qptd.copies import Fresh, plain_copy
from qptd.errors import InputError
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
    def drive(self) -> dict[str, list[float]] | None:
        """The drives to go to now, for each side that has an actuator. None means hold."""
        return self.get("drive")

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
        if not drift:
            return unitary
        return self._across(self._across(unitary) @ unitary_from_turn(-ahead * np.array(drift["turn"])))

    def seen(self, before: ArrayLike | None = None, after: ArrayLike | None = None) -> Complex | None:
        """The chi that the detectors would see at these drives. A side that is left out stays at the drives in force.

        It is None until the actuator has been fitted. Raises `InputError` for drives that a batch could not have.
        """
        chi, unitaries = self.chi, list[Complex]()
        for name, drives in (("before", before), ("after", after)):
            if not (side := (self._message.get("actuator") or {}).get(name)):
                if drives is not None:
                    raise InputError(f"link {self.link!r} has no actuator {name} the channel")
                unitaries.append(np.eye(isqrt(len(chi)) if chi is not None else 2))
                continue
            parameters = [stage["parameters"] for stage in side["stages"]]
            actuator = Actuator(len(parameters), side["range"], side["curve"] or (), (), side["retardance"] or ())
            drives = side["drive"] if drives is None else actuator.read(np.asarray(drives).tolist(), name)
            if parameters[0] is not None:
                unitaries.append(actuator.unitary(drives, parameters))
        return None if chi is None or len(unitaries) < 2 else surround(chi, self._across(unitaries[0]), unitaries[1])

    def _across(self, unitary: Complex) -> Complex:
        """Between a unitary at the `prepare` end and one before the one-way channel, which differ for a pair."""
        return on_partner(pair, unitary) if (pair := self._message.get("pair")) else unitary

    def __getitem__(self, key: str) -> Any:
        return plain_copy(self._message[key])

    def __iter__(self) -> Iterator[str]:
        return iter(self._message)

    def __len__(self) -> int:
        return len(self._message)

    def __repr__(self) -> str:
        return f"Estimate(link={self.link!r}, t={self.t}, batches={self.batches}, status={self.status!r})"
