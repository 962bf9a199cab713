"""What can happen to a link. Angles are degrees on the Bloch sphere, and times are seconds."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Scenario:
    wander: float = 0.0  # a random walk of the rotation, in degrees/√s about each axis
    spin: float = 0.0  # a steady rotation, in degrees/s
    sweep: float = 0.0  # the rotation at the top of a satellite's pass, in degrees/s
    period: float = 60.0  # from one pass, or one dawn, to the next
    fading: float = 0.0  # the standard deviation of the logarithm of each batch's brightness
    depolarising: float = 0.02
    damping: float = 0.005  # decay to the first basis state
    background: float = 0.0  # stray light, as a share of the mean signal
    dawn: float = 0.0  # further background at the height of each period
    knock_every: float = 0.0  # the mean time between knocks; 0 for none
    knock: float = 45.0  # their size
    # Flawed optics. Their directions and each one's share follow from the seed. Only qubits have the first three.
    pdl: float = 0.0  # polarisation-dependent loss at the receiving end, in dB
    tilt: float = 0.0  # each state and each analyser is turned by this much, about an axis of its own
    sky_polarisation: float = 0.0  # the degree of polarisation of the background light
    mismatch: float = 0.0  # each detector loses a share of its counts between 0 and this
    accidentals: float = 0.0  # counts that come whatever the channel, as a share of the mean signal. Batches give them.


SCENARIOS = {
    "still": Scenario(),
    "fibre": Scenario(wander=3),
    "satellite": Scenario(sweep=20, fading=0.6, background=0.005),
    "knocks": Scenario(knock_every=10),
    "dawn": Scenario(dawn=0.3),
    "mixed": Scenario(wander=0.5, sweep=20, period=30, fading=0.6, background=0.005, knock_every=15),
    "flawed": Scenario(sweep=20, fading=0.6, background=0.03, pdl=3, tilt=5, sky_polarisation=0.7, mismatch=0.4),
}
