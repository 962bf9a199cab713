"""The daemon's state as Prometheus metrics, read when it is scraped.

Labels hold configured names and words from fixed lists, never text from the wire.
"""

import platform
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from math import radians
from typing import TYPE_CHECKING, Literal

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from qptd import __version__
from qptd.protocol.figures import STAGE_STATES
from qptd.protocol.report import Report, Status
from qptd.protocol.stages import ShownStage, stages_of
from qptd.service.live import LiveLink
from qptd.streams import Lossy

if TYPE_CHECKING:
    from qptd.service.daemon import Daemon

REFUSALS = (
    "malformed", "version", "unknown_link", "shape", "counts", "background", "applied", "drive", "time", "seq_reused",
    "forbidden", "overloaded",
)  # fmt: skip

Samples = Iterable[tuple[tuple[str, ...], float | None]]  # the values of further labels, and the sample's
_MEMORIES: tuple[Literal["rotation", "noise"], ...] = ("rotation", "noise")


def _qber(report: Report) -> Samples:
    views = {"bare": report.qber, "applied": report.qber_applied, "corrected": report.qber_corrected}
    return [((view, basis), rate) for view, rates in views.items() for basis, rate in (rates or {}).items()]


def _key_fractions(report: Report) -> Iterator[tuple[tuple[str, ...], float | None]]:
    for protocol, fraction in (report.key_fraction or {}).items():
        if fraction:
            yield (protocol, "corrected"), fraction["value"]
            yield (protocol, "cautious"), fraction["cautious"]
            yield (protocol, "applied"), fraction.get("applied")


def _efficiencies(report: Report) -> Samples:
    return [((name,), value) for name, value in ((report.flaws and report.flaws["efficiency"]) or {}).items()]


def _tilts(report: Report) -> Samples:
    parts = {"state": report.flaws["state_tilt"], "analyser": report.flaws["analyser_tilt"]} if report.flaws else {}
    return [((part, name), radians(angle)) for part, angles in parts.items() for name, angle in (angles or {}).items()]


def _stages(report: Report) -> list[tuple[tuple[str, str], ShownStage]]:
    return [((stage.side, str(stage.number)), stage) for stage in stages_of(report.actuator)]


# These describe the channel, so they are withdrawn while the estimate is out of date.
_LABELLED: list[tuple[str, str, tuple[str, ...], Callable[[Report], Samples]]] = [
    ("qber_ratio", "Quantum bit error rate.", ("view", "basis"), _qber),
    (
        "fidelity_ratio", "Process fidelity to the identity.", ("view",),
        lambda report: [(("bare",), report.fidelity), (("corrected",), report.fidelity_corrected)],
    ),
    ("key_fraction_ratio", "Asymptotic single-photon key fraction.", ("protocol", "view"), _key_fractions),
    (
        "memory_seconds", "Effective memory of the estimate.", ("part",),
        lambda report: [((part,), report.memory and report.memory[part]) for part in _MEMORIES],
    ),
    (
        "probe_qber_ratio", "What the probe in the correction adds to the error rate.", ("basis",),
        lambda report: [((basis,), cost) for basis, cost in (report.probe["qber"] if report.probe else {}).items()],
    ),
    ("detector_efficiency_ratio", "Efficiency over that of the best in its basis.", ("detector",), _efficiencies),
    ("tilt_radians", "Tilt on the Bloch sphere.", ("part", "label"), _tilts),
    (
        "actuator_drive", "The drive in force, in the device's own unit.", ("side", "stage"),
        lambda report: [(labels, stage.drive) for labels, stage in _stages(report)],
    ),
    (
        "actuator_position_ratio", "The drive within its range, from 0 to 1.", ("side", "stage"),
        lambda report: [(labels, stage.position) for labels, stage in _stages(report) if stage.range],
    ),
    (
        "actuator_gain_ratio", "The retardance that was learnt, over the nominal one.", ("side", "stage"),
        lambda report: [(labels, stage.learnt["gain"]) for labels, stage in _stages(report)],
    ),
    (
        "actuator_state", "1 for the stage's present state.", ("side", "stage", "state"),
        lambda report: [
            ((*labels, state), stage.learnt["state"] == state)
            for labels, stage in _stages(report) for state in STAGE_STATES
        ],
    ),
]  # fmt: skip
_PLAIN: list[tuple[str, str, Callable[[Report], float | None]]] = [
    ("transmittance_ratio", "Photons at the detectors for each pulse sent.", lambda report: report.transmittance),
    ("chi_error_95", "Frobenius radius that holds the true chi 95% of the time.", lambda report: report.error_95),
    (
        "misfit_size_ratio", "Error of the fitted probabilities, beyond chance.",
        lambda report: report.misfit and report.misfit["size"],
    ),
    (
        "misfit_sigma", "Significance of the misfit, in standard deviations.",
        lambda report: report.misfit and report.misfit["sigma"],
    ),
    (
        "drift_radians_per_second", "Rate of rotation.",
        lambda report: report.drift and radians(report.drift["degrees_per_second"]),
    ),
    ("pdl_decibels", "Polarisation-dependent loss.", lambda report: report.pdl and report.pdl["db"]),
    (
        "polarised_background_ratio", "Polarised background, as a share of the light.",
        lambda report: report.flaws and report.flaws["polarised_background"],
    ),
    (
        "actuator_shortfall_ratio", "What the actuator's best drives add to the error rate.",
        lambda report: report.actuator and report.actuator["shortfall"],
    ),
    (
        "actuator_out_of_reach", "1 while it cannot make the best rotation.",
        lambda report: report.actuator and report.actuator["out_of_reach"],
    ),
]  # fmt: skip

