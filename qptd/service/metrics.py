"""The daemon's state as Prometheus metrics, read when it is scraped.

Labels hold configured link names and words from fixed lists, never text from the wire.
"""

import platform
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from math import radians
from typing import TYPE_CHECKING, Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from qptd import __version__
from qptd.protocol.wire import Message
from qptd.service.freshness import OUTDATED
from qptd.service.live import LiveLink

if TYPE_CHECKING:
    from qptd.service.daemon import Daemon

STATUSES = ("ok", "warming_up", "coasting", "misfit", "stale", "catching_up", "solver_failed")
REFUSALS = (
    "malformed", "version", "unknown_link", "shape", "counts", "applied", "time", "seq_reused", "forbidden",
    "overloaded",
)  # fmt: skip

Samples = Iterable[tuple[tuple[str, ...], float | None]]  # the values of further labels, and the sample's


def _one(*path: str, convert: Callable[[float], float] = float) -> Callable[[Message], Samples]:
    def read(estimate: Any) -> Samples:
        for key in path:
            estimate = estimate and estimate[key]
        return [((), None if estimate is None else convert(estimate))]

    return read


def _qber(estimate: Message) -> Samples:
    keys = {"bare": "qber", "applied": "qber_applied", "corrected": "qber_corrected"}
    return [((view, basis), rate) for view, key in keys.items() for basis, rate in (estimate[key] or {}).items()]


def _key_fractions(estimate: Message) -> Samples:
    keys = {"corrected": "value", "cautious": "cautious", "applied": "applied"}
    protocols = (estimate["key_fraction"] or {}).items()
    return [((name, view), (values or {}).get(key)) for name, values in protocols for view, key in keys.items()]


# These describe the channel, so they are withdrawn while the estimate is out of date.
_ESTIMATE: list[tuple[str, str, tuple[str, ...], Callable[[Message], Samples]]] = [
    ("qber_ratio", "Quantum bit error rate.", ("view", "basis"), _qber),
    (
        "fidelity_ratio", "Process fidelity to the identity.", ("view",),
        lambda estimate: [(("bare",), estimate["fidelity"]), (("corrected",), estimate["fidelity_corrected"])],
    ),
    ("key_fraction_ratio", "Asymptotic single-photon key fraction.", ("protocol", "view"), _key_fractions),
    ("transmittance_ratio", "Photons at the detectors for each pulse sent.", (), _one("transmittance")),
    ("chi_error_95", "Frobenius radius that holds the true chi 95% of the time.", (), _one("error_95")),
    ("misfit_size_ratio", "Error of the fitted probabilities, beyond chance.", (), _one("misfit", "size")),
    ("misfit_sigma", "Significance of the misfit, in standard deviations.", (), _one("misfit", "sigma")),
    ("drift_radians_per_second", "Rate of rotation.", (), _one("drift", "degrees_per_second", convert=radians)),
    (
        "memory_seconds", "Effective memory of the estimate.", ("part",),
        lambda estimate: [((part,), seconds) for part, seconds in (estimate["memory"] or {}).items()],
    ),
]  # fmt: skip

_COUNTERS: list[tuple[str, str, Callable[[LiveLink], int]]] = [
    ("batches_accepted", "Batches taken in.", lambda live: live.statistics.accepted),
    ("batches_repeated", "Batches that had been taken in before.", lambda live: live.statistics.repeated),
    ("batches_missed", "Values of seq that a source skipped.", lambda live: live.link.ledger.skipped),
    ("batches_recovered", "Missed batches that came later.", lambda live: live.link.ledger.filled),
    ("clock_steps", "Steps of a source's clock.", lambda live: live.statistics.clock_steps),
    ("jumps", "Sudden changes of the channel.", lambda live: live.latest["jumps"]),
    ("solver_fallbacks", "Warm starts that were given up for a cold one.", lambda live: live.statistics.fallbacks),
    ("solver_failures", "Updates that failed.", lambda live: live.statistics.failures),
]

