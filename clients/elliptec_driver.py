"""A driver for `qptd control`: wave plates in Thorlabs Elliptec rotation mounts, through the `elliptec` package.

It has been tested against a simulated serial port, and has not met the hardware.

    qptd control metro --driver clients/elliptec_driver.py:Mounts --option port=/dev/ttyUSB0 --option addresses=0,1,2
"""

import elliptec


class Mounts:
    """They share one bus, and so move one after another.

    Args:
        addresses: of the mounts on that bus, 0 to F, in the order that the light meets them.
        home: home them first, as they need after being switched on.
        resolution: in degrees. A mount that is nearer to its goal is left alone, which spares its motor.
    """

    def __init__(self, port: str, addresses: str = "0", home: bool = False, resolution: float = 0.1) -> None:
        self._bus, self._resolution = elliptec.Controller(port, debug=False), resolution
        if self._bus.port is None:  # the library only logs that
            raise OSError(f"cannot open {port}")
        self._mounts = [self._find(address.strip().upper()) for address in str(addresses).split(",")]
        for mount in self._mounts if home else ():
            mount.home()
        self._angles = self.read()

    def set(self, drives: list[float]) -> None:
        """A plate looks the same after half a turn, so each takes the short way. One that is jammed is passed over."""
        for mount, angle, goal in zip(self._mounts, self._angles, drives, strict=True):
            if abs(turn := (goal - angle + 90) % 180 - 90) > self._resolution:
                mount.shift_angle(turn)

    def read(self) -> list[float]:
        self._bus.s.reset_input_buffer()  # a reply that came too late would be taken for this one
        angles = [mount.get_angle() for mount in self._mounts]
        if None in angles:
            raise OSError(f"mount {self._mounts[angles.index(None)].address} does not give its angle")
        self._angles = angles
        return angles

    def close(self) -> None:
        self._bus.close_connection()

    def _find(self, address: str) -> elliptec.Rotator:
        try:
            return elliptec.Rotator(self._bus, address, debug=False)
        except elliptec.ExternalDeviceNotFound:
            raise OSError(f"no mount answers at address {address} on {self._bus.port}") from None
