"""Noticing that part of a table has vanished, while the rest goes on counting.

The filters cannot. Without trials, a state and basis that has no counts says nothing, and the cells that do count vouch
for a channel that stands still. The figures of the others would thus keep their old values, and their old error bars.

A cell falls *silent* in two ways. Batches may stop listing it. Or it is listed, but is no longer *heard*: its state
gives no signal in its basis, while the rest of the table counts so much that this is no chance. Its own counts cannot
decide that, since a rotation may take them to zero. Signal is counts less their known background.

Since a cell was last heard, let the table have had the signal T, and the cell's state and basis the signal S over the
background B. With their usual share S₀/T₀ of the table, S should be T S₀/T₀, and its noise without any signal is √B.
"""

import numpy as np

from qptd.arrays import Index, Mask, Real
from qptd.compiled import direct, kernel, routine
from qptd.measurement.model import MeasurementModel
from qptd.measurement.tally import EXPOSURE, HITS, MISSES, SHARES, WEIGHT, dark_clicks
from qptd.tracking import tuning

# The record of each cell, and the names under which it is stored
USUAL_OWN, USUAL_BASIS, USUAL_TABLE = 0, 1, 2  # the signal of late: in the cell, its state and basis, and the table
USUAL_BACKGROUND = 3  # the known background that was taken off the second
USUAL_WAIT, USUAL_ABSENCE = 4, 5  # how many tables it takes to be heard, or 0 if never, and batches to be listed
ABSENCE, ABSENT = 6, 7  # the batches since it was last listed, and 1 if those are too many
WAIT, UNHEARD = 8, 9  # likewise the tables since it was last heard
OWN, BASIS, TABLE, BACKGROUND = 10, 11, 12, 13  # the first four again, in those tables
NAMES = (
    "usual_own", "usual_basis", "usual_table", "usual_background", "usual_wait", "usual_absence", "absence", "absent",
    "wait", "unheard", "own", "basis", "table", "background",
)  # fmt: skip
_BRIGHT = 3 / 4  # a probability half-way from no contrast to full contrast


class SilenceWatch:
    """Attributes:
    record: [NAMES, states, effects].
    heard, silent: [states, effects], the cells that have ever been heard, and those of them that no longer are.
    any_silent: whether there are any of those.
    spoilt: the silent cells, with the others of their state and basis, whose shares they distort.
    measured_bases: of X, Y and Z, those in which some matched cell is being heard, and none is silent.
    """

    def __init__(self, model: MeasurementModel) -> None:
        self.record = np.zeros((len(NAMES), *model.shape))
        self._model, self._expected = model, model.matched if model.sifted else np.ones(model.shape, bool)
        self._sort_cells()

    @property
    def batches(self) -> int:
        """For how long the first of the silent cells has been so. A round of cells may count as one."""
        return int(self.record[[ABSENCE, WAIT]][:, self.silent].max())

    def add_batch(self, tally: Real, cycle: int, *, is_table: bool) -> None:
        """The set-up takes `cycle` batches to go through its cells. Only in a table can their counts be compared."""
        if _count(tally, self._model.basis, self._expected, float(cycle), True, is_table, self.record):
            self._sort_cells()

    def add_round(self, tally: Real) -> None:
        """Compare the counts of batches that were pooled."""
        if _count(tally, self._model.basis, self._expected, 1.0, False, True, self.record):
            self._sort_cells()

    def resume(self, record: Real) -> None:
        self.record[:] = record
        self._sort_cells()

    def assume_heard(self, cells: Mask) -> None:
        """For a link whose filters have had counts that this did not see. Any that are not heard again fall silent."""
        record = np.zeros_like(self.record)
        record[USUAL_WAIT] = cells & self._expected
        record[USUAL_BASIS], record[USUAL_TABLE] = 1.0, cells.size / 2  # an even share, on the word of a single count
        self.resume(record)

    def _sort_cells(self) -> None:
        self.heard: Mask = self.record[USUAL_WAIT] > 0
        self.silent: Mask = self.record[ABSENT] + self.record[UNHEARD] > 0
        self.any_silent, basis = bool(self.silent.any()), self._model.basis
        self.spoilt: Mask = self.silent | (self.silent @ ((basis[:, None] == basis) & (basis >= 0)))
        self.measured_bases = {
            basis
            for basis, cells in self._model.matched_in.items()
            if self.heard[cells].any() and not self.silent[cells].any()
        }


