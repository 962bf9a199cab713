"""The control law: go to each estimate's `drive`, and otherwise hold."""

import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NamedTuple

from qptd.client import Estimate, Subscriber
from qptd.controller.driver import DriverFailed, GuardedDriver
from qptd.controller.logbook import Logbook
from qptd.errors import InputError
from qptd.protocol.figures import ActuatorSide
from qptd.protocol.stages import SIDES

_SILENCE = 5.0  # seconds without an estimate that are worth a word. A daemon repeats itself each second when idle.
_OLD = 2.0  # seconds after a move for which the counts are expected to be from before it, unless they show otherwise
_NOISE = 0.02  # of the range. A drive that reads so far beyond an end is at that end, or its batches would be refused.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0  # seconds after a failure. They double.


class Pacing(NamedTuple):
    settle: float  # seconds after a move before counts are good
    every: float  # the least from one move to the next
    retries: int  # failures in a row that are borne


def await_actuator(
    feed: Subscriber, link: str, side: str | None, end: float, say: Callable[[str], None]
) -> tuple[str, Estimate]:
    """The side to drive, and the first estimate. It waits until `end`, by the monotonic clock."""
    silence = f"nothing is published for link {link!r}. Check the daemon, the keys, and the name with qptd status"
    for waited in count():
        with suppress(TimeoutError):
            estimate = feed.newest(min(_SILENCE, max(end - time.monotonic(), 0.0)))
            break
        if time.monotonic() >= end:
            raise TimeoutError(silence)
        if not waited:
            say(f"waiting: {silence}")
    sides = [name for name in SIDES if (estimate.get("actuator") or {}).get(name)]
    if not sides or side not in (None, *sides):
        raise InputError(f"link {link!r} has no actuator{f' {side} the channel' * bool(side)} in its configuration")
    if side is None and len(sides) > 1:
        raise InputError(f"link {link!r} has an actuator on both sides; run one controller for each, with --side")
    return side or sides[0], estimate


class Loop:
    """After each move it waits for counts that were taken there. A detector would otherwise never see a whole batch."""

    def __init__(
        self, driver: GuardedDriver, logbook: Logbook, side: str, pacing: Pacing, say: Callable[[str], None]
    ) -> None:
        self._driver, self._logbook, self._side, self._pacing, self._say = driver, logbook, side, pacing, say
        self._drives: list[float] | None = None  # None while a failure has left them unknown
        self._goal: list[float] | None = None
        self._moved, self._failures, self._said = 0.0, 0, ""

    def run(self, feed: Subscriber, first: Estimate, end: float) -> None:
        estimate: Estimate | None = first
        actuator = first["actuator"][self._side]
        while (left := end - time.monotonic()) > 0:
            try:
                if self._drives is None:
                    self._arrive(actuator)
                elif goal := self._wanted(estimate):
                    self._logbook.leave()
                    self._drives = self._goal = None
                    self._driver.set(goal)
                    self._arrive(actuator)
                    self._goal, self._failures = goal, 0
                    time.sleep(max(self._pacing.every - self._pacing.settle, 0.0))
            except DriverFailed as failure:
                self._bear(failure)
                estimate = None
                continue
            try:
                estimate = feed.newest(min(_SILENCE, left))
                actuator = (estimate["actuator"] or {}).get(self._side) or actuator  # a reload may change it
                self._report(estimate, actuator)
            except TimeoutError:
                estimate = None
                if left > _SILENCE:
                    self._tell("silent", "holding: the daemon is silent")

    def _wanted(self, estimate: Estimate | None) -> list[float] | None:
        if estimate is None or not (goal := (estimate.drive or {}).get(self._side)) or goal == self._goal:
            return None
        has_seen = estimate["actuator"][self._side]["drive"] == self._drives
        return goal if has_seen or time.monotonic() - self._moved > _OLD else None

    def _arrive(self, actuator: ActuatorSide) -> None:
        time.sleep(self._pacing.settle)
        if len(drives := self._driver.read()) != (stages := len(actuator["stages"])):
            raise InputError(f"the driver has {len(drives)} drives, but the link's actuator has {stages} stages")
        if actuator["range"]:
            low, high = actuator["range"]
            if not all(low - (slack := _NOISE * (high - low)) <= drive <= high + slack for drive in drives):
                raise InputError(
                    f"the driver reads {drives}, but the link's actuator has the range {low:g} to {high:g}"
                )
            drives = [min(max(drive, low), high) for drive in drives]
        self._drives, self._moved = drives, time.monotonic()
        self._logbook.rest(drives)

    def _bear(self, failure: DriverFailed) -> None:
        self._failures += 1
        if self._failures > self._pacing.retries:
            raise InputError(f"{failure} ({self._failures} failures in a row; see --retries)")
        self._tell("failed", f"{failure}; trying again")
        time.sleep(min(_FIRST_PAUSE * 2 ** min(self._failures - 1, 10), _LONGEST_PAUSE))

    def _report(self, estimate: Estimate, actuator: ActuatorSide) -> None:
        words = f"{'following' if estimate.drive else 'holding'}: {estimate.status}"
        states = [stage["state"] for stage in actuator["stages"]]
        self._tell(
            f"{words} {states} {bool(estimate.reason)}", f"{words} ({estimate.reason})" if estimate.reason else words
        )

    def _tell(self, state: str, words: str) -> None:
        """Only when the state changes."""
        if state != self._said:
            self._say(words)
        self._said = state
