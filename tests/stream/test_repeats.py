"""Only a true repeat is dropped without a word."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qptd import replay
from qptd.protocol.batch import Batch, Refusal
from qptd.storage.recordings import RecordingWarning
from qptd.stream.fingerprints import GENERATION
from qptd.stream.ledger import Ledger
from tests.support import Stream, batch, metric, write_lines

OTHER_COUNTS = [[7] * 6] * 6


def entry(seq, t=0.0, count=0):
    return Batch("a", "s", "", seq, t, 0.1, np.full((1, 1), float(count)))


@given(st.lists(st.integers(0, 30)))
def test_the_ledger_is_a_set(numbers):
    book, seen = Ledger(), set()
    for seq in numbers:
        assert book.is_repeat(entry(seq)) == (seq in seen)
        if seq not in seen:
            book.add(entry(seq))
            seen.add(seq)
    assert book.skipped - book.filled == (max(seen) - min(seen) + 1 - len(seen) if seen else 0)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("change", [{"t": 1010}, {"dt": 0.2}, {"counts": OTHER_COUNTS}, {"trials": 1000}])
def test_another_batch_under_a_used_number_is_refused(change, restart):
    stream = Stream()
    stream.take(*map(batch, range(5)))
    if restart:
        stream.restart()
    whole_numbers = np.array(batch()["counts"], int).tolist()
    assert stream.add(batch(3, counts=whole_numbers, note="sent again"))["batches"] == 5
    with pytest.raises(Refusal, match=r"another batch with seq 3.*new run"):
        stream.take(batch(3) | change)
    assert stream.add(batch(3), batch(3, run="new") | change)["batches"] == 6


@pytest.mark.parametrize("length", [10, 3 * GENERATION])
@pytest.mark.parametrize(("first", "clock_restarts"), [(0, False), (0, True), (5, False)])
def test_a_restart_is_refused_however_long_the_run_was(length, first, clock_restarts):
    book = Ledger()
    for seq in range(length):
        book.add(entry(seq, seq))
    assert all(book.is_repeat(entry(seq, seq)) for seq in range(length))
    for seq in range(first, length):
        with pytest.raises(Refusal):
            book.is_repeat(entry(seq, seq + (0 if clock_restarts else length), count=1))


def test_two_sources_with_one_name_are_told(serve, peer):
    daemon = serve()
    one, two = peer(daemon), peer(daemon)
    for seq in range(10):
        assert one.ask(batch(seq))["ok"]
        reply = two.ask(batch(seq, counts=OTHER_COUNTS))
        assert (reply["ok"], reply["seq"]) == (False, seq)
        assert "two sources need two names" in reply["error"]
    assert metric(daemon, "qptd_batches_refused_total", reason="seq_reused") == 10
    assert metric(daemon, "qptd_batches_repeated_total") == 0
    daemon.process.kill()
    daemon.process.wait()
    again = peer(serve())
    assert [again.ask(message)["ok"] for message in (batch(4), batch(4, t=2000))] == [True, False]


def test_a_replay_says_what_it_passed_over(tmp_path, config):
    path = write_lines(tmp_path / "run.jsonl", [batch(0), batch(1), batch(0, t=1010)])
    with pytest.warns(RecordingWarning, match="line 3: passed over: source 's' has already sent"):
        assert [estimate.batches for estimate in replay(path, config())] == [1, 2, 2]