@direct
@kernel
def _count(
    tally: Real, basis: Index, expected: Mask, cycle: float, is_batch: bool, is_table: bool, record: Real
) -> bool:
    """Bring the record up to date. Returns whether the cells must be sorted again."""
    before, measured = np.empty(expected.shape), np.empty(expected.shape, np.bool_)
    has_changed, is_empty = False, True
    for s in range(len(expected)):
        for m in range(len(basis)):
            chances = tally[HITS, s, m] + tally[MISSES, s, m] + tally[EXPOSURE, s, m] + tally[WEIGHT, s, m]
            measured[s, m], before[s, m] = expected[s, m] and chances > 0, _state(record, s, m)
            is_empty = is_empty and not measured[s, m]
    # A whole table lists every cell, even one that had no trials, as happens by chance on a faint link.
    listed = expected if is_batch and is_table and not is_empty else measured
    if is_batch:
        _count_absences(listed, cycle, record)
    if is_table:
        _compare(tally, basis, listed, measured, cycle, record)
    for s in range(len(expected)):
        for m in range(len(basis)):
            has_changed = has_changed or _state(record, s, m) != before[s, m]
    return has_changed


@routine
def _state(record: Real, s: int, m: int) -> float:
    """A different number for each way in which a cell may be sorted."""
    return (record[USUAL_WAIT, s, m] > 0) + 2 * record[ABSENT, s, m] + 4 * record[UNHEARD, s, m]


@routine
def _count_absences(listed: Mask, cycle: float, record: Real) -> None:
    held = 0
    for s in range(listed.shape[0]):
        for m in range(listed.shape[1]):
            held += listed[s, m]
    cycle = max(cycle, listed.size / held) if held else np.inf  # no round can be shorter
    for s in range(listed.shape[0]):
        for m in range(listed.shape[1]):
            cell = record[:, s, m]
            cell[ABSENCE] += held > 0
            if listed[s, m]:
                cell[USUAL_ABSENCE] = _usual_wait(cell[USUAL_ABSENCE], cell[ABSENCE])
                cell[ABSENCE] = cell[ABSENT] = 0.0
            elif cell[USUAL_WAIT] > 0 and cell[ABSENCE] > tuning.GAP * max(cell[USUAL_ABSENCE], cycle):
                cell[ABSENT] = 1.0


@routine
def _usual_wait(usual: float, wait: float) -> float:
    """Some cells come in bursts, as when matched counts are disclosed now and then.

    It takes several long waits to make one usual, so that an outage does not. That shrinks by one in each HORIZON.
    """
    return max(min(wait, tuning.GAP * max(usual, 1.0), tuning.HORIZON), usual - 1 / tuning.HORIZON, 1.0)


@routine
def _compare(tally: Real, basis: Index, listed: Mask, measured: Mask, cycle: float, record: Real) -> None:
    table, is_complete, lacks_contrast = 0.0, True, False
    for s in range(len(measured)):
        for m in range(len(basis)):
            cell = record[:, s, m]
            is_complete = is_complete and (listed[s, m] or cell[ABSENT] > 0 or cell[USUAL_WAIT] == 0)
            lacks_contrast = lacks_contrast or (cell[UNHEARD] > 0 and _part(cell) > _BRIGHT)
            table += _signals(tally, basis, measured, s, m)[1]
    for s in range(len(measured)):
        for m in range(len(basis)):
            cell, (own, signal, background) = record[:, s, m], _signals(tally, basis, measured, s, m)
            if is_complete and listed[s, m]:
                cell[OWN], cell[BASIS], cell[TABLE] = cell[OWN] + own, cell[BASIS] + signal, cell[TABLE] + table
                cell[BACKGROUND] += background
                cell[WAIT] += table != 0  # else nothing counted at all, which `health.py` notices
                _judge(cell, listed.size, cycle, lacks_contrast)
            elif signal > tuning.SURPRISE * np.sqrt(background):  # its share cannot be told, but it has been heard
                cell[USUAL_WAIT] = max(cell[USUAL_WAIT], 1.0)


@routine
def _signals(tally: Real, basis: Index, measured: Mask, s: int, m: int) -> tuple[float, float, float]:
    """That of a cell, that of its state and basis, and the known background of the second."""
    if not measured[s, m]:
        return 0.0, 0.0, 0.0
    if tally[WEIGHT, s, m] > 0:  # a reading is evidence, whatever it reads
        return float(tuning.ENOUGH_EVENTS), float(tuning.ENOUGH_EVENTS), 0.0
    own, signal, background, is_whole = 0.0, 0.0, 0.0, basis[m] >= 0
    for k in range(len(basis)):
        if basis[k] == basis[m] or basis[m] < 0:  # a detector without a partner is compared with all the others
            dark = dark_clicks(tally, s, k)
            net = tally[HITS, s, k] + tally[SHARES, s, k] - dark
            own, signal, background = own + net * (k == m), signal + net, background + dark
            is_whole = is_whole and measured[s, k]
    trials = tally[HITS, s, m] + tally[MISSES, s, m]
    if trials > 0 and not is_whole:  # the light may all be in an outcome that is not measured: each trial is evidence
        return trials, trials, 0.0
    return own, signal, background


