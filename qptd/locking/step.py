"""One frame's step of the lock filter."""

import numpy as np

from qptd.arrays import Real
from qptd.compiled import direct, kernel, routine
from qptd.locking import mixture, odometry, search, tuning
from qptd.locking.hypothesis import View, Work, duplicate
from qptd.locking.mixture import LIVE, ORIGIN, Pool
from qptd.locking.motion import Pace, predict
from qptd.locking.odometry import Move
from qptd.locking.probing import choose_probe
from qptd.locking.state import Facts, Setup
from qptd.locking.update import update


@direct
@kernel
def step(
    pool: Pool, facts: Facts, work: Work, setup: tuple[Real, bool, bool], counts: Real,
    view: tuple[Real, Real, float, float], move: tuple[Real, Real, int, float, Real], seconds: float,
    pace: tuple[float, float],
) -> tuple[int, float]:  # fmt: skip
    """Take in a frame whose middle is so many seconds after the last one's. `facts` and `work` are arrays of one.

    Returns the same as `search.measure_jump`.
    """
    given, scores = View(*view), np.empty(LIVE)
    return _step(pool, facts[0], Setup(*setup), counts, given, Move(*move), seconds, Pace(*pace), scores, work[0])


@routine
def _step(
    pool: Pool, facts: Facts, setup: Setup, counts: Real, view: View, move: Move, seconds: float, pace: Pace,
    scores: Real, work: Work,
) -> tuple[int, float]:  # fmt: skip
    if seconds > 0:
        mixture.mix_models(pool, seconds / pace.period, pace, scores)
        for k in range(LIVE):
            if pool[k]["w"] > 0:
                predict(pool[k], seconds, pace, setup.spreads, setup.sifted, work)
    for k in range(LIVE if len(move.old) else 0):
        if pool[k]["w"] > 0:
            odometry.follow(pool[k], move, seconds, work)
    search.doubt_mirrors(pool, facts, setup, view, work)
    duplicate(pool[mixture.likeliest(pool, LIVE)], pool[ORIGIN])
    for k in range(LIVE):
        w = pool[k]["w"]
        scores[k] = np.log(w) + update(pool[k], counts, view, tuning.MOST_STEPS, work) if w > 0 else -np.inf
    search.watch(pool, facts, setup, counts, view, seconds / pace.period, pace, scores, work)
    mixture.weigh(pool, scores)
    mixture.merge_likeliest_mode(pool, work)
    if len(move.old):
        odometry.suspect(pool, facts, setup, counts, view, move, seconds, pace, mixture.log_sum(scores), work)
    jump = search.measure_jump(pool, facts, work)
    if facts["searching"]:
        search.settle(pool, facts, pace)
    if setup.probing:
        choose_probe(pool, facts, setup, view, work)
    return jump
