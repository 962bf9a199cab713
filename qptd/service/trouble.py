"""Telling the log of trouble on other threads: that of the storage, and that of the log itself."""

from qptd.service.logs import Throttle, log
from qptd.storage.store import USUAL_LOG
from qptd.storage.writer import Writer
from qptd.streams import Lossy

_LARGE_LOG = 4 * USUAL_LOG  # more than a burst of writing explains


class TroubleLog:
    def __init__(self, writer: Writer) -> None:
        self._writer, self._throttle = writer, Throttle()
        self._failing, self._restorations, self._dropped = False, 0, 0  # as last told

    def report_at_stop(self) -> None:
        self.report()
        if (store := self._writer.store).lost:
            log.error("storage_lost", error=self._writer.failure, saved_as=store.aside and str(store.aside))

    def report(self) -> None:
        writer, store = self._writer, self._writer.store
        if store.restorations > self._restorations:
            self._restorations = store.restorations
            log.warning("storage_restored", path=str(store.path), note="it had been deleted or moved; nothing is lost")
        if failure := writer.failure:
            self._throttle.log(
                "disk", "error", "storage_failing", error=failure, note="batches are counted but not stored"
            )
        elif self._failing:
            log.info("storage_recovered", batches_not_recorded=writer.dropped)
        self._failing = bool(failure)
        if store.log_bytes > _LARGE_LOG:
            note = "another program holds a transaction open on the database; end it"
            self._throttle.log("wal", "warning", "storage_log_growing", megabytes=store.log_bytes // 10**6, note=note)
        if Lossy.dropped > self._dropped and not Lossy.failing:
            lines, self._dropped = Lossy.dropped - self._dropped, Lossy.dropped
            log.warning("log_lines_dropped", lines=lines)
