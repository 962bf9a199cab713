"""A link that produces batches, and knows its own channel."""

import numpy as np

from qptd.arrays import Complex, Real
from qptd.channel.pairs import on_partner
from qptd.channel.random import random_isometry
from qptd.channel.rotations import surround, unitary_from_turn
from qptd.measurement.setting import Setting, model_of
from qptd.protocol.wire import VERSION, Message, encode_matrix
from qptd.simulation.actuator import SimulatedActuator
from qptd.simulation.optics import FlawedOptics, random_direction, without_loss
from qptd.simulation.scenarios import Scenario

TRANSMITTANCE = 1e-3  # at mean brightness

Applied = Complex | SimulatedActuator | None


class SimulatedLink:
    """Each `step` advances the truth by `dt` and returns the batch that the detectors would send.

    The truth follows from the seed alone, whatever is counted.

    Args:
        setting: six states and six projectors by default.
        detections: the mean number in a batch. It may be changed between steps; 0 is an outage.
        trials: give batches `trials`, instead of relative counts and `sent`.
        sifted: give them only the cells in matching bases, and zeros elsewhere.

    Attributes:
        t, chi: the time, and the true channel then.
        filter: the true loss before that channel, as in an estimate's `pdl`.
        seen: the channel in the middle of the last batch, with the applied unitaries.
    """

    def __init__(
        self,
        scenario: Scenario,
        setting: Setting | None = None,
        *,
        seed: int = 0,
        detections: float = 600.0,
        dt: float = 0.02,
        trials: bool = False,
        start: float = 0.0,
        link: str = "sim",
        sifted: bool = False,
    ) -> None:
        self.scenario, self.detections, self.dt, self.t = scenario, detections, dt, start
        self.setting = setting or Setting(list("HVDARL"), list("HVDARL"))
        self._trials = trials or model_of(self.setting).needs_trials
        self._known = model_of(self.setting).matched if sifted else True
        self._head = {"v": VERSION, "link": link, "source": "simulator", "run": f"{seed}-{start:.3f}"}
        self._world, self._counter, workshop = np.random.default_rng(seed).spawn(3)
        self._optics = FlawedOptics(scenario, self.setting, workshop)
        self._start, self._seq, self._brightness = start, 0, 1.0
        d = self.setting.dimension
        self._unitary, self._axis = random_isometry(self._world, d, d), self._direction()
        decay = np.zeros((d, d, d))
        decay[0] = np.diag([1] + [np.sqrt(1 - scenario.damping)] * (d - 1))
        decay[range(1, d), 0, range(1, d)] = np.sqrt(scenario.damping)
        self._damping, self._white = decay.reshape(d, -1).T @ decay.reshape(d, -1), np.eye(d * d) / d
        self._middle = self._channel(1.0)
        self.chi, self.filter = without_loss(self._middle)
        self.seen = self.chi

    def knock(self, degrees: float) -> None:
        """Turn the channel at once, about a random axis."""
        self._turn(np.radians(degrees) * self._direction())
        self.chi, self.filter = without_loss(self._channel(self._brightness))

    def step(self, before: Applied = None, after: Applied = None) -> Message:
        """The next batch, counted with these unitaries around the channel. Actuators first move for `dt`."""
        scenario, dt, reported = self.scenario, self.dt, dict[str, Message]()
        for name, each in (("before", before), ("after", after)):
            if isinstance(each, SimulatedActuator):
                each.advance(dt)
                reported.setdefault("drive", {})[name] = each.read()
            elif each is not None:
                reported.setdefault("applied", {})[name] = encode_matrix(each)
        if scenario.knock_every and self._world.random() < dt / scenario.knock_every:
            self.knock(scenario.knock)
        height = self._height(self._seq + 0.5)
        rate = scenario.spin + scenario.sweep * height**3
        turn = np.radians(
            rate * dt * self._axis + scenario.wander * np.sqrt(dt) * self._world.normal(size=len(self._axis))
        )
        brightness = self._world.lognormal(-(scenario.fading**2) / 2, scenario.fading)
        brightness *= 0.4 + 1.2 * height if scenario.sweep else 1.0
        self._brightness = brightness
        self._turn(turn / 2)
        self._middle = self._channel(brightness)
        lossy = self._around(before, after)
        self.seen = without_loss(lossy)[0]
        self._turn(turn / 2)
        batch = self._head | {"seq": self._seq, "t": self._start + (self._seq + 1) * dt, "dt": dt}
        self._seq += 1
        self.t, (self.chi, self.filter) = self._start + self._seq * dt, without_loss(self._channel(brightness))
        return batch | reported | self._count(lossy, brightness)

    def expect(self, before: Applied = None, after: Applied = None) -> Real:
        """The mean counts of the last batch, without trials, had these been around the channel."""
        per_cell, accidentals = self._rates()
        return self._brightness * per_cell * self._optics.clicks(self._around(before, after)) + accidentals

    def _around(self, before: Applied, after: Applied) -> Complex:
        first, last = (each.unitary if isinstance(each, SimulatedActuator) else each for each in (before, after))
        if first is not None and self.setting.pair:  # it acts on the other photon
            first = on_partner(self.setting.pair, first)
        return self._middle if first is None and last is None else surround(self._middle, first, last)

    def _rates(self) -> tuple[float, float]:
        """The counts of a cell of probability 1 at mean brightness, and the accidentals of any cell."""
        mean = self.detections / (self.setting.shape[0] * self.setting.shape[1])
        return mean * self.setting.dimension, mean * self.scenario.accidentals

    def _count(self, chi: Complex, brightness: float) -> Message:
        p, (per_cell, accidentals) = self._optics.clicks(chi), self._rates()
        given = {"background": np.full(p.shape, accidentals).tolist()} if accidentals else {}
        if self._trials:
            trials = self._counter.poisson(brightness * per_cell, p.shape)
            chance = 1 - (1 - p) * np.exp(-accidentals / (brightness * per_cell)) if accidentals else p
            return {
                "counts": (self._known * self._counter.binomial(trials, chance)).tolist(),
                "trials": trials.tolist(),
                **given,
            }
        sent = [round(self.detections / len(p) / TRANSMITTANCE)] * len(p)
        return {
            "counts": (self._known * self._counter.poisson(brightness * per_cell * p + accidentals)).tolist(),
            "sent": sent,
            **given,
        }

    def _channel(self, brightness: float) -> Complex:
        """With its loss. Background light takes the place of the signal, the more so the fainter that is."""
        scenario = self.scenario
        background = scenario.background + scenario.dawn * self._height(self._seq)
        noisy = (1 - scenario.depolarising) * self._damping + scenario.depolarising * self._white
        signal = surround(noisy, after=self._optics.filter @ self._unitary)
        return (brightness * signal + background * self._optics.sky) / (brightness + background)

    def _height(self, batches: float) -> float:
        """0 at the ends of a period, and 1 in its middle."""
        return float(np.sin(np.pi * batches * self.dt / self.scenario.period) ** 2)

    def _turn(self, turn: Real) -> None:
        if turn.any():
            self._unitary = unitary_from_turn(turn) @ self._unitary

    def _direction(self) -> Real:
        return random_direction(self._world, self.setting.dimension**2 - 1)
