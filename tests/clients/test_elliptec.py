"""The Elliptec driver and its library, on a pseudo-terminal that answers as ELL14 mounts do."""

import os
import re
import select
import subprocess
import sys
import threading
import tty

import pytest

from qptd.client import Detector
from tests.support import ROOT, driven_link, eventually, library, metric

PULSES = 143_360  # in a turn


class Bus:
    def __init__(self, addresses):
        self.pulses, self.jammed, self.silent, self.moves = dict.fromkeys(addresses, 0), set(), set(), []
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self.port, self._open = os.ttyname(self._far), True
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._open = False
        self._thread.join()
        os.close(self._near)
        os.close(self._far)

    def _serve(self):
        heard = ""
        while self._open:
            heard += os.read(self._near, 100).decode() if select.select([self._near], [], [], 0.05)[0] else ""
            if command := re.match(r"(\w)(in|gp|ho\d|mr([0-9A-F]{8}))", heard):
                heard = heard[command.end() :]
                if command[1] in self.pulses.keys() - self.silent:
                    os.write(self._near, f"{command[1]}{self._answer(*command.groups())}\r\n".encode())

    def _answer(self, address, command, data):
        if command == "in":
            return f"IN0E1140000120251701{360:04X}{PULSES:08X}"
        if command != "gp" and address in self.jammed:
            return "GS02"  # a mechanical time-out
        if data:
            self.moves.append(step := int.from_bytes(bytes.fromhex(data), signed=True))
            self.pulses[address] = (self.pulses[address] + step) % PULSES
        elif command != "gp":
            self.pulses[address] = 0
        return f"PO{self.pulses[address]:08X}"


@pytest.fixture
def bus():
    library("elliptec")
    yield (made := Bus("01A"))
    made.close()


def test_mounts_take_the_short_way_and_report_where_they_are(bus):
    from clients.elliptec_driver import Mounts

    bus.pulses["1"] = 1000
    mounts = Mounts(bus.port, "0, 1, a", home=True)
    mounts.set([10, 170, 0.05])
    assert mounts.read() == pytest.approx([10, 350, 0], abs=0.01)
    assert len(bus.moves) == 2
    bus.jammed.add("0")
    mounts.set([50, 350, 725])
    assert mounts.read() == pytest.approx([10, 350, 5], abs=0.01)
    bus.silent.add("A")
    with pytest.raises(OSError, match="mount A does not give its angle"):
        mounts.read()
    mounts.close()
    with pytest.raises(OSError, match="cannot open"):
        Mounts(f"{bus.port}-absent")


@pytest.mark.filterwarnings("ignore:no controller answers")
def test_qptd_control_drives_them(bus, serve, tmp_path):
    daemon, endpoint = serve(driven_link(kind="plates")), f"ipc://{tmp_path}/drives"
    driver = "--driver", f"{ROOT}/clients/elliptec_driver.py:Mounts", "--option", f"port={bus.port}"
    places = "--publish", daemon.publish, "--listen", endpoint
    command = [sys.executable, "-m", "qptd", "control", "a", *driver, "--option", "addresses=0,1,A", *places]
    with subprocess.Popen(command) as process, Detector("a", daemon.ingest, controllers=endpoint) as detector:
        try:
            eventually(lambda: detector.send([[100] * 4] * 4, dt=0.02) and len(bus.moves) > 12)
        finally:
            process.terminate()
    assert process.returncode == 0
    assert 0 not in bus.pulses.values()
    assert metric(daemon, "qptd_actuator_drive", stage="2") != 0
