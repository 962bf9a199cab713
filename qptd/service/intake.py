"""Receiving batches, and answering them once they are stored."""

import time
from collections import Counter
from difflib import get_close_matches
from functools import lru_cache, partial
from itertools import islice

import msgpack
import zmq

from qptd.errors import InputError, quoted
from qptd.protocol import wire
from qptd.protocol.batch import KEYS, Batch, Refusal, read_batch, sequence_number, wants_reply
from qptd.protocol.report import Status
from qptd.protocol.transport import Socket
from qptd.protocol.wire import Message
from qptd.service.access import Gate, key_of
from qptd.service.live import LiveLink
from qptd.service.logs import Throttle
from qptd.service.mailbox import Mailbox
from qptd.service.pacing import Pacing
from qptd.service.queues import Queues
from qptd.service.roster import Roster
from qptd.service.sockets import quick_send
from qptd.storage.writer import Row, Writer

MOST_UNANSWERED = 50_000  # batches waiting for the disk, at which reading pauses
WORKER_BACKLOG = 5_000_000  # cells waiting for a slow link's thread, at which its senders are asked to retry
_KNOWN = frozenset(KEYS)
_MORE, _NOW = int(zmq.SNDMORE), int(zmq.NOBLOCK)

Reply = tuple[list[bytes], str | None, Message | None]  # the envelope, the link if it counted, and any message


@lru_cache(256)
def _resembled(key: str | bytes) -> str | None:
    word = key if isinstance(key, str) else key.decode("latin-1")
    return next(iter(get_close_matches(word.lower(), KEYS, 1, 0.8)), None)


