import base64
import email
import email.policy
import html
import json
import re
import signal
import threading
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from socketserver import StreamRequestHandler, ThreadingTCPServer

import pytest

from tests.deploy.rig import DEPLOY, alertmanager, flags_of, prometheus, read_yaml, tool
from tests.support import LINK, ROOT, eventually, need


class Mail(StreamRequestHandler):
    """Enough of SMTP to take a message from a sender that has logged in."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        known = False
        for line in self.rfile:
            reply = b"250 ok"
            if line.startswith(b"EHLO"):
                reply = b"250-hello\r\n250 AUTH PLAIN"
            elif line.startswith(b"AUTH"):
                known = base64.b64decode(line.split()[2]) == b"\0qptd@example.org\0sesame"
                reply = b"235 welcome" if known else b"535 no"
            elif line.startswith(b"DATA") and known:
                self.wfile.write(b"354 go on\r\n")
                lines = []
                while (line := self.rfile.readline()) not in (b".\r\n", b""):
                    lines.append(line.removeprefix(b"."))
                mail = email.message_from_bytes(b"".join(lines), policy=email.policy.default)
                self.server.inbox[mail["To"]].append((mail["Subject"], html.unescape(mail.get_body().get_content())))
            elif line.startswith(b"QUIT"):
                reply = b"221 bye"
            self.wfile.write(reply + b"\r\n")


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.inbox[self.path].append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"ok")


@contextmanager
def listening(handler, inbox):
    with ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.inbox = inbox
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


@pytest.fixture
def inbox():
    """What has arrived, by e-mail address or by a webhook's path."""
    return defaultdict(list)


@pytest.fixture
def manager(tmp_path, inbox):
    need("prometheus-alertmanager")
    with (
        listening(Mail, inbox) as smtp,
        listening(Hook, inbox) as http,
        alertmanager(tmp_path / "alertmanager", smtp, http) as address,
    ):
        yield address


def mail_titled(inbox, title):
    return eventually(lambda: [text for subject, text in inbox["operator@example.org"] if subject == title])[0]


def test_a_failed_reload_reaches_a_person_and_so_does_its_end(serve, config, manager, inbox, tmp_path):
    need("prometheus")
    daemon = serve()
    summary = f"qptd at {daemon.http} has refused its new configuration"
    action = "The old configuration is still in force, withdrawn keys included."

    def chat_messages():
        return {each["title"]: each["text"] for post in inbox["/hooks/qptd"] for each in post["attachments"]}

    def alerts(path):
        return {alert["labels"]["alertname"]: alert["annotations"] for post in inbox[path] for alert in post["alerts"]}

    with prometheus(tmp_path / "prometheus", [daemon], [manager]):
        config(LINK + "no_such_key = 1\n")
        daemon.process.send_signal(signal.SIGHUP)
        title = f"[qptd] {summary}"
        for text in (mail_titled(inbox, title), eventually(lambda: chat_messages().get(title))):
            assert f"{summary}\nWhat to do: {action}" in text.replace("\r\n", "\n")
        annotations = eventually(lambda: alerts("/qptd").get("QptdReloadFailed"))
        assert annotations["summary"] == summary and annotations["action"].startswith(action)

        config(LINK)
        daemon.process.send_signal(signal.SIGHUP)
        assert "What to do" not in mail_titled(inbox, f"[qptd] Resolved: {summary}")

        assert list(eventually(lambda: alerts("/heartbeat"))) == ["QptdHeartbeat"]
        assert "QptdHeartbeat" not in alerts("/qptd")


def test_the_documented_test_alert_arrives(manager, inbox):
    need("amtool")
    (command,) = re.findall(r"amtool .*alert add .*", (ROOT / "docs" / "monitoring.md").read_text())
    shipped = flags_of("alertmanager")["web.listen-address"]
    assert f"--alertmanager.url=http://{shipped} " in command
    tool("sh", "-c", command.replace(shipped, manager))
    subject, text = eventually(lambda: inbox["operator@example.org"])[0]
    assert subject.startswith("[qptd] Test") and subject.removeprefix("[qptd] ") in text


def test_the_shipped_alertmanager_is_wired_to_prometheus_and_sends_nowhere():
    need("amtool")
    assert "SUCCESS" in tool("amtool", "check-config", DEPLOY / "alertmanager" / "alertmanager.yml")
    assert all(list(receiver) == ["name"] for receiver in read_yaml("alertmanager/alertmanager.yml")["receivers"])
    flags = flags_of("alertmanager")
    assert flags["web.listen-address"].startswith("127.0.0.1:") and flags["cluster.listen-address"] == ""
    (alerting,) = read_yaml("prometheus/prometheus.yml")["alerting"]["alertmanagers"]
    assert alerting["static_configs"] == [{"targets": [flags["web.listen-address"]]}]


def test_every_alert_has_a_summary_an_action_and_a_case_in_which_it_fires():
    rules = read_yaml("prometheus/alerts.yml")["groups"][0]["rules"]
    assert all(rule["annotations"].keys() == {"summary", "action"} for rule in rules)
    cases = [case for test in read_yaml("prometheus/alerts.test.yml")["tests"] for case in test["alert_rule_test"]]
    names = {rule["alert"] for rule in rules}
    assert names == {case["alertname"] for case in cases if case["exp_alerts"]}
    assert names >= {"QptdReloadFailed", "QptdLinkCoasting", "QptdLinkSeldomOk"}
