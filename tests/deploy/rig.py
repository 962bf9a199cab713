"""Runs the shipped Prometheus and Alertmanager configurations from temporary copies, on free loopback ports."""

import re
import subprocess
from contextlib import contextmanager

import yaml

from tests.support import ROOT, eventually

DEPLOY = ROOT / "deploy"


def tool(*command, **keywords):
    result = subprocess.run(command, capture_output=True, text=True, timeout=100, **keywords)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def read_yaml(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def services():
    return read_yaml("docker/compose.yml")["services"]


def flags_of(service):
    return dict(flag.removeprefix("--").split("=", 1) for flag in services()[service]["command"])


@contextmanager
def server(program, directory, flags):
    """Yields the address that it listens on."""
    flags = flags | {"web.listen-address": "127.0.0.1:0"}
    command = [program, *(f"--{name}={value}" for name, value in flags.items())]
    with (log := directory / "log").open("w") as file, subprocess.Popen(command, stderr=file) as process:

        def address():
            assert process.poll() is None, "it has exited"
            return re.search(r'"Listening on" .*address=(\S+)\s', log.read_text())

        try:
            yield eventually(address)[1]
        finally:
            process.kill()
            print(log.read_text())  # shown if the test fails


def prometheus(directory, daemons, alertmanagers=()):
    """Prometheus with the shipped rules, which fire without waiting."""
    directory.mkdir()
    config = read_yaml("prometheus/prometheus.yml")
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["scrape_configs"][0]["static_configs"] = [{"targets": [daemon.http for daemon in daemons]}]
    (alerting,) = config["alerting"]["alertmanagers"]
    alerting["static_configs"] = [{"targets": list(alertmanagers)}]
    (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
    for name in config["rule_files"]:
        (directory / name).write_text(re.sub(r"for: \d+m", "for: 0s", (DEPLOY / "prometheus" / name).read_text()))
    flags = {
        "config.file": directory / "prometheus.yml",
        "storage.tsdb.path": directory / "data",
        "rules.alert.resend-delay": "1s",  # an alert may fire before Alertmanager has been discovered
    }
    return server("prometheus", directory, flags_of("prometheus") | flags)


def alertmanager(directory, smtp, http):
    """Alertmanager with every example receiver uncommented, and aimed at these two addresses."""
    directory.mkdir()
    text = re.sub(r"(?m)^    # ", "    ", (DEPLOY / "alertmanager" / "alertmanager.yml").read_text())
    text = re.sub(r"https://\w+\.example\.org", f"http://{http}", text).replace("mail.example.org:587", smtp)
    assert set(re.findall(r"(?:://|smarthost: )([^/\s]+)", text)) == {smtp, http}
    config = yaml.safe_load(text.replace("/etc/alertmanager", str(directory)))
    config["global"] = {"smtp_require_tls": False}
    config["route"] |= {"group_wait": "0s", "group_interval": "1s"}
    (directory / "alertmanager.yml").write_text(yaml.safe_dump(config))
    (directory / "smtp_password").write_text("sesame")
    for name in config["templates"]:
        (directory / name).write_text((DEPLOY / "alertmanager" / name).read_text())
    flags = {"config.file": directory / "alertmanager.yml", "storage.path": directory / "data"}
    return server("prometheus-alertmanager", directory, flags_of("alertmanager") | flags)