class Intake:
    def __init__(self, socket: Socket, gate: Gate | None, roster: Roster, writer: Writer, mailbox: Mailbox) -> None:
        self.socket, self._gate, self._roster, self._writer, self._mailbox = socket, gate, roster, writer, mailbox
        self.refused: Counter[str] = Counter()  # batches that name no known link
        self.unanswered, self.pacing = 0, Pacing()
        self._watched = [(socket, int(zmq.POLLIN))]
        self._replies: list[Reply] = []
        self._rows: dict[LiveLink, Row] = {}
        self._changed: dict[LiveLink, float | None] = {}
        self._queues = Queues(self._catch_up)
        self._throttle, self._pack = Throttle(), msgpack.Packer().pack

    def drain(self, seconds: float) -> dict[LiveLink, float | None]:
        """Take in what is waiting. Returns the links that are due an estimate, each with its oldest new arrival."""
        self._changed, deadline, receive = {}, time.monotonic() + seconds, self.socket.recv
        while (now := time.monotonic()) < deadline:
            try:
                frames = [receive(_NOW)]
            except zmq.Again:
                break
            frames.append((last := receive(copy=False)).bytes)
            split = 1
            while last.more:
                frames.append((last := receive(copy=False)).bytes)
                split = frames.index(b"", 1, 3) + 1 if b"" in frames[1 : min(3, len(frames) - 1)] else 1  # as from REQ
            self._queues.serve(frames[0])
            self._replies.append((frames[:split], *self._receive(frames[0], frames[split:], last, now)))
            if len(self._replies) == 1 and not zmq.zmq_poll(self._watched, 0):  # quicker than the exception above
                break
        if now < deadline or not zmq.zmq_poll(self._watched, 0):
            self._queues.emptied()
        for live in self._queues.waiting:
            live.freshness.fall_behind()
        return self._changed

    def _catch_up(self, live: LiveLink) -> None:
        """All that was sent to the link has been read. If it was said to be behind, that is now put right."""
        live.freshness.catch_up(live.link.clocks.elapsed)
        if live.latest.status is Status.CATCHING_UP and self._roster.links.get(live.name) is live:
            self._changed.setdefault(live, None)

    def commit(self) -> None:
        """Hand what was drained to the disk. Every reply takes this way, which keeps them in order."""
        if self._replies:
            self.unanswered += len(self._replies)
            self._writer.keep(list(self._rows.values()), partial(self._mailbox.post, self._answer, self._replies))
            self._replies, self._rows = [], {}

    def _answer(self, replies: list[Reply], unsafe: frozenset[str] | None) -> None:
        self.unanswered -= len(replies)
        send = quick_send(self.socket)
        for envelope, link, reply in replies:
            if reply is None:
                continue
            if link is not None and (unsafe is None or link in unsafe):
                cause = self._writer.failure or "waiting for a checkpoint"
                reply = reply | {"ok": False, "counted": True, "error": f"counted, but not stored: {cause}"}
            for frame in envelope:
                send(frame, _MORE)
            send(self._pack(reply), 0)

    def _receive(
        self, sender: bytes, frames: list[bytes], last: zmq.Frame, now: float
    ) -> tuple[str | None, Message | None]:
        message = None
        try:
            if len(frames) != 1:
                raise InputError(f"a batch is one frame, not {len(frames)}")
            message = wire.unpack(frames[0])
            if self._gate and isinstance(message, dict) and isinstance(name := message.get("link"), str):
                client = self._gate.client(key_of(last))
                if not (client.send and client.may_see(name)):
                    raise Refusal("forbidden", f"this key may not send to link {quoted(name)}")
            batch = read_batch(message, self._roster.layouts)
            self._queues.deliver(sender, self._roster.links[batch.link])
            self._take(batch, frames[0], now)
            if batch.drive is None and "drive" in message and not any(self._roster.layouts[batch.link].actuators):
                self._warn_of_ignored(batch.link, "drive", "the link has no actuator")
            if message.get("reply") not in (None, False, True):
                self._warn_of_ignored(batch.link, "reply", "it must be false or true")
            if not _KNOWN.issuperset(message):
                self._warn_of_misspelling(batch.link, message)
        except InputError as error:
            kind = error.kind if isinstance(error, Refusal) else "malformed"
            self._count_refusal(message, kind, str(error))
            reply = {"ok": False, "seq": sequence_number(message), "error": str(error)}
            reply |= {"retry": True} if kind == "overloaded" else {}
            return None, reply if wants_reply(message) else None
        return batch.link, {"ok": True, "seq": batch.seq} if wants_reply(message) else None

    def _take(self, batch: Batch, frame: bytes, now: float) -> None:
        live = self._roster.links[batch.link]
        if live.worker and live.worker.backlog * batch.counts.size > WORKER_BACKLOG:
            raise Refusal("overloaded", "this link has too many batches waiting; send it again later")
        if (placement := live.link.admit(batch)) is None:
            live.statistics.repeated += 1
            return
        if row := self._rows.get(live):
            row.frames.append(frame)
            row.admitted, row.earliest, row.latest = (
                live.link.admitted,
                min(row.earliest, batch.t),
                max(row.latest, batch.t),
            )
        else:
            self._rows[live] = Row(live.name, live.link.options, [frame], live.link.admitted, batch.t, batch.t)
        self.pacing.hear(now - live.freshness.heard)
        live.take(batch, placement, now)
        if not live.worker:
            self._changed.setdefault(live, now)

    def _warn_of_ignored(self, link: str, key: str, cause: str) -> None:
        self._throttle.log((link, key), "warning", "key_ignored", link=link, key=key, why=cause)

    def _warn_of_misspelling(self, link: str, message: Message) -> None:
        """A sender may add keys of its own, so this is no refusal."""
        for key in islice(message, 2 * len(KEYS)):
            if key not in _KNOWN and (meant := _resembled(key[:20])) and meant not in message:
                shown = key[:20] if isinstance(key, str) else f"{key[:20]!r}, which is bytes and not text"
                self._throttle.log((link, meant), "warning", "key_ignored", link=link, key=shown, did_you_mean=meant)

    def _count_refusal(self, message: object, kind: str, error: str) -> None:
        name = message.get("link") if isinstance(message, dict) else None
        live = self._roster.links.get(name) if isinstance(name, str) else None
        (live.statistics.refused if live else self.refused)[kind] += 1
        name = live.name if live else None
        self._throttle.log((name, kind), "warning", "batch_refused", link=name, reason=kind, error=error)
