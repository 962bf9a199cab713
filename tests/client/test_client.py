import subprocess
import sys

import pytest

from qptd.client import BatchRefused, Detector, Subscriber
from tests.support import PATIENCE, batch, same_ports

COUNTS = batch()["counts"]


def test_the_client_is_light():
    code = "import sys, qptd.client; print({'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_send_iterate_and_take_the_newest(serve, peer):
    daemon = serve()
    with Detector("a", daemon.ingest) as detector, Subscriber("a", daemon.publish) as subscriber:
        assert next(iter(subscriber)).chi is None
        for seq in range(5):
            assert detector.send(COUNTS, dt=0.1) == seq
            detector.flush(PATIENCE)
        detector.send_cells([("H", "H", 95, 100)], dt=0.1)
        detector.flush(PATIENCE)
        peer(daemon).estimate(batches=6)
        estimate = subscriber.newest(PATIENCE)
        assert estimate.batches >= 5
        assert estimate.chi.shape == (4, 4)
        assert estimate.qber["Z"] == pytest.approx(0.05, abs=0.01)


def test_a_refusal_is_raised_with_its_reason(serve):
    with Detector("b", serve().ingest) as detector, pytest.raises(BatchRefused, match="unknown link 'b'"):
        detector.send(COUNTS, dt=0.1)
        detector.flush(PATIENCE)


def test_the_first_send_after_a_restart_goes_at_once(serve, peer):
    daemon = serve()
    with Detector("a", daemon.ingest) as detector:
        detector.send(COUNTS, dt=0.1)
        detector.flush(PATIENCE)
        daemon.stop()
        watcher = peer(serve(endpoints=same_ports(daemon)))
        detector.send(COUNTS, dt=0.1)
        assert watcher.estimate(batches=2)
