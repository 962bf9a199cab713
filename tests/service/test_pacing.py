import pytest

from qptd.service.pacing import LONGEST, Pacing


def pacing_after(*senders):
    """Each is a number of links, and their batches in a second."""
    pacing = Pacing()
    for links, rate in senders:
        for _ in range(links * rate):
            pacing.hear(1 / rate)
    pacing.review(1.0)
    return pacing


@pytest.mark.parametrize("senders", [[], [(1, 1000)], [(1, 20)], [(10, 20)], [(50, 20), (1, 1000)], [(100, 1)]])
def test_there_is_no_wait_for_few_links_or_beside_a_fast_one(senders):
    assert pacing_after(*senders).period == 0


def test_many_slow_links_wait_for_a_small_share_of_their_interval():
    assert pacing_after((50, 20)).period == pytest.approx(0.01)
    assert pacing_after((50, 100)).period == pytest.approx(0.002)
    assert pacing_after((500, 2)).period == LONGEST


def test_the_wait_ends_with_the_load():
    pacing = pacing_after((50, 20))
    pacing.review(0.1)
    assert pacing.period == 0
