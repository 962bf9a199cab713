"""What a release stored opens whole. The fixtures were written by `freeze.py`, and are never made again."""

import gzip
import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from qptd import replay
from qptd.protocol.stages import stages_of
from qptd.protocol.wire import decode_matrix
from tests.support import RELEASES, chi_of, qptd

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def recorded(release):
    return lines(gzip.decompress((release / "recording.jsonl.gz").read_bytes()))


def expected(release, moment):
    return json.loads((release / "expected.json").read_text())[moment]


def assert_same(estimate, known):
    """A later tracker may weigh the counts a little differently, but must not have lost any.

    On a still link it may also choose otherwise between the filter and the exact likelihood, which is most of the 0.5.
    The partial link is under control, so its whole rotation is now known, and its error bar may be much smaller.
    It is caught just after new unitaries, when what it sees rests on how the unseen was extrapolated.
    """
    assert (estimate["batches"], estimate["t"]) == (known["batches"], known["t"])
    assert (0.3 if known["partial"] else 0.7) * known["error_95"] < estimate["error_95"] < 1.3 * known["error_95"]
    assert np.linalg.norm(chi_of(estimate) - chi_of(known)) < 0.5 * known["error_95"]
    for basis in "ZX" if known["qber"] else "":
        allowed = known["standard_error"]["qber_applied"][basis] * (3 if known["partial"] else 1.5)
        assert estimate["qber_applied"][basis] == pytest.approx(known["qber_applied"][basis], abs=allowed)
    if known.get("actuator"):
        assert_same_actuator(estimate["actuator"], known["actuator"])
    if known.get("probe"):  # the lock filter still knows the whole rotation
        best = [decode_matrix(each["probe"]["best"]["unitary"]) for each in (estimate, known)]
        assert abs(np.vdot(*best)) / 2 > np.cos(np.radians(5) / 2)


def assert_same_actuator(actuator, known):
    """It is not calibrated anew, and every stage is as it was learnt."""
    assert actuator["calibrations"] == known["calibrations"] == 1
    for stage, then in zip(stages_of(actuator), stages_of(known), strict=True):
        assert (stage.name, stage.drive, stage.learnt["state"]) == (then.name, then.drive, "ok")
        assert stage.learnt["parameters"] == pytest.approx(then.learnt["parameters"], abs=0.02)


@pytest.mark.parametrize("pruned", [False, True])
def test_a_daemon_carries_on_from_the_store(serve, peer, tmp_path, release, pruned):
    shutil.copytree(release / "state", tmp_path / "state")
    if pruned:  # as retention leaves it: the checkpoints alone know of the earlier batches
        with closing(sqlite3.connect(tmp_path / "state" / "qptd.sqlite")) as database, database:
            covered = "SELECT admitted FROM checkpoints WHERE checkpoints.link = batches.link"
            assert database.execute(f"DELETE FROM batches WHERE admitted <= ({covered})").rowcount > 900
    tables = (release / "links.toml").read_text()
    daemon = serve(tables)
    for name, known in expected(release, "stored").items():
        assert_same(peer(daemon, f"chi/{name}/".encode()).estimate(), known)

    one = peer(daemon)
    repeats = [message for message in recorded(release) if "seq" in message]
    for message in repeats + lines((release / "later.jsonl").read_text()):
        assert one.ask(message)["ok"]
    for name, known in expected(release, "continued").items():
        estimate = peer(daemon, f"chi/{name}/".encode()).estimate(batches=known["batches"], status="ok")
        assert_same(estimate, known)
        assert bool(estimate["drive"]) == bool(known.get("drive"))

    daemon.stop()
    daemon = serve(tables)
    for name, known in expected(release, "continued").items():
        assert_same(peer(daemon, f"chi/{name}/".encode()).estimate(), known)
    in_the_gap = repeats[0] | {"seq": 50, "t": 1.8e9 + 51 * 0.02}
    before = expected(release, "continued")[in_the_gap["link"]]["batches"]
    assert peer(daemon).ask(in_the_gap)["ok"]
    assert peer(daemon, f"chi/{in_the_gap['link']}/".encode()).estimate()["batches"] == before + 1


def test_the_recording_replays(release):
    last = {estimate.link: estimate for estimate in replay(release / "recording.jsonl.gz")}
    for name, known in expected(release, "stored").items():
        assert last[name].status == known["status"]
        assert_same(last[name], known)


def test_the_store_exports_every_batch(tmp_path, release):
    shutil.copytree(release / "state", tmp_path / "state")
    assert lines(qptd("export", tmp_path / "state").stdout) == recorded(release)
