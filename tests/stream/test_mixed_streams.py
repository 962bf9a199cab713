"""Whatever befalls a stream, an estimate that is ok lies within its error bar about as often as promised."""

import signal

import numpy as np
import pytest

from tests.stream.mixed_streams import InProcess, scores
from tests.support import eventually, link_table


class RealDaemon:
    def __init__(self, serve, peer, config):
        self._serve, self._peer, self._config, self._table = serve, peer, config, link_table()
        self._seen, self._daemon = set(), None
        self.restart()

    def send(self, message):
        name = message["source"], message["run"], message["seq"]
        if not (reply := self._sockets.ask(message))["ok"]:
            assert "far from the link's time" in reply["error"]
        elif name not in self._seen:
            self._seen.add(name)
            return self._sockets.estimate(batches=len(self._seen))

    def reload(self, memory):
        self._config(table := link_table(memory=memory))
        self._table, before = table, self._reloads()
        self._daemon.process.send_signal(signal.SIGHUP)
        eventually(lambda: self._reloads() > before)

    def restart(self):
        if self._daemon:
            self._daemon.process.kill()
            self._daemon.process.wait()
        self._daemon = self._serve(self._table)
        self._sockets = self._peer(self._daemon)
        self._sockets.estimate()

    def _reloads(self):
        return sum('"reloaded"' in line for line in list(self._daemon.log))


@pytest.mark.long
def test_ok_estimates_lie_within_their_error_bars():
    runs = [scores(InProcess(), seed) for seed in range(12)]
    ok, chi, qber = np.concatenate(runs).T
    assert ok.mean() > 0.95
    assert np.mean(chi[ok > 0] < 1) > 0.91
    assert np.mean(qber[ok > 0] < 2) > 0.91
    assert np.mean(chi[ok > 0] > 3) < 0.005  # a knock takes a few batches to show
    assert min(np.mean(run[run[:, 0] > 0, 1] < 2) for run in runs) > 0.9


def test_a_real_daemon_does_the_same(serve, peer, config):
    ok, chi, _ = scores(RealDaemon(serve, peer, config), 1).T
    assert ok.mean() > 0.95
    assert np.mean(chi[ok > 0] < 1) > 0.85
    assert np.mean(chi[ok > 0] > 3) < 0.01
