import numpy as np
import pytest

from qptd import InputError
from qptd.tags import CoincidenceCounter
from tests.tags.source import DELAYS, MEASURE, PERFECT, PREPARE, brute_force, simulate

TRUE = dict(enumerate(DELAYS))


def count(times, channels, cuts=(), **options):
    counter = CoincidenceCounter(PREPARE, MEASURE, **{"tick": 1e-12, "window": 1e-9, "dt": 0.02} | options)
    blocks = zip(np.split(times, cuts), np.split(channels, cuts), strict=True)
    return counter, [table for block in blocks for table in counter.add(*block)] + list(counter.close())


def total(tables, key="counts"):
    return sum(getattr(table, key) for table in tables)


def errors(counter, true=DELAYS):
    return np.array(list(counter.calibration.delays.ticks.values())) - true


@pytest.mark.parametrize("first", [0, 10**18, -(10**18), 2**63 - 50_000])
def test_every_pair_is_counted_once_however_the_stream_is_cut(first):
    rng, delays = np.random.default_rng(1), [0, 30, -70, 5, 400, 390, 0, 411]
    times, channels = np.sort(rng.integers(100_000, size=20_000)), rng.integers(9, size=20_000)  # five in a window
    shuffled = np.argsort(times + rng.integers(50, size=len(times)))
    times, channels = times[shuffled], channels[shuffled]
    moved = times + first if first < 2**62 else times.astype(np.uint64) + np.uint64(first)
    options = {"tick": 1, "window": 24, "dt": 700, "delays": dict(enumerate(delays)), "disorder": 50}
    counter, whole = count(moved, channels, **options)
    _, cut = count(moved, channels, np.sort(rng.integers(len(times), size=500)), **options)
    assert np.array_equal(total(whole), brute_force(times, channels, delays, 12))
    assert counter.tags == dict(enumerate(np.bincount(channels)))
    for one, other in zip(whole, cut, strict=True):
        assert (one.end, one.dt) == (other.end, other.dt)
        assert np.array_equal([one.counts, one.background], [other.counts, other.background])


@pytest.mark.parametrize("window", [5.2e-9, 5.46e-9])
def test_the_window_has_both_its_edges(window):
    times, channels = np.array([0, 10, 990, 1000, 2000, 2011]), np.array([0, 4, 4, 0, 0, 4])
    assert total(count(times, channels, tick=260e-12, window=window, delays={})[1]).sum() == 2


@pytest.mark.parametrize(
    ("source", "window"),
    [
        ({}, 1e-9),
        ({"pairs": 2e5, "singles": 1e6, "seconds": 0.03}, 1e-9),
        ({"pairs": 50, "singles": 100, "seconds": 10}, 1e-9),
        ({"tick": 1e-9, "jitter": 4e-10}, 3e-9),
        ({"jitter": 4e-10}, 5e-10),
        ({"delays": np.array([0, -9e6, 5e6, 0, 9e6, 0, -9e6, 1e4])}, 2e-9),
    ],
)
def test_delays_are_found_and_the_tags_that_taught_them_count(source, window):
    tick, (times, channels) = source.get("tick", 1e-12), simulate(**source)
    counter, tables = count(times, channels, tick=tick, window=window, dt=0.01 * source.get("seconds", 1))
    assert abs(errors(counter, source.get("delays", DELAYS) * 1e-12 / tick)).max() < max(window / tick / 5, 1)
    assert np.array_equal(total(tables), brute_force(times, channels, counter.calibration.delays.ticks, counter.reach))
    delays = counter.calibration.delays
    assert not (delays.guessed or delays.stray or delays.echoes or counter.calibration.pulses)


def test_a_wide_search_is_as_precise_as_a_narrow_one():
    delays = DELAYS + 3 * 10**9 * (np.arange(8) > 3)  # 600 km of fibre
    counter, _ = count(*simulate(seconds=0.03, delays=delays), max_delay=0.01)
    assert abs(errors(counter, delays)).max() < 50


