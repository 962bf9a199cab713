import json
import re
import subprocess
import sys
from contextlib import ExitStack
from subprocess import PIPE

from qptd.channel.states import words
from qptd.service.child import FREE_PORTS, ChildDaemon
from qptd.simulation import SCENARIOS, SimulatedLink
from tests.support import LINK, PATIENCE, SIX, batch, link_table, metric, qptd, reload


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
    with subprocess.Popen(command, stdout=PIPE, stderr=PIPE, text=True) as waiting:
        assert waiting.stderr.readline() == "Waiting: a is warming_up (no counts yet)\n"
        peer(daemon).ask(batch())
        assert [link["status"] for link in json.load(waiting.stdout)["links"]] == ["ok"]
    assert waiting.returncode == 0
    assert "no link 'c'" in qptd("status", "c", "--http", daemon.http, status=1).stderr
    assert "batches 1  ok" in qptd("watch", "a", "--publish", daemon.publish, "--count", 1).stdout
    daemon.stop()
    assert "no status from" in qptd("status", "--http", daemon.http, status=3).stderr


def test_status_and_watch_say_that_a_sound_estimate_makes_no_key(serve, peer):
    daemon = serve(link_table(stale_after=600))
    peer(daemon).ask(SimulatedLink(SCENARIOS["still"], link="a", detections=1e4).step())
    status = qptd("status", "--http", daemon.http, "--wait", 60).stdout
    assert "1 of 1 links ok, 1 making no key" in status
    for text in (status, qptd("watch", "--publish", daemon.publish, "--count", 1).stdout):
        assert "NO KEY: the correction would restore it" in text


def test_watch_waits_for_its_daemons_and_then_suggests_a_link(serve, tmp_path):
    later = f"ipc://{tmp_path}/later"
    (config := tmp_path / "first.toml").write_text(
        f'{FREE_PORTS}[storage]\ndirectory = "first"\n{LINK}stale_after = 600'
    )
    with ChildDaemon(config) as first, ExitStack() as stack:

        def watch(*names):
            command = [sys.executable, "-m", "qptd", "watch", *names, "--publish", first.publish, "--publish", later]
            process = subprocess.Popen([*command, "--count", "2"], stdout=PIPE, stderr=PIPE, text=True)
            stack.callback(stack.enter_context(process).kill)
            return process

        right, mistyped = watch("a", "rooftop"), watch("a", "roftop")
        assert f"'rooftop': nothing from {later}" in right.stderr.readline()
        serve(link_table("rooftop"), FREE_PORTS.replace('publish = "tcp://127.0.0.1:0"', f'publish = "{later}"'))
        assert (right.wait(PATIENCE), mistyped.wait(PATIENCE)) == (0, 1)
        assert "rooftop  t -" in right.stdout.read()
        assert re.search("no link 'roftop' .* did you mean 'rooftop'", mistyped.stderr.read())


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
