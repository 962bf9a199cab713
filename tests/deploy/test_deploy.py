import json
import math
import re
import socket
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlencode

from qptd.client import Detector, Subscriber
from qptd.service.child import FREE_PORTS, ChildDaemon
from qptd.simulation import SCENARIOS, SimulatedActuator, SimulatedLink
from tests.deploy.rig import DEPLOY, prometheus, tool
from tests.support import BB84, PATIENCE, batch, driven_link, eventually, get, link_table, need, qptd


@contextmanager
def traffic(daemon, name, actuator=None):
    done = threading.Event()

    def send():
        link = SimulatedLink(SCENARIOS["fibre"], BB84 if actuator else None)
        with Detector(name, daemon.ingest) as detector, Subscriber(name, daemon.publish) as feed:
            while not done.wait(0.02) and link.t < 120:
                message = link.step(after=actuator)
                detector.send(message["counts"], dt=link.dt, sent=message["sent"], drive=message.get("drive"))
                if drive := feed.newest(PATIENCE).drive:
                    actuator.set(drive["after"])

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_promtool_accepts_the_metrics_and_the_rules(serve, peer):
    need("promtool")
    daemon = serve(link_table('odd "name" \\ é'))
    one = peer(daemon)
    one.ask(batch(link='odd "name" \\ é', sent=1000))
    one.estimate(batches=1)
    assert tool("promtool", "check", "metrics", input=get(daemon.http, "/metrics")[1]) == ""
    assert "SUCCESS" in tool("promtool", "check", "config", DEPLOY / "prometheus" / "prometheus.yml")
    assert "SUCCESS" in tool("promtool", "test", "rules", DEPLOY / "prometheus" / "alerts.test.yml")


def test_two_daemons_feed_one_subscriber_one_prometheus_and_every_panel(serve, tmp_path):
    need("prometheus")
    (tmp_path / "second").mkdir()
    (tmp_path / "second" / "qptd.toml").write_text(FREE_PORTS + driven_link("b"))
    first = serve()
    with (
        ChildDaemon(tmp_path / "second" / "qptd.toml") as second,
        traffic(first, "a"),
        traffic(second, "b", SimulatedActuator("squeezers")),
    ):
        with Subscriber(None, [first.publish, second.publish]) as subscriber:
            for link in "ab":
                eventually(lambda link=link: any(subscriber.receive(PATIENCE).link == link for _ in range(10)))

        def query(expression):
            with suppress(OSError, ValueError):  # while it starts
                answer = json.loads(get(address, f"/api/v1/query?{urlencode({'query': expression})}")[1])
                assert answer["status"] == "success", answer
                return [series for series in answer["data"]["result"] if math.isfinite(float(series["value"][1]))]

        with prometheus(tmp_path / "prometheus", [first, second]) as address:
            eventually(lambda: len(query("rate(qptd_batches_accepted_total[1m]) > 0") or ()) == 2)
            eventually(lambda: query("qptd_actuator_shortfall_ratio"))
            panels = json.loads((DEPLOY / "grafana" / "dashboards" / "qptd.json").read_text())["panels"]
            for expression in [target["expr"] for panel in panels for target in panel["targets"]]:
                assert query(expression.replace("$link", ".+").replace("$__rate_interval", "1m")), expression
            groups = json.loads(get(address, "/api/v1/rules")[1])["data"]["groups"]
            rules = [rule for group in groups for rule in group["rules"]]
            for name in {word for rule in rules for word in re.findall(r"qptd_\w+", rule["query"])}:
                assert query(name), name


def test_the_unit_verifies(tmp_path):
    need("systemd-analyze")
    text = (DEPLOY / "systemd" / "qptd@.service").read_text()
    (unit := tmp_path / "qptd@test.service").write_text(text.replace("/opt/qptd/bin/qptd", f"{sys.executable} -m qptd"))
    assert "qptd@" not in tool("systemd-analyze", "verify", unit)


def test_the_daemon_tells_systemd_that_it_is_ready_alive_and_stopping(serve, tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(path := str(tmp_path / "notify"))
        manager.settimeout(PATIENCE)
        monkeypatch.setenv("NOTIFY_SOCKET", path)
        monkeypatch.setenv("WATCHDOG_USEC", "1000000")
        daemon = serve()
        assert [manager.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        daemon.stop()
        eventually(lambda: manager.recv(99) == b"STOPPING=1")


def test_the_container_has_a_valid_configuration():
    assert "rooftop" in qptd("check", "--config", Path(DEPLOY, "docker", "qptd.toml")).stdout