_HISTOGRAMS = [
    ("newton_steps", "Newton steps in a solve.", "steps"),
    ("solve_duration_seconds", "Time to work out an estimate.", "solve_seconds"),
    ("latency_seconds", "Time from a batch's arrival to its estimate's publication.", "latency_seconds"),
]


class Collector:
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        links = list(self._daemon.roster.links.values())
        yield from _gauges(links)
        yield from self._counters(links)
        for name, text, attribute in _HISTOGRAMS:
            family = HistogramMetricFamily(f"qptd_{name}", text, labels=["link"])
            for live in links:
                histogram = getattr(live.statistics, attribute)
                buckets = zip([*map(str, histogram.bounds), "+Inf"], accumulate(list(histogram.counts)), strict=True)
                family.add_metric([live.name], list(buckets), histogram.total)
            yield family
        yield from self._whole_daemon()

    def _counters(self, links: list[LiveLink]) -> Iterator[Metric]:
        for name, text, read in _COUNTERS:
            family = CounterMetricFamily(f"qptd_{name}", text, labels=["link"])
            for live in links:
                family.add_metric([live.name], read(live))
            yield family
        refused = CounterMetricFamily(
            "qptd_batches_refused", "Batches refused. No link means none that is known.", labels=["link", "reason"]
        )
        for name, counts in [
            ("", self._daemon.intake.refused),
            *((live.name, live.statistics.refused) for live in links),
        ]:
            for reason in REFUSALS:
                refused.add_metric([name, reason], counts[reason])
        yield refused

    def _whole_daemon(self) -> Iterator[Metric]:
        daemon, writer = self._daemon, self._daemon.writer
        build = GaugeMetricFamily("qptd_build_info", "Always 1.", labels=["version", "python"])
        build.add_metric([__version__, platform.python_version()], 1)
        yield build
        for name, text, value in (
            ("storage_size_bytes", "Space in use in the database.", writer.bytes),
            ("storage_limit_bytes", "Size beyond which old batches are deleted.", 1e6 * writer.options.max_megabytes),
            ("storage_failing", "1 while batches are not being stored.", bool(writer.failure or writer.holes)),
            ("storage_pending_batches", "Batches whose reply waits for the disk.", daemon.intake.unanswered),
            ("config_last_reload_successful", "0 if the last reload was refused.", not daemon.reload_error),
        ):
            yield GaugeMetricFamily(f"qptd_{name}", text, float(value))
        for name, text, value in (
            ("storage_commits", "Commits to the database.", writer.commits),
            ("storage_errors", "Failed writes to the database.", writer.failures),
            ("storage_dropped_batches", "Batches that were counted but will never be recorded.", writer.dropped),
            (
                "connections_denied",
                "Connections with a key that is not listed.",
                daemon.gate.denied if daemon.gate else 0,
            ),
        ):
            yield CounterMetricFamily(f"qptd_{name}", text, value)


def _gauges(links: list[LiveLink]) -> Iterator[Metric]:
    estimates = [live.latest for live in links]
    current = [estimate for estimate in estimates if estimate["status"] not in OUTDATED]
    for name, text, labels, read in _ESTIMATE:
        family = GaugeMetricFamily(f"qptd_{name}", text, labels=["link", *labels])
        for estimate in current:
            for values, sample in read(estimate):
                if sample is not None:
                    family.add_metric([estimate["link"], *values], sample)
        yield family
    status = GaugeMetricFamily("qptd_link_status", "1 for the link's present status.", labels=["link", "status"])
    last = GaugeMetricFamily("qptd_last_batch_timestamp_seconds", "When the last batch arrived.", labels=["link"])
    for live, estimate in zip(links, estimates, strict=True):
        for name in STATUSES:
            status.add_metric([live.name, name], estimate["status"] == name)
        if live.statistics.last_batch is not None:
            last.add_metric([live.name], live.statistics.last_batch)
    yield from (status, last)
