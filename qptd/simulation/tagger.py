"""A time tagger with both ends of a simulated link on its one clock."""

import numpy as np

from qptd.arrays import Index
from qptd.errors import InputError
from qptd.protocol.wire import Message
from qptd.simulation.link import SimulatedLink

TICK = 1e-12  # seconds
_FLIGHT, _CABLES, _JITTER = 5e-6, 5e-9, 5e-11  # seconds: 1 km of fibre, the longest cable, and of each tag
_UNPAIRED = 0.5  # tags at each end that have no partner, for each coincidence


class SimulatedTagger:
    """Attributes:
    channels: of the `prepare` labels, from 0, and of the `measure` labels, which follow them.
    delays: ticks by which each channel is late. They follow from the seed.
    """

    def __init__(self, link: SimulatedLink, seed: int = 0) -> None:
        (rows, columns), setting = link.setting.shape, link.setting
        self.channels = (
            dict(zip(setting.prepare, range(rows), strict=True)),
            dict(zip(setting.measure, range(rows, rows + columns), strict=True)),
        )
        self._rng, self._start = np.random.default_rng(seed), link.t
        seconds = self._rng.uniform(0, _CABLES, rows + columns) + _FLIGHT * (np.arange(rows + columns) >= rows)
        self.delays = np.rint(seconds / TICK)

    def tags(self, batch: Message) -> tuple[Index, Index]:
        """Times in ticks from the start, and channels, in order of time. Their coincidences are the batch's counts."""
        if "trials" in batch:
            raise InputError("time tags have no trials, so this link cannot be simulated with --tags")
        counts, rng = np.array(batch["counts"]), self._rng
        rows, columns = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
        alone = rng.integers(len(self.delays), size=rng.poisson(2 * _UNPAIRED * len(rows)))
        ago = rng.uniform(0, batch["dt"], len(rows) + len(alone))
        channels = np.concatenate([rows, len(counts) + columns, alone])
        seconds = rng.normal(0, _JITTER, len(channels)) - np.concatenate([ago[: len(rows)], ago])
        times = round((batch["t"] - self._start) / TICK) + np.rint(seconds / TICK + self.delays[channels]).astype(int)
        order = np.argsort(times)
        return times[order], channels[order]