def test_what_is_learnt_does_not_depend_on_the_blocks():
    tags = simulate()
    assert count(*tags)[0].calibration == count(*tags, range(0, 30_000, 777))[0].calibration


@pytest.mark.parametrize(("period", "window"), [(0, 5e-9), (12.5e-9, 1e-9), (12.5e-9, 8e-9), (4e-5, 1e-9)])
def test_background_is_what_cells_without_true_pairs_count(period, window):
    rate = 500 if period > 1e-6 else 3e5
    tags = simulate(seconds=6e4 / rate, pairs=rate, singles=rate, dark=rate / 5, period=period)
    counter, tables = count(*tags, window=window, dt=6e3 / rate)
    assert abs(errors(counter)).max() < 0.1e12 * window  # not a side peak
    assert (counter.calibration.pulses.period * 1e-12 if period else 0) == pytest.approx(period, rel=1e-5)
    assert total(tables, "background")[PERFECT == 0].sum() == pytest.approx(total(tables)[PERFECT == 0].sum(), rel=0.1)


@pytest.mark.parametrize("period", [0, 12.5e-9])
def test_chance_is_not_taken_for_a_peak(period):
    with pytest.raises(InputError, match="two separate clocks are out of scope"):
        count(*simulate(pairs=0, singles=1e5, period=period))


def test_a_dark_or_silent_channel_is_a_guess_and_the_rest_are_found():
    cells = PERFECT * [1, 1, 0, 0]
    times, channels = simulate(cells=cells)
    counter, _ = count(times[channels != 7], channels[channels != 7])
    assert counter.calibration.delays.guessed == [6, 7]
    assert abs(errors(counter)[:6]).max() < 50


def test_a_loop_that_does_not_close_is_reported_and_spoils_no_delay():
    odd = simulate(
        1, pairs=2e3, singles=0, cells=np.eye(16)[1].reshape(4, 4), delays=DELAYS + 50_000 * (np.arange(8) == 5)
    )
    times, channels = np.concatenate([simulate(), odd], axis=1)
    counter, _ = count(np.sort(times), channels[np.argsort(times)])
    assert counter.calibration.delays.stray == {(0, 5): pytest.approx(50_000, abs=100)}
    assert abs(errors(counter)).max() < 50


def test_a_channel_that_fires_twice_has_the_delay_of_its_first_tag():
    times, channels = simulate()
    echoes = times[channels == 5] + 40_000
    times, channels = np.append(times, echoes), np.append(channels, [5] * len(echoes))
    counter, _ = count(np.sort(times), channels[np.argsort(times)])
    assert list(counter.calibration.delays.echoes) == [5]
    assert abs(errors(counter)).max() < 50


def test_a_long_gap_has_few_tables_and_the_last_table_its_true_length():
    times, channels = simulate(seconds=0.05)
    counter, tables = count(np.append(times, times + 10**18), np.tile(channels, 2), delays=TRUE)
    assert np.array_equal(total(tables), 2 * brute_force(times, channels, DELAYS, 500))
    assert len(tables) == 3 + 10 + 3
    assert tables[-1].dt == pytest.approx(0.01, rel=0.01)
    assert total(tables, "dt") + counter.skipped == pytest.approx(1e6 + 0.05, abs=1e-4)


def test_a_time_that_runs_backwards_is_refused_and_what_came_before_counts():
    times, channels = simulate(seconds=0.01)
    counter = CoincidenceCounter(PREPARE, MEASURE, tick=1e-12, window=1e-9, dt=0.02, delays=TRUE)
    sound = times < 2**32
    with pytest.raises(InputError, match=f"tag {sound.sum() + 1:,} .* runs backwards by 0.00429 s"):
        counter.add(times % 2**32, channels)
    assert np.array_equal(total(counter.close()), brute_force(times[sound], channels[sound], DELAYS, 500))