_COUNTERS: list[tuple[str, str, Callable[[LiveLink], int | None]]] = [
    ("batches_accepted", "Batches taken in.", lambda live: live.statistics.accepted),
    ("batches_repeated", "Batches that had been taken in before.", lambda live: live.statistics.repeated),
    ("batches_missed", "Values of seq that a source skipped.", lambda live: live.link.ledger.skipped),
    ("batches_recovered", "Missed batches that came later.", lambda live: live.link.ledger.filled),
    ("clock_steps", "Steps of a source's clock.", lambda live: live.statistics.clock_steps),
    ("jumps", "Sudden changes of the channel.", lambda live: live.latest.jumps),
    ("solver_fallbacks", "Warm starts that were given up for a cold one.", lambda live: live.statistics.fallbacks),
    ("solver_failures", "Updates that failed.", lambda live: live.statistics.failures),
    (
        "actuator_unwinds",
        "Times that the actuator set out for other drives.",
        lambda live: live.latest.actuator and live.latest.actuator["unwinds"],
    ),
    (
        "actuator_calibrations",
        "Calibrations that were completed.",
        lambda live: live.latest.actuator and live.latest.actuator["calibrations"],
    ),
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
                if (count := read(live)) is not None:
                    family.add_metric([live.name], count)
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
            ("storage_size_bytes", "Size of the database on disk, with its log.", writer.store.bytes),
            ("storage_log_bytes", "Size of SQLite's log, which an outside reader makes grow.", writer.store.log_bytes),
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
            ("storage_restorations", "Times that a deleted database was written again.", writer.store.restorations),
            ("log_lines_dropped", "Lines of the log that could not be written.", Lossy.dropped),
            (
                "connections_denied",
                "Connections with a key that is not listed.",
                daemon.gate.denied if daemon.gate else 0,
            ),
        ):
            yield CounterMetricFamily(f"qptd_{name}", text, value)


def _gauge(name: str, text: str, labels: tuple[str, ...], samples: Iterable[tuple[list[str], float | None]]) -> Metric:
    family = GaugeMetricFamily(f"qptd_{name}", text, labels=["link", *labels])
    for values, sample in samples:
        if sample is not None:
            family.add_metric(values, sample)
    return family


def _gauges(links: list[LiveLink]) -> Iterator[Metric]:
    reports = [live.latest for live in links]
    current = [report for report in reports if not report.status.outdated]
    for name, text, labels, read in _LABELLED:
        yield _gauge(name, text, labels, (([each.link, *more], x) for each in current for more, x in read(each)))
    for name, text, value in _PLAIN:
        yield _gauge(name, text, (), (([each.link], value(each)) for each in current))
    status = GaugeMetricFamily("qptd_link_status", "1 for the link's present status.", labels=["link", "status"])
    last = GaugeMetricFamily("qptd_last_batch_timestamp_seconds", "When the last batch arrived.", labels=["link"])
    for live, report in zip(links, reports, strict=True):
        for each in Status:
            status.add_metric([live.name, each.value], report.status is each)
        if live.link.received is not None:
            last.add_metric([live.name], live.link.received)
    yield from (status, last)
