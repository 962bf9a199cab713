"""The daemon's loop: take in what has arrived, publish what has changed, store it, and answer."""

import threading
import time
from collections.abc import Callable, Collection
from typing import Any

import zmq

from qptd.config.loading import Config, load_config
from qptd.config.reloading import check_reloadable, fixed_parts
from qptd.errors import InputError
from qptd.protocol.transport import Socket
from qptd.service.access import Gate
from qptd.service.intake import MOST_UNANSWERED, Intake
from qptd.service.live import LiveLink
from qptd.service.logs import log
from qptd.service.mailbox import Mailbox
from qptd.service.pacing import TURNS_A_COMMIT
from qptd.service.publisher import Publisher
from qptd.service.roster import Roster
from qptd.service.systemd import Notifier
from qptd.service.trouble import TroubleLog
from qptd.storage.database import FILE_NAME, reading
from qptd.storage.recovery import recover
from qptd.storage.store import Store
from qptd.storage.writer import Writer
from qptd.stream.link import Link

TICK = 0.1  # seconds between looks at the clock
SHORTEST_DRAIN, LONGEST_DRAIN = 0.01, 0.5  # seconds of taking in batches before estimates are due


def recover_links(config: Config, names: Collection[str]) -> list[Link]:
    with reading(config.storage.directory / FILE_NAME) as database:
        return [recover(database, name, config.links[name]) for name in names]


class Daemon:
    """All of it runs on one thread, which owns the sockets. Other threads only read its attributes."""

    def __init__(
        self, config: Config, store: Store, links: list[Link], ingest: Socket, publish: Socket, gate: Gate | None
    ) -> None:
        self.config, self.gate, self.mailbox, self.notifier = config, gate, Mailbox(), Notifier()
        self.writer = Writer(store, config.storage)
        self._trouble = TroubleLog(self.writer)
        self._publisher = Publisher(publish, gate)
        self.roster = Roster(self._publisher, self.writer, self.mailbox)
        self.intake = Intake(ingest, gate, self.roster, self.writer, self.mailbox)
        self.ticked, self.reload_error = time.monotonic(), ""
        self._running, self._reloading = True, threading.Lock()
        self._drain_for = SHORTEST_DRAIN
        for link in links:
            self.roster.add(self.roster.prepare(link))

    def stop(self) -> None:
        self._running = False

    def run(self) -> None:
        handlers: dict[Any, Callable[[], None]] = {
            self.intake.socket: self._take_in,
            self.mailbox.fileno(): self.mailbox.deliver,
            self._publisher.socket: lambda: self._publisher.welcome(self.roster.links.values()),
        }
        if self.gate:
            handlers[self.gate.socket] = self.gate.answer
        sources = [(source, int(zmq.POLLIN)) for source in handlers]
        while self._running:
            ready = zmq.zmq_poll(sources[self.intake.unanswered > MOST_UNANSWERED :], int(1000 * TICK))
            next_turn = time.monotonic() + self.intake.pacing.period
            for source, _ in ready:
                handlers[source]()
            if (now := time.monotonic()) - self.ticked >= TICK:
                self._tick(now)
            if now < next_turn:
                time.sleep(next_turn - now)
        self.notifier.send("STOPPING=1")
        self.roster.close(timeout=1.0)
        self.writer.close(timeout=3.0)
        self.mailbox.deliver()
        self._trouble.report_at_stop()

    def _take_in(self) -> None:
        """Under load many batches wait, and one solve serves all those of a link.

        The longer the solves took, the longer batches are taken in next time, so that counts never fall behind.
        """
        changed, started = self.intake.drain(self._drain_for), time.monotonic()
        solved = [live.solved if arrived is None else live.solve() for live, arrived in changed.items()]
        for (live, arrived), each in zip(changed.items(), solved, strict=True):  # together, they wake ZeroMQ only once
            self.roster.publish(live, each, arrived)
        self.intake.commit()
        self._drain_for = min(max(SHORTEST_DRAIN, 2 * (time.monotonic() - started)), LONGEST_DRAIN)

    def _tick(self, now: float) -> None:
        self.intake.pacing.review(now - self.ticked)
        self.writer.rest = TURNS_A_COMMIT * self.intake.pacing.period
        self.ticked, writer, spare = now, self.writer, 5  # checkpoints are spread out, so that no turn is long
        if not writer.alive:
            raise RuntimeError("the storage thread has died")
        self.notifier.feed_watchdog(now)
        for live in self.roster.links.values():
            if reminder := live.reminder(now):
                self._publisher.publish(live, reminder)
            if spare and (live.checkpoint_due(now) or (live.name in writer.holes and not writer.failure)):
                live.checkpoint(forced=live.name in writer.holes)
                spare -= 1
        self._trouble.report()

    def reload(self) -> None:
        """Read the file again on another thread, and then apply what has changed. A bad file changes nothing."""
        threading.Thread(target=self._prepare_reload, name="reload", daemon=True).start()

    def _prepare_reload(self) -> None:
        self._reloading.acquire()
        try:
            new, old = load_config(self.config.path, serving=True), self.config
            check_reloadable(new, fixed_parts(old))
            added = [name for name in new.links if name not in old.links]
            if added and not self.writer.flush(timeout=5):
                raise InputError("no link can be added while storage is failing")
            links = recover_links(new, added) if added else []  # keys can be withdrawn whatever the disk does
            self.mailbox.post(self._apply, new, [self.roster.prepare(link) for link in links])
        except Exception as error:
            self.reload_error = str(error)
            log.error("reload_failed", error=str(error), note="the old configuration stays in force")
            self._reloading.release()

    def _apply(self, new: Config, added: list[LiveLink]) -> None:
        old, self.config, self.writer.options, self.reload_error = self.config.links, new, new.storage, ""
        removed = [name for name in old if name not in new.links]
        retuned = [name for name in old if name in new.links and new.links[name].table != old[name].table]
        if self.gate and new.security:
            self.gate.security = new.security
        self._publisher.review()
        for name in removed:
            self.roster.remove(name)
        for name in retuned:
            self.roster.retune(name, new.links[name])
        for live in added:
            self.roster.add(live)
        log.info("reloaded", added=[live.name for live in added], removed=removed, retuned=retuned)
        self._reloading.release()
