"""Senders that are not our Python client: in other languages, in other units, or deaf to replies."""

import json
import time
from contextlib import closing

import msgpack
import pytest
import zmq

from qptd import replay
from tests.support import batch, eventually, kill, logged, metric, qptd, same_ports, write_lines

FLOATS = batch(1.0, v=1.0, cells=[[0.0, 1.0, 5.0, 100.0]])
pack = msgpack.packb
OWN_ENTRIES = [
    pack("when") + pack(msgpack.Timestamp(1_800_000_000, 5)),
    pack("when") + b"\xd5\xff\x00\x00",  # a timestamp of no valid length
    pack("blob") + pack(msgpack.ExtType(7, b"abc")),
    pack("channels") + pack({1: "H", 2: "V", "1": None}),
    pack("many") + pack({str(i): i for i in range(65)}),
    pack("unit") + b"\xa2\xb5s",  # Latin-1
    b"\xa2\xb0C" + pack(21),
    pack(7) + pack("a key that is a number"),
    pack([1, 2]) + pack("or a list"),
    pack(b"raw") + pack(b"\xff"),
    pack("twice") + b"\x82\xa1a\x01\xa1a\x02",
    pack("drive") + pack({1: 2}),  # this link has no actuator
    pack("level") + pack(float("nan")),
]


def with_entries(message, *entries):
    own = b"".join(pack(key) + pack(value) for key, value in message.items())
    return msgpack.Packer().pack_map_header(len(message) + len(entries)) + own + b"".join(entries)


def test_whole_floats_are_numbers_and_positions(serve, peer, tmp_path, config):
    one = peer(serve())
    assert one.ask(batch(0))["ok"]
    for message in (FLOATS, batch(1, cells=[["H", "V", 5, 100]])):
        reply = one.ask(message)
        assert reply == {"ok": True, "seq": 1} and type(reply["seq"]) is int
    for message in (batch(2.5), batch(2.0**60), batch(2, v=True), batch(2, cells=[[0.5, 1, 5]]), batch(float("inf"))):
        assert not one.ask(message)["ok"]
    assert one.ask(batch(2))["ok"] and one.estimate(t=batch(2)["t"])["batches"] == 3
    recording = write_lines(tmp_path / "run.jsonl", [batch(0.0), FLOATS])
    assert [estimate.batches for estimate in replay(recording, config())] == [1, 2]


def test_keys_of_a_senders_own_are_ignored_whatever_they_hold(serve, peer, tmp_path):
    frames = [with_entries(batch(seq, site="roof"), entry) for seq, entry in enumerate(OWN_ENTRIES)]
    frames.append(pack(batch(len(frames), site="roof") | {f"monitor {i}": i for i in range(100)}))
    one = peer(daemon := serve())
    assert [one.ask(frame) for frame in frames] == [{"ok": True, "seq": seq} for seq in range(len(frames))]
    kill(daemon)
    assert peer(serve()).estimate()["batches"] == len(frames)
    qptd("export", tmp_path / "state", "-o", recording := tmp_path / "run.jsonl")
    assert [json.loads(line).get("site") for line in recording.read_text().splitlines()[1:]] == ["roof"] * len(frames)
    assert list(replay(recording))[-1].batches == len(frames)


def test_bytes_and_latin_1_are_named_where_they_matter(serve, peer):
    one, plain = peer(daemon := serve()), batch(3)
    nameless = {key: value for key, value in plain.items() if key != "source"}
    for message, text in (
        ({key.encode(): value for key, value in plain.items()}, "the key v was sent as bytes"),
        (nameless | {b"source": "s"}, "the key source was sent as bytes"),
        (batch(3, applied={b"before": None}), "the key before was sent as bytes"),
        (batch(3, cells=[[b"H", "H", 1]]), "b'H' was sent as bytes"),
        (batch(3, link=b"a"), "link was sent as bytes"),
        (with_entries(nameless, pack("source") + b"\xa2\xb5s"), "source cannot be read, since it is text that is not"),
    ):
        assert text in one.ask(message)["error"]
    assert one.ask(plain | {b"trials": 100})["ok"]
    assert eventually(lambda: logged(daemon, "key_ignored"))[0]["did_you_mean"] == "trials"


def test_milliseconds_are_warned_of_and_the_link_goes_stale_on_time(serve, peer, tmp_path):
    one = peer(daemon := serve())
    for seq in range(3):
        assert one.ask(batch(seq, t=1.8e12 + 20 * seq, dt=20))["ok"]
    assert one.estimate(status="stale", batches=3)  # within PATIENCE, and so before three times dt
    assert "milliseconds" in eventually(lambda: logged(daemon, "time_not_in_seconds"))[0]["why"]
    assert "looks like milliseconds" in qptd("status", "--http", daemon.http, status=1).stdout
    assert qptd("replay", tmp_path / "state").stderr.count("looks like milliseconds") == 1


def deaf_sender(daemon):
    """Its buffers are small, so that a few replies fill them. With less, Linux may drop packets and stall."""
    sender = zmq.Context.instance().socket(zmq.DEALER)
    sender.linger, sender.rcvhwm, sender.rcvbuf, sender.sndhwm = 0, 10, 8192, 0
    sender.connect(daemon.ingest)
    return closing(sender)


def send_and_see_counted(daemon, sender, numbers, **keys):
    before = metric(daemon, "qptd_batches_accepted_total")
    for seq in numbers:
        sender.send(pack(batch(seq, **keys)))
    eventually(lambda: metric(daemon, "qptd_batches_accepted_total") == before + len(numbers))


@pytest.mark.long
def test_a_sender_that_never_reads_is_not_cut_off(serve):
    with deaf_sender(daemon := serve()) as sender:
        send_and_see_counted(daemon, sender, range(2500))
        time.sleep(36)  # longer than the clients' tcp_maxrt, which on the daemon's side would end the connection
        send_and_see_counted(daemon, sender, range(2500, 2510))


def test_a_sender_that_asks_for_no_replies_gets_none_and_survives_a_restart(serve, tmp_path):
    with deaf_sender(daemon := serve()) as sender:
        sender.send(pack(batch(0, reply=False, v=2)))
        send_and_see_counted(daemon, sender, range(2500), reply=False)
        daemon.stop()
        daemon = serve(endpoints=same_ports(daemon))
        send_and_see_counted(daemon, sender, range(2500, 2510), reply=0)
        sender.send(pack(batch(2510, reply="no")))
        assert msgpack.unpackb(sender.recv()) == {"ok": True, "seq": 2510}
    assert eventually(lambda: logged(daemon, "key_ignored"))[0]["key"] == "reply"
    assert "2511 batches sent" in qptd("replay", tmp_path / "state", "--send", daemon.ingest, "--pace", 0).stdout
