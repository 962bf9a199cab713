import signal
import stat

import pytest
import zmq

from qptd import InputError
from qptd.client import BatchRefused, Detector, Subscriber
from qptd.client.connection import load_keys
from qptd.config.loading import load_config
from qptd.protocol.keys import secret_key
from tests.support import LINK, PATIENCE, SECURED, batch, eventually, get, metric, qptd


def keys_of(directory, name):
    return {"key": directory / f"{name}.key_secret", "server_key": directory / "server.key"}


def test_keygen_keeps_secrets_and_never_overwrites(tmp_path):
    qptd("keygen", tmp_path / "keys" / "alice")
    secret = tmp_path / "keys" / "alice.key_secret"
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert "secret" not in secret.with_suffix(".key").read_text()
    assert "exists" in qptd("keygen", tmp_path / "keys" / "alice", status=1).stderr
    secret.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        secret_key(secret)


def test_strangers_get_nothing(serve, peer, keys):
    daemon = serve(SECURED)
    strangers = [peer(daemon), peer(daemon, keys=load_keys(**keys_of(keys, "stranger")))]
    for stranger in strangers:
        stranger.sender.sndtimeo = 100
        try:
            stranger.send(batch())
        except zmq.Again:
            continue
    eventually(lambda: metric(daemon, "qptd_connections_denied_total") >= 2)
    assert peer(daemon, keys=load_keys(**keys_of(keys, "wall"))).estimate(link="a")["batches"] == 0
    assert not any(socket.poll(100) for stranger in strangers for socket in (stranger.sender, stranger.feed))
    secret = secret_key(keys / "server.key_secret").decode()
    assert not any(secret in get(daemon.http, path)[1] for path in ("/metrics", "/", "/status"))


def test_keys_are_limited_to_their_links_and_can_be_withdrawn(serve, peer, keys, config):
    daemon, counts = serve(SECURED), batch()["counts"]
    alice = keys_of(keys, "alice")
    with Detector("a", daemon.ingest, **alice) as detector, Subscriber(None, daemon.publish, **alice) as subscriber:
        assert subscriber.receive(PATIENCE).link == "a"
        wall = peer(daemon, keys=load_keys(**keys_of(keys, "wall")))
        assert wall.estimate(link="b")
        assert "may not send" in wall.ask(batch())["error"]
        assert "may not send to link 'b'" in peer(daemon, keys=load_keys(**alice)).ask(batch(link="b"))["error"]
        wall.estimate(link="b", status="stale")
        detector.send(counts, dt=0.1)
        while (estimate := subscriber.receive(PATIENCE)).batches == 0:
            assert estimate.link == "a"

        config(SECURED.replace("alice.key", "stranger.key"))
        daemon.process.send_signal(signal.SIGHUP)
        eventually(lambda: any("reloaded" in line for line in list(daemon.log)))
        with pytest.raises(BatchRefused, match="may not send"):
            detector.send(counts, dt=0.1)
            detector.flush(PATIENCE)


@pytest.mark.parametrize("role", ["ingest", "publish"])
@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0"])
def test_beyond_loopback_needs_keys_or_plain_words(config, role, host):
    """Only the configuration is read. Nothing is bound."""
    endpoints = f'[endpoints]\n{role} = "tcp://{host}:5555"\n'
    with pytest.raises(InputError, match="beyond loopback"):
        load_config(config(endpoints=endpoints), serving=True)
    assert load_config(config(LINK + "[security]\nallow_anyone = true", endpoints), serving=True).security is None
