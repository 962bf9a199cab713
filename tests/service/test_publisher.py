import msgpack
import zmq

from qptd.protocol.report import Status, Verdict
from qptd.service import publisher
from qptd.service.live import LiveLink
from tests.support import Stream, batch


def test_metrics_and_status_have_an_estimate_before_any_subscriber(monkeypatch):
    """The HTTP threads can run at the very moment of sending, which no test from outside can hit at will."""
    stream, shown = Stream(), []
    stream.take(batch())
    live = LiveLink(stream.link, lambda checkpoint: None)

    def send(frame, flags):
        if not flags & zmq.SNDMORE:
            counted = sum(live.statistics.latency_seconds.counts)
            shown.append(
                (live.latest.status, live.message == msgpack.unpackb(frame), len(live.history.points), counted)
            )

    monkeypatch.setattr(publisher, "quick_send", lambda socket: send)
    feed = publisher.Publisher(None, None)
    feed.publish(live, live.solved.estimate, arrived=0.0)
    feed.publish(live, live.latest.judged(Verdict(Status.STALE, "silence")))
    assert shown == [(Status.OK, True, 1, 1), (Status.STALE, True, 1, 1)]
