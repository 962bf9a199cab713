"""The daemon's loop: take in what has arrived, publish what has changed, and answer."""

import time
from collections import Counter
from functools import partial

import zmq

from qptd.errors import InputError
from qptd.protocol import wire
from qptd.protocol.batch import Batch, Refusal, read_batch, sequence_number
from qptd.protocol.transport import Socket
from qptd.protocol.wire import Message
from qptd.service.config import Config
from qptd.service.live import LiveLink
from qptd.service.logs import Throttle
from qptd.service.mailbox import Mailbox
from qptd.service.publisher import Publisher
from qptd.service.worker import Worker
from qptd.tracking.link import Link

TICK = 0.1  # seconds between looks at the clock
LONGEST_DRAIN = 0.005  # seconds of taking in batches before estimates are due
_MORE, _NOW = int(zmq.SNDMORE), int(zmq.NOBLOCK)


class Daemon:
    def __init__(self, config: Config, ingest: Socket, publish: Socket, mailbox: Mailbox) -> None:
        self.links: dict[str, LiveLink] = {}
        self.refused: Counter[str] = Counter()  # batches that name no known link
        self.ticked = time.monotonic()
        self._ingest, self._publisher, self._mailbox = ingest, Publisher(publish), mailbox
        self._layouts = {name: options.layout for name, options in config.links.items()}
        self._workers: dict[str, Worker] = {}
        self._changed: dict[LiveLink, float] = {}  # with the arrival of the oldest unpublished batch
        self._throttle = Throttle()
        self._running = True
        for name, options in config.links.items():
            live = self.links[name] = LiveLink(Link(name, options))
            self._publisher.publish(live, live.latest)
            if options.setting.dimension > 2:
                self._workers[name] = Worker(live, partial(mailbox.post, self._publisher.publish))

    def stop(self) -> None:
        self._running = False

    def run(self) -> None:
        poller, mail = zmq.Poller(), self._mailbox.fileno()
        for source in (self._ingest, self._publisher.socket, mail):
            poller.register(source, zmq.POLLIN)
        while self._running:
            for source, _ in poller.poll(int(1000 * TICK)):
                if source is self._ingest:
                    self._drain()
                elif source == mail:
                    self._mailbox.deliver()
                else:
                    self._publisher.welcome(self.links.values())
            if (now := time.monotonic()) - self.ticked >= TICK:
                self._tick(now)
        for worker in self._workers.values():
            worker.stop()

    def _drain(self) -> None:
        """Under load many batches wait, and one solve serves all those of a link."""
        replies, deadline = [], time.monotonic() + LONGEST_DRAIN
        while (now := time.monotonic()) < deadline:
            try:
                frames = self._ingest.recv_multipart(_NOW)
            except zmq.Again:
                break
            split = frames.index(b"", 1, 3) + 1 if b"" in frames[1:-1][:2] else 1  # REQ adds an empty frame
            replies.append((frames[:split], self._receive(frames[split:], now)))
        for live, arrived in self._changed.items():
            self._publisher.publish(live, live.solve(), arrived)
        self._changed.clear()
        for envelope, reply in replies:
            for frame in envelope:
                self._ingest.send(frame, _MORE)
            self._ingest.send(wire.pack(reply))

    def _receive(self, frames: list[bytes], now: float) -> Message:
        message = None
        try:
            if len(frames) != 1:
                raise InputError(f"a batch is one frame, not {len(frames)}")
            message = wire.unpack(frames[0])
            batch = read_batch(message, self._layouts)
            self._take(batch, now)
        except InputError as error:
            self._count_refusal(message, error)
            return {"ok": False, "seq": sequence_number(message), "error": str(error)}
        return {"ok": True, "seq": batch.seq}

    def _take(self, batch: Batch, now: float) -> None:
        live = self.links[batch.link]
        if not live.link.admit(batch):
            live.statistics.repeated += 1
            return
        live.note(batch, now)
        if worker := self._workers.get(batch.link):
            worker.put(batch, now)
        else:
            live.absorb(batch)
            self._changed.setdefault(live, now)

    def _count_refusal(self, message: object, error: InputError) -> None:
        kind = error.kind if isinstance(error, Refusal) else "malformed"
        name = message.get("link") if isinstance(message, dict) else None
        live = self.links.get(name) if isinstance(name, str) else None
        (live.statistics.refused if live else self.refused)[kind] += 1
        name = live.name if live else None
        self._throttle.log((name, kind), "warning", "batch_refused", link=name, reason=kind, error=str(error))

    def _tick(self, now: float) -> None:
        self.ticked = now
        for live in self.links.values():
            if reminder := live.stale(now):
                self._publisher.publish(live, reminder)
