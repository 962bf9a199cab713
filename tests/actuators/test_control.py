"""`qptd control`, with real daemons, sockets and drivers."""

import json
import re
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest

from qptd import InputError, replay
from qptd.client import Detector, Subscriber
from qptd.controller.logbook import Logbook
from qptd.protocol.keys import secret_key
from qptd.simulation import SCENARIOS, SimulatedActuator, SimulatedLink
from tests.support import BB84, PATIENCE, driven_link, eventually, metric, qptd, same_ports

COUNTS = [[90, 10, 50, 50], [10, 90, 50, 50], [50, 50, 90, 10], [50, 50, 10, 90]]
DRIVER = """
import json, time

class Box:
    def __init__(self, log, fault=None, stages=4, start=-0.3):
        self.log, self.fault, self.volts, self.calls = open(log, "w", buffering=1), fault, [start] * stages, 0

    def set(self, drives):
        self.calls += 1
        if self.fault == "always" or (self.fault == "twice" and self.calls < 3):
            raise OSError("the bus is busy")
        print(json.dumps(drives), file=self.log)
        time.sleep({"hang": 1000, "slow": 0.5}.get(self.fault, 0))
        self.volts = drives

    def read(self):
        return None if self.fault == "blind" else self.volts

    def close(self):
        print(json.dumps(self.volts), "closed", file=self.log)
"""


@pytest.fixture
def start():
    started = []

    def run(*arguments):
        command = [sys.executable, "-m", "qptd", *map(str, arguments)]
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def control(start, tmp_path):
    """Starts a controller with the driver above. Returns it, and the endpoint for detectors."""
    (tmp_path / "box.py").write_text(DRIVER)

    def run(daemon, *more):
        driver = "--driver", f"{tmp_path}/box.py:Box", "--option", f"log={tmp_path}/log"
        process = start("control", "a", "--publish", daemon.publish, "--listen", "tcp://127.0.0.1:0", *driver, *more)
        return process, re.search(r"tcp://\S+", process.stderr.readline())[0]

    return run


def count_until(daemon, endpoint, condition):
    with Detector("a", daemon.ingest, controllers=endpoint) as detector:
        eventually(lambda: detector.send(COUNTS, dt=0.02) is not None and condition())


def test_separate_programs_calibrate_and_lock_and_a_restart_keeps_it(serve, start, tmp_path):
    daemon, endpoint = serve(driven_link()), f"ipc://{tmp_path}/drives"
    controller = start("control", "a", "--simulated", "--publish", daemon.publish, "--listen", endpoint)
    start(
        "simulate",
        "--config",
        tmp_path / "qptd.toml",
        "--scenario",
        "still",
        "--send",
        daemon.ingest,
        "--controller",
        endpoint,
    )
    qptd("status", "--http", daemon.http, "--wait", 60)
    eventually(lambda: metric(daemon, "qptd_qber_ratio", view="applied", basis="Z") < 0.03)
    assert (
        len(
            re.findall(r"after\[\d\] +[\d.]+  0 -*o-* 130  gain [\d.]+ ±", qptd("status", "--http", daemon.http).stdout)
        )
        == 4
    )
    gains = [metric(daemon, "qptd_actuator_gain_ratio", stage=str(k)) for k in range(4)]
    assert gains == pytest.approx(SimulatedActuator("squeezers").gains, abs=0.05)

    daemon.stop()
    daemon = serve(driven_link(), same_ports(daemon))
    qptd("status", "--http", daemon.http, "--wait", 60)
    assert metric(daemon, "qptd_actuator_calibrations_total") == 1
    controller.send_signal(signal.SIGTERM)
    said = controller.communicate(timeout=PATIENCE)[1]
    assert controller.returncode == 0
    assert re.search("following: calibrating.*following: ok.*holding: stale.*following: ok.*stopped", said, re.DOTALL)


def test_a_replay_has_the_drives_of_the_live_run_and_a_silent_link_holds(serve, peer, tmp_path):
    daemon, actuator = serve(driven_link(stale_after=1)), SimulatedActuator("squeezers")
    link, one, live = SimulatedLink(SCENARIOS["fibre"], BB84, link="a", start=1.8e9), peer(daemon), {}
    for batches in range(2, 260, 2):
        for _ in range(2):
            one.send(link.step(after=actuator))
        if drive := one.estimate(batches=batches)["drive"]:
            actuator.set(live.setdefault(batches, drive)["after"])
    assert one.estimate(status="stale")["drive"] is None
    daemon.stop()
    replayed = {estimate.batches: estimate.drive for estimate in replay(tmp_path / "state")}
    assert len(live) > 100
    assert live.items() <= replayed.items()