@routine
def _judge(cell: Real, cells: int, cycle: float, lacks_contrast: bool) -> None:
    expected = cell[TABLE] * cell[USUAL_BASIS] / max(cell[USUAL_TABLE], 1e-300)  # T S₀/T₀
    due = expected * _trust(cell, cells)  # the signal that its basis should surely have had
    noise, was_unheard = tuning.SURPRISE * np.sqrt(cell[BACKGROUND]), cell[UNHEARD] > 0
    if not _has_lost_its_part(cell, expected) and _is_heard(cell, due, noise, lacks_contrast):
        _learn(cell)
        return
    # It takes few counts to miss a whole basis, and more to miss one cell of it, which may rightly be faint.
    enough = tuning.ENOUGH_EVENTS if cell[BASIS] < noise + tuning.FAINT * due else tuning.RESIDUAL_EVENTS
    is_sure = due > enough + 3 * noise and _is_short(cell, due)  # what was due would have stood well out of the noise
    is_unplugged = cell[BASIS] < -max(noise, cell[BACKGROUND] / 2)  # it lacks even its background
    cell[UNHEARD] = (was_unheard or is_sure or is_unplugged) and cell[WAIT] > tuning.GAP * max(cell[USUAL_WAIT], cycle)
    # Neither a long silence's stray counts nor a background that was declared too high may hide the signal's return.
    if cell[BASIS] < -noise or (was_unheard and cell[BASIS] > noise + tuning.SHARE_EVENTS):
        cell[OWN] = cell[BASIS] = cell[TABLE] = cell[BACKGROUND] = 0.0


@routine
def _trust(cell: Real, cells: int) -> float:
    """A share that few counts gave may be many times too high. This halves it at ENOUGH_EVENTS, and is 1/31 at one.

    The share S/T has the relative variance (S + B)/S² + 2 cells B/T², if each pair of cells has the background B.
    """
    signal, table, background = cell[USUAL_BASIS], cell[USUAL_TABLE], cell[USUAL_BACKGROUND]
    if signal <= 0:
        return 0.0
    return 1 / (1 + tuning.ENOUGH_EVENTS * ((signal + background) / signal**2 + 2 * cells * background / table**2))


@routine
def _part(cell: Real) -> float:
    """Its usual probability p, within its basis."""
    return min(cell[USUAL_OWN] / max(cell[USUAL_BASIS], 1e-300), 1.0)


@routine
def _is_short(cell: Real, due: float) -> bool:
    """Whether its basis is nearer to what it would count without this cell, (1 − p) due, than to what is due."""
    return bool(cell[BASIS] < (1 - _part(cell) / 2) * due)


@routine
def _has_lost_its_part(cell: Real, expected: float) -> bool:
    """Whether its counts are gone, and not to the other outcomes, as they would be after a rotation."""
    return bool(cell[OWN] <= 0 and _part(cell) > 1 - _BRIGHT and (cell[UNHEARD] > 0 or _is_short(cell, expected)))


@routine
def _is_heard(cell: Real, due: float, noise: float, lacks_contrast: bool) -> bool:
    """`lacks_contrast` says that some bright cell of the table is silent."""
    own, signal, part = cell[OWN], cell[BASIS], _part(cell)
    if signal <= noise + tuning.SURPRISE**2 * cell[UNHEARD]:  # to end a silence, S must exceed SURPRISE √S too
        return False
    if signal > noise + tuning.FAINT * due:  # a few stray counts may pass that by chance, and would wear the share down
        return bool(signal > noise + min(due / 2, tuning.ENOUGH_EVENTS))
    # Far fewer counts are a new bias between the bases if they keep their contrast, and stray light if they lose it.
    # Only a bright cell can tell: its share must be nearer to the usual than to ½, by two standard deviations.
    has_contrast = own > (part + 1 / 2) / 2 * signal + np.sqrt(signal) if part > _BRIGHT else not lacks_contrast
    return bool(has_contrast and signal > noise + tuning.ENOUGH_EVENTS)


@routine
def _learn(cell: Real) -> None:
    """Average what the cell has had into what is usual, and begin to wait again."""
    events = cell[BASIS] ** 2 / (cell[BASIS] + cell[BACKGROUND])  # so many without background would be as precise
    keep = 0.0 if cell[UNHEARD] > 0 else 1 / (1 + events / tuning.SHARE_EVENTS)
    cell[USUAL_OWN] = keep * cell[USUAL_OWN] + cell[OWN]
    cell[USUAL_BASIS] = keep * cell[USUAL_BASIS] + cell[BASIS]
    cell[USUAL_TABLE] = keep * cell[USUAL_TABLE] + max(cell[TABLE], cell[BASIS])
    cell[USUAL_BACKGROUND] = keep * cell[USUAL_BACKGROUND] + cell[BACKGROUND]
    cell[USUAL_WAIT] = _usual_wait(cell[USUAL_WAIT], cell[WAIT])
    for place in range(WAIT, len(cell)):
        cell[place] = 0.0
