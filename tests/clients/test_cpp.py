import subprocess

import msgpack
import pytest

from qptd import Estimate, Setting
from tests.support import ROOT, SECURED, Feed, batch, eventually, metric, need, reload

GOLDEN = ROOT / "clients" / "golden"


def test_python_turns_the_golden_batch_into_the_golden_estimate():
    message, expected = (msgpack.unpackb((GOLDEN / f"{name}.msgpack").read_bytes()) for name in ("batch", "estimate"))
    found = Feed(Setting(list("HVDR"), list("HVDR"))).add(message)
    assert expected.keys() - {"published"} <= found.keys()
    assert Estimate(found).chi == pytest.approx(Estimate(expected).chi, abs=2e-3)
    assert Estimate(found).correction() == pytest.approx(Estimate(expected).correction(), abs=2e-3)


@pytest.mark.long
def test_the_programs_build_and_talk_to_a_daemon(serve, keys, config, tmp_path, monkeypatch):
    need("g++", "make", "/usr/include/zmq.hpp", "/usr/include/msgpack.hpp")
    subprocess.run(
        ["make", "-s", "-C", ROOT / "clients" / "cpp", f"BUILD={tmp_path}", "CXXFLAGS=-Wall -Wextra -Werror"],
        check=True,
    )

    monkeypatch.setenv("QPTD_KEY", str(keys / "alice.key_secret"))
    monkeypatch.setenv("QPTD_SERVER_KEY", str(keys / "server.key"))

    def run(program, *arguments, **keywords):
        return subprocess.run([tmp_path / program, *arguments], capture_output=True, text=True, timeout=100, **keywords)

    assert run("golden", GOLDEN).stdout == "golden messages match\n"
    daemon, line = serve(SECURED), " ".join(["0.1", *(f"{count:.0f}" for row in batch()["counts"] for count in row)])
    assert run("detector", "a", "6", daemon.ingest, input=f"{line}\n" * 20).stdout == "20 batches acknowledged\n"
    words = run("subscriber", "a", daemon.publish, "1").stdout.split()
    assert words[:3] == ["a", "batches", "20"]
    assert float(words[words.index("QBER_Z") + 1]) == pytest.approx(0.05, abs=0.005)
    assert "must be 6 rows" in run("detector", "a", "5", daemon.ingest, input=line).stderr

    config(SECURED.replace("alice.key", "stranger.key"))
    assert reload(daemon)
    with subprocess.Popen([tmp_path / "subscriber", "a", daemon.publish, "1"], stdout=subprocess.PIPE) as denied:
        eventually(lambda: metric(daemon, "qptd_connections_denied_total"))
        config(SECURED)
        assert reload(daemon)
        assert denied.stdout.read().startswith(b"a batches 20")
