"""The daemon's state as Prometheus metrics, read when it is scraped."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

if TYPE_CHECKING:
    from qptd.service.daemon import Daemon


class Collector:
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        accepted = CounterMetricFamily("qptd_batches_accepted", "Batches taken in.", labels=["link"])
        error = GaugeMetricFamily("qptd_chi_error_95", "Frobenius radius that holds the true chi.", labels=["link"])
        for live in self._daemon.links.values():
            accepted.add_metric([live.name], live.statistics.accepted)
            if live.latest["status"] != "stale" and live.latest["error_95"] is not None:
                error.add_metric([live.name], live.latest["error_95"])
        yield from (accepted, error)