def test_a_driver_that_raises_is_tried_again_and_ctrl_c_lets_it_close(serve, control, tmp_path):
    daemon = serve(driven_link())
    process, endpoint = control(daemon, "--option", "fault=twice")
    count_until(daemon, endpoint, lambda: len((tmp_path / "log").read_text().splitlines()) > 3)
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0
    assert "OSError: the bus is busy (box.py, line 11); trying again" in said
    assert (tmp_path / "log").read_text().endswith("closed\n")


def test_ctrl_c_waits_for_the_move(serve, control, tmp_path):
    daemon = serve(driven_link())
    process, endpoint = control(daemon, "--option", "fault=slow")
    count_until(daemon, endpoint, (tmp_path / "log").read_text)
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 0
    *_, move, last = (tmp_path / "log").read_text().splitlines()
    assert json.loads(last.removesuffix("closed")) == json.loads(move)


@pytest.mark.filterwarnings("ignore:no controller answers")
@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("fault=always", "line 11) (2 failures in a row"),
        ("fault=hang", "set took more than 1 s"),
        ("fault=blind", "must give a finite number for each stage, not None"),
        ("start=140", "has the range 0 to 130"),
        ("stages=3", "has 3 drives, but the link's actuator has 4"),
    ],
)
def test_a_driver_beyond_help_ends_it_with_the_cause(serve, control, option, cause):
    daemon = serve(driven_link())
    process, endpoint = control(daemon, "--option", option, "--timeout", 1, "--retries", 1)
    count_until(daemon, endpoint, lambda: process.poll() is not None)
    said = process.stderr.read()
    assert (process.returncode, "Traceback" in said) == (1, False)
    assert cause in said


def test_a_controller_that_cannot_start_says_why(serve, tmp_path):
    daemon = serve(driven_link(sides=("before", "after")))
    for arguments, cause in (
        (["--simulated"], "both sides"),
        (["--driver", "box.py"], "FILE.py:CLASS"),
        (["--driver", "absent:Box"], "No module named 'absent'"),
        (["--driver", "collections:Counter", "--side", "after", "--listen", f"ipc://{tmp_path}/x"], "no method set"),
        (["--simulated", "--listen", "tcp://*:0"], "give --key"),
        (["--simulated", "--listen", "5557"], "must be an endpoint"),
    ):
        assert cause in qptd("control", "a", "--publish", daemon.publish, *arguments, status=1).stderr
    typo = qptd("control", "b", "--simulated", "--publish", daemon.publish, "--duration", 0.2, status=1)
    assert "nothing is published for link 'b'" in typo.stderr


def test_a_detector_gets_the_drives_of_its_own_interval_and_leaves_out_moves(serve, keys):
    daemon = serve(driven_link())
    with (
        closing(Logbook("a", "after", "tcp://127.0.0.1:0", secret_key(keys / "alice.key_secret"))) as logbook,
        Detector("a", daemon.ingest, controllers={logbook.endpoint: keys / "alice.key"}) as detector,
        Subscriber("a", daemon.publish) as feed,
    ):
        logbook.rest([1.0] * 4)
        time.sleep(1)
        moved = time.time()
        logbook.leave()
        logbook.rest([2.0] * 4)
        time.sleep(1)
        assert detector.send(COUNTS, t=moved + 0.3, dt=0.4) == detector.send(COUNTS, t=moved + 0.1, dt=0.4) == -1
        for seq, (t, drive) in enumerate([(moved - 0.3, 1.0), (moved + 0.7, 2.0)]):
            assert detector.send(COUNTS, t=t, dt=0.4) == seq
            while (estimate := feed.receive(PATIENCE)).batches <= seq:
                pass
            assert estimate["actuator"]["after"]["drive"] == [drive] * 4
        assert detector.left_out == 2
        stranger = Detector("b", daemon.ingest, controllers={logbook.endpoint: keys / "alice.key"})
        with stranger, pytest.raises(InputError, match="for link 'a', not 'b'"):
            stranger.send(COUNTS, dt=0.1)


def test_without_its_controller_a_detector_goes_on_and_the_daemon_holds(serve, peer, tmp_path):
    daemon = serve(driven_link())
    detector = Detector("a", daemon.ingest, controllers=f"ipc://{tmp_path}/nobody")
    with detector, pytest.warns(RuntimeWarning, match="no controller answers"):
        detector.send(COUNTS, dt=0.02)
    assert peer(daemon).estimate(batches=1)["drive"] is None
