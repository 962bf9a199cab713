"""Plain counters for the estimate's path. They become metrics only when someone asks."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field

SECONDS = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 1e-2, 5e-2, 0.25, 1.0, 10.0)
STEPS = (1.0, 2.0, 4.0, 6.0, 8.0, 12.0, 20.0, 50.0)


class Histogram:
    def __init__(self, bounds: tuple[float, ...]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.total = 0.0

    def observe(self, value: float) -> None:
        self.counts[bisect_left(self.bounds, value)] += 1
        self.total += value


@dataclass
class LinkStatistics:
    accepted: int = 0
    repeated: int = 0
    clock_steps: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    fallbacks: int = 0
    failures: int = 0
    steps: Histogram = field(default_factory=lambda: Histogram(STEPS))
    solve_seconds: Histogram = field(default_factory=lambda: Histogram(SECONDS))
    latency_seconds: Histogram = field(default_factory=lambda: Histogram(SECONDS))
