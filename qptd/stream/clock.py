"""When each batch was counted, on one line of time for the whole link. Its sources share a clock.

A timestamp is believed unless the order of the batches contradicts it:

1. Within a run, `seq` gives the true order. A rising seq with a falling t is a *step* of the clock, of whatever size.
   The batch is put one spacing after the last, and the link goes on by the new clock. Batches that were on their way
   meanwhile are still read by the old one.
2. A batch that takes the lead after a gap is a *leap*: the end of an outage, or a wrong stamp. It is believed, and
   retracted if the link then goes on from the time before it.

An old clock is used only for as long as it explains a source's stamps, so a wrong guess does not last.
"""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from qptd.protocol.batch import Batch
from qptd.stream.fingerprints import RunName
from qptd.stream.guard import ABSURD, INSISTENCE, ClockGuard
from qptd.stream.ledger import MOST_RUNS

_JITTER = 4  # spacings by which a batch may be off without meaning anything
_STALL = 20  # spacings for which only late batches have come; fewer may be one burst of a slower source
_LONGEST_LAG = 60.0  # seconds for which a batch from before a step may still be on its way
_OLD_CLOCKS = 8  # the most that are kept for such batches
_JUST_BEFORE = -1e-9  # seconds: a batch that was overtaken is late, even with the same stamp


class Placement(NamedTuple):
    ahead: float  # seconds from the end of the link's newest batch to the end of this one; below 0 if it is late
    elapsed: float  # how far the link's time has advanced in all, with this batch
    stepped: bool = False  # the link's clock has
    leap: bool = False  # it may yet be retracted
    settles: bool = False  # the leap before it, which it confirms,
    retracts: bool = False  # or retracts. `ahead` is then counted from before that leap.
    stalled: bool = False  # for a good while, only late batches have come


@dataclass(slots=True)
class _Run:
    """The newest batch of one run of a source."""

    seq: int
    t: float
    spacing: float  # seconds from one seq to the next
    clock: int = 0  # the number of the clock that it was read by
    elapsed: float = 0.0  # its place in the link's time
    before_break: float | None = None  # the t before this one, if a step or a gap lies between them
    began_behind: bool = False  # its source's earlier run ended later, so the clock may have stepped between them
    late: int = 0  # its late batches, since the link's `elapsed` reached `late_at`
    late_at: float = -1.0

    def disowns_last_stamp(self, batch: Batch) -> bool:
        """Whether the batch goes on from before the break, so that the newest stamp was a wrong one."""
        before = self.before_break
        return before is not None and 0 <= batch.t - before < abs(self.t - before) / 2

    def steps(self, batch: Batch) -> bool:
        """Whether its clock steps at this batch. A wrong stamp in the past was taken for a step, which is reversed."""
        return batch.seq > self.seq and (batch.t < self.t) != self.disowns_last_stamp(batch)

    def advance(self, batch: Batch) -> None:
        """Make this the run's newest batch."""
        spacing = (batch.t - self.t) / max(batch.seq - self.seq, 1)
        pace, was_wrong = self.pace(batch), self.disowns_last_stamp(batch)
        regular = 0 <= spacing <= _JITTER * pace
        self.seq, self.t, self.before_break = batch.seq, batch.t, None if regular or was_wrong else self.t
        if spacing > 0 and not was_wrong:  # a pause only doubles it, so it takes many to set a slower pace
            self.spacing = spacing if regular else 2 * pace or min(spacing, ABSURD)

    def pace(self, batch: Batch) -> float:
        """The seconds to expect between batches, which cannot be less than one lasts."""
        return max(self.spacing, batch.dt)


class _OldClock(NamedTuple):
    number: int
    end: float  # what it would have shown for the first batch after its step
    elapsed: float  # the link's, with that batch


class _Leap(NamedTuple):
    name: RunName
    seconds: float
    now: float  # the link's time before it
    elapsed: float


