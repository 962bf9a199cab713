import json
import re
import subprocess
import sys

from qptd.channel.states import words
from tests.support import LINK, SIX, batch, link_table, metric, qptd, reload


def test_init_writes_a_configuration_whose_examples_are_valid(tmp_path):
    path = tmp_path / "qptd.toml"
    qptd("init", path)
    assert "rooftop: d = 2" in qptd("check", "--config", path).stdout
    assert "left as it is" in qptd("init", path, status=1).stderr
    path.write_text(re.sub(r"(?m)^# (?=\[|[\w.]+ = )", "", path.read_text()))
    qptd("keygen", tmp_path / "keys" / "server", tmp_path / "keys" / "alice")
    assert "1 client keys" in qptd("check", "--config", path).stdout


def test_status_and_watch(serve, peer):
    daemon = serve(link_table(stale_after=600) + link_table("b"))
    assert "0 of 2 links ok" in qptd("status", "--http", daemon.http, status=1).stdout
    command = [sys.executable, "-m", "qptd", "status", "a", "--http", daemon.http, "--json", "--wait", "60"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as waiting:
        peer(daemon).ask(batch())
        assert [link["status"] for link in json.load(waiting.stdout)["links"]] == ["ok"]
    assert waiting.returncode == 0
    assert "no link 'c'" in qptd("status", "c", "--http", daemon.http, status=1).stderr
    assert "batches 1  ok" in qptd("watch", "a", "--publish", daemon.publish, "--count", 1).stdout
    daemon.stop()
    assert "no status from" in qptd("status", "--http", daemon.http, status=3).stderr


def test_sighup_adds_removes_and_retunes_and_a_bad_file_changes_nothing(serve, peer, config):
    big = link_table("big", words("HVDR", 2), words("HVDARL", 2))
    daemon = serve(LINK + link_table("tuned") + link_table("gone") + big)
    one = peer(daemon)

    def load(text):
        config(text)
        return reload(daemon)

    for link in ("a", "tuned", "gone"):
        assert one.ask(batch(0, link=link))["ok"] and one.ask(batch(1, link=link))["ok"]
    assert one.ask(batch(link="big", counts=[[100] * 36] * 16))["ok"]
    assert load(LINK + link_table("tuned", memory=7) + link_table("new") + big + "memory = 3\n")
    assert "removed" in one.estimate(link="gone", status="stale")["reason"]
    assert [one.ask(batch(2, link=link))["ok"] for link in ("gone", "new", "tuned")] == [False, True, True]
    assert one.estimate(link="tuned", batches=3)["memory"]["noise"] == 7
    assert one.ask(batch(1, link="big", counts=[[100] * 36] * 16))["ok"]
    assert one.estimate(link="big", batches=2)["memory"]["noise"] == 3
    assert metric(daemon, "qptd_link_status", link="gone") is None

    assert not load("[links.a]\nprepare = 3")
    assert metric(daemon, "qptd_config_last_reload_successful") == 0
    assert one.ask(batch(2))["ok"]
    assert metric(daemon, "qptd_batches_accepted_total", link="a") == 3

    assert load(link_table(measure=SIX[::-1]) + link_table("gone"))
    assert one.estimate(link="a", chi=None)["batches"] == 3
    assert one.estimate(link="gone", batches=2)["chi"] is not None
