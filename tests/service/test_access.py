import shutil
import stat

import pytest
import zmq

from qptd import InputError
from qptd.client import BatchRefused, Detector, Subscriber
from qptd.client.connection import load_keys
from qptd.config.loading import load_config
from qptd.protocol.keys import secret_key
from qptd.service.child import FREE_PORTS
from tests.support import (
    LINK,
    PATIENCE,
    SECURED,
    batch,
    eventually,
    get,
    link_table,
    logged,
    metric,
    qptd,
    reload,
    same_ports,
)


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
        assert reload(daemon)
        with pytest.raises(BatchRefused, match="may not send"):
            detector.send(counts, dt=0.1)
            detector.flush(PATIENCE)


def with_clients(**clients):
    """Two links that repeat themselves each second, and these clients, each with the links that it may use."""
    lines = [f'clients.{name} = {{ key = "keys/{name}.key"{more} }}\n' for name, more in clients.items()]
    links = link_table("a", stale_after=0.1) + link_table("b", stale_after=0.1)
    return f'{links}[security]\nserver_key = "keys/server.key_secret"\n{"".join(lines)}'


def test_the_last_client_can_be_removed(serve, peer, keys, config):
    daemon = serve(with_clients(alice=""))
    alice = peer(daemon, keys=load_keys(**keys_of(keys, "alice")))
    assert alice.ask(batch(0))["ok"]
    assert "no one can connect" in qptd("check", "--config", config(with_clients())).stdout
    assert reload(daemon)
    assert "may not send" in alice.ask(batch(1))["error"]
    assert logged(daemon, "no_clients")


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
@pytest.mark.parametrize("left", [{}, {"alice": ', links = ["b"]'}], ids=["withdrawn", "narrowed"])
def test_a_withdrawn_key_loses_its_subscriptions_and_no_one_else_does(serve, peer, keys, config, transport, left):
    endpoints = FREE_PORTS
    if transport == "ipc":
        endpoints = endpoints.replace('publish = "tcp://127.0.0.1:0"', f'publish = "ipc://{keys}/feed"')
    daemon = serve(with_clients(alice="", wall=""), endpoints)
    alice, wall = (peer(daemon, keys=load_keys(**keys_of(keys, name))) for name in ("alice", "wall"))
    assert alice.estimate(link="a") and wall.estimate(link="a")
    breaks = wall.feed.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    config(with_clients(wall="", **left), endpoints)
    assert reload(daemon)
    for seq in range(20):
        assert wall.ask(batch(seq))["ok"] and wall.estimate(link="a", batches=seq + 1)
    if left:
        assert wall.ask(batch(link="b"))["ok"]
        while (estimate := alice.estimate())["batches"] == 0:
            pass
        assert estimate["link"] == "b"
    while alice.feed.poll(300):
        assert (estimate := alice.estimate())["link"] == "b" or estimate["batches"] == 0
    assert not breaks.poll(0)
    wall.feed.disable_monitor()
    breaks.close()


@pytest.mark.parametrize("before", [{}, {"alice": ', links = ["b"]'}], ids=["denied", "for another link"])
def test_clients_that_wait_for_access_get_it_when_it_is_granted(serve, peer, keys, config, before):
    daemon, alice = serve(with_clients(wall="", **before)), keys_of(keys, "alice")
    with Subscriber("a", daemon.publish, **alice) as subscriber, Detector("b", daemon.ingest, **alice) as detector:
        detector.send(batch()["counts"], dt=0.1)
        with pytest.raises(TimeoutError):
            subscriber.receive(1)
        eventually(lambda: before or metric(daemon, "qptd_connections_denied_total") >= 2)
        config(with_clients(wall="", alice=', links = ["a", "b"]'))
        assert reload(daemon)
        assert subscriber.receive(PATIENCE).link == "a"
        detector.flush(PATIENCE)


@pytest.mark.parametrize("change", ["security.server_key", "endpoints", "storage.directory"])
def test_check_fails_where_the_reload_would_and_status_fails_after_it(serve, peer, keys, config, change):
    first = serve()
    first.stop()
    ports, links = same_ports(first), SECURED.replace("prepare", "stale_after = 600\nprepare", 1)
    daemon = serve(links, ports)
    assert peer(daemon, keys=load_keys(**keys_of(keys, "alice"))).ask(batch())["ok"]
    qptd("check", "--config", config(links, ports))
    qptd("status", "a", "--http", daemon.http, "--wait", PATIENCE)
    changed = {
        "security.server_key": (LINK, ports),
        "endpoints": (links, FREE_PORTS),
        "storage.directory": (links + '[storage]\ndirectory = "elsewhere"\n', ports),
    }[change]
    path = config(*changed)
    assert f"a change of {change} needs a restart" in qptd("check", "--config", path, status=1).stderr
    qptd("check", "--config", path, "--restart")
    qptd("check", "--config", shutil.copy(path, path.with_name("another.toml")))
    assert not reload(daemon)
    assert "reload was refused" in qptd("status", "a", "--http", daemon.http, status=1).stdout
    config(links, ports)
    assert reload(daemon)
    qptd("status", "a", "--http", daemon.http)


@pytest.mark.parametrize("role", ["ingest", "publish"])
@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0"])
def test_beyond_loopback_needs_keys_or_plain_words(config, role, host):
    """Only the configuration is read. Nothing is bound."""
    endpoints = f'[endpoints]\n{role} = "tcp://{host}:5555"\n'
    with pytest.raises(InputError, match="beyond loopback"):
        load_config(config(endpoints=endpoints), serving=True)
    assert load_config(config(LINK + "[security]\nallow_anyone = true", endpoints), serving=True).security is None