class Clocks:
    """Attributes:
    elapsed: the seconds by which the link's time has advanced.
    """

    def __init__(self) -> None:
        self.elapsed = 0.0
        self._clock, self._now = 0, 0.0  # the newest clock's number, and the end of the newest batch by it
        self._pace = 0.0  # of that batch's run
        self._old_clocks: list[_OldClock] = []
        self._runs: dict[RunName, _Run] = {}
        self._guard = ClockGuard()
        self._leap: _Leap | None = None

    def place(self, batch: Batch, *, vetted: bool = False) -> Placement:
        """Take in the time of a new batch. Raises `Refusal` for an absurd one, unless a daemon has `vetted` it."""
        known = self._runs.get(name := (batch.source, batch.run))
        if not self._runs:
            self._now = batch.t
        run = known or self._new_run(batch)
        ahead, clock = self._read(batch, run)
        explained = run.steps(batch) or run.disowns_last_stamp(batch)
        if self._runs and not explained:
            self._guard.check(batch, ahead, refuse=not vetted)
        if batch.seq < run.seq and (batch.t <= run.t or clock < run.clock):  # else its numbering has begun anew
            return Placement(min(ahead, _JUST_BEFORE), self.elapsed, stalled=self._count_late(batch, run))

        settles, retracts = self._settle_leap(batch, run, ahead)
        if retracts:
            ahead, clock = self._read(batch, run)
        guess = self._after_step(batch, run, ahead, explained)
        stepped = guess is not None
        if guess is not None:
            self._step(batch, guess)
            ahead, clock = batch.t - self._now, self._clock
        pace = run.pace(batch)
        run.advance(batch)
        run.clock, run.elapsed = clock, self.elapsed + min(ahead, ABSURD)  # more would cost the sum its digits
        self._remember(name, run)
        if ahead < 0:
            stalled = self._count_late(batch, run)
            return Placement(ahead, self.elapsed, stepped, settles=settles, retracts=retracts, stalled=stalled)
        leap = ahead > _JITTER * pace and (not known or run.before_break is not None) and not stepped
        self._leap = _Leap(name, ahead, self._now, self.elapsed) if leap else None
        self._now = batch.t if clock == self._clock else self._now + ahead
        self.elapsed, self._pace, run.began_behind = run.elapsed, pace, False
        return Placement(ahead, self.elapsed, stepped, leap, settles=True, retracts=retracts)

    def _read(self, batch: Batch, run: _Run) -> tuple[float, int]:
        """How far ahead a batch is by its stamp, and the number of the clock that it is read by.

        That is the oldest one that can have given the stamp. A run goes back to an earlier clock only after a wrong
        stamp.
        """
        plain = batch.t - self._now
        if not self._old_clocks:
            return plain, self._clock
        jitter = _JITTER * run.pace(batch)
        if batch.seq > run.seq and not run.disowns_last_stamp(batch):
            oldest = run.clock + (run.steps(batch) and plain <= jitter)  # in the future, it has more steps to show
        else:  # its clock is not known, so an old one is tried only for a stamp in the future
            oldest = 0 if plain > (0 if batch.seq < run.seq else jitter) else self._clock
        for old in self._old_clocks if oldest < self._clock else ():
            ahead = batch.t - old.end + (old.elapsed - self.elapsed)
            delayed = ahead > -_LONGEST_LAG and batch.t <= old.end + jitter
            if old.number >= oldest and (delayed or abs(ahead) < plain / 2):  # or its source has not stepped at all
                return ahead, old.number
        return plain, self._clock

    def _after_step(self, batch: Batch, run: _Run, ahead: float, explained: bool) -> float | None:
        """If the link's clock has stepped at this batch, how far ahead it really is.

        Only a run that was up to date can show that first. One that is late follows suit. `explained` says that
        the run's own order accounts for an odd stamp.
        """
        behind, jitter = self.elapsed - run.elapsed, _JITTER * run.pace(batch)
        if run.steps(batch) and abs(behind) <= jitter:
            expected = min((batch.seq - run.seq) * run.spacing, ABSURD) - behind
            is_known = run.clock < self._clock and abs(ahead - expected) <= jitter  # another run has shown this step
            return None if is_known else expected
        # Between runs, seq gives no order. So a clock that starts behind is believed only if nothing newer comes.
        insists = run.began_behind and run.late_at == self.elapsed and run.late >= INSISTENCE - 1
        return run.spacing if (insists and ahead < 0) or (ahead < -ABSURD - batch.dt and not explained) else None

    def _step(self, batch: Batch, ahead: float) -> None:
        old = _OldClock(self._clock, self._now + ahead, self.elapsed + ahead)
        self._old_clocks = [*self._old_clocks, old][-_OLD_CLOCKS:]
        self._clock, self._now = self._clock + 1, batch.t - ahead

    def _new_run(self, batch: Batch) -> _Run:
        earlier = next((run for (source, _), run in reversed(self._runs.items()) if source == batch.source), None)
        if earlier is None:
            return _Run(batch.seq, batch.t, batch.dt)
        return _Run(batch.seq - 1, batch.t, batch.dt, earlier.clock, began_behind=batch.t < earlier.t)

    def _remember(self, name: RunName, run: _Run) -> None:
        self._runs.pop(name, None)
        self._runs[name] = run
        if len(self._runs) > MOST_RUNS:
            del self._runs[next(iter(self._runs))]

    def _settle_leap(self, batch: Batch, run: _Run, ahead: float) -> tuple[bool, bool]:
        """Whether this batch settles an open leap, and whether it retracts it. The time before it is then back."""
        if (leap := self._leap) is None:
            return False, False
        if leap.name == (batch.source, batch.run):
            retracts = run.disowns_last_stamp(batch)
        elif ahead + leap.seconds < -_JITTER * self._pace:  # it would be late either way, and so cannot tell
            return False, False
        else:
            retracts = ahead < -leap.seconds / 2
        if retracts:
            self._now, self.elapsed = leap.now, leap.elapsed
        self._leap = None
        return True, retracts

    def _count_late(self, batch: Batch, run: _Run) -> bool:
        """Whether this run has gone on for long while the link's time stood still."""
        run.late, run.late_at = (run.late if run.late_at == self.elapsed else 0) + 1, self.elapsed
        return run.late * run.pace(batch) > _STALL * max(self._pace, run.pace(batch))

    def state(self) -> dict[str, Any]:
        """For a checkpoint. A leap that is still open is then settled as true."""
        return {
            "elapsed": self.elapsed,
            "clock": self._clock,
            "now": self._now,
            "pace": self._pace,
            "old_clocks": [old._asdict() for old in self._old_clocks],
            "runs": [{"source": name[0], "run": name[1], **asdict(run)} for name, run in self._runs.items()],
            "established": self._guard.established,
        }

    def resume(self, state: dict[str, Any]) -> None:
        self.elapsed, self._clock, self._now, self._pace = (state[key] for key in ("elapsed", "clock", "now", "pace"))
        self._old_clocks = [_OldClock(**fields) for fields in state["old_clocks"]]
        self._runs = {(run.pop("source"), run.pop("run")): _Run(**run) for run in map(dict, state["runs"])}
        self._guard.established = state["established"]
