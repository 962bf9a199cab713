"""The parts of an estimate, in the shape in which they are sent. docs/protocol.md says what each key means."""

from typing import NotRequired, TypedDict

Rates = dict[str, float | None]  # by basis
Drives = dict[str, list[float]]  # by side
ByLabel = dict[str, float]  # by state or effect


class Matrix(TypedDict):
    re: list[list[float]]
    im: list[list[float]]


class Rotation(TypedDict):
    unitary: Matrix
    axis: list[float] | None
    degrees: float | None
    waveplates: list[float] | None


class Correction(Rotation):
    after: Rotation


class Probe(TypedDict):
    degrees: float
    qber: Rates
    best: Correction


class KeyFraction(TypedDict):
    value: float
    cautious: float
    applied: NotRequired[float]
    basis: NotRequired[list[float]]


class Pdl(TypedDict):
    db: float
    axis: list[float]
    filter: Matrix


class Flaws(TypedDict):
    efficiency: ByLabel | None
    state_tilt: ByLabel | None
    analyser_tilt: ByLabel | None
    polarised_background: float | None
    confounded: NotRequired[list[list[str]]]


class StandardErrors(TypedDict):
    qber: Rates | None
    qber_applied: Rates | None
    qber_corrected: Rates | None
    fidelity: float | None
    fidelity_corrected: float | None
    key_fraction: dict[str, float | None] | None
    pdl: NotRequired[float | None]
    flaws: NotRequired[Flaws | None]
    transmittance: NotRequired[float | None]
    drift: NotRequired[float | None]


class Figures(TypedDict):
    """What a controller acts on."""

    qber: Rates | None
    qber_applied: Rates | None
    qber_corrected: Rates | None
    fidelity: float | None
    fidelity_corrected: float | None
    key_fraction: dict[str, KeyFraction | None] | None
    correction: Correction
    probe: Probe | None
    standard_error: StandardErrors


STAGE_STATES = ("ok", "at_limit", "stuck", "unplugged")


class Stage(TypedDict):
    state: str
    gain: float | None
    gain_error: float | None
    parameters: list[float] | None


class ActuatorSide(TypedDict):
    kind: str
    range: list[float] | None
    curve: list[float] | None
    retardance: list[float] | None
    drive: list[float] | None
    stages: list[Stage]


class ActuatorReport(TypedDict):
    before: ActuatorSide | None
    after: ActuatorSide | None
    calibrations: int
    unwinding: bool
    unwinds: int
    out_of_reach: bool
    shortfall: float | None


class Cell(TypedDict):
    prepare: str
    measure: str
    error: float | None


class Misfit(TypedDict):
    size: float
    sigma: float
    worst_cell: Cell


class Partial(TypedDict):
    determined: int
    parameters: int
    error_95: float
    missing: str


class NoiseReport(TypedDict):
    model: str
    sigma: float | None
    estimated: bool


class Drift(TypedDict):
    degrees_per_second: float
    turn: list[float]


class Memories(TypedDict):
    rotation: float | None
    noise: float | None


class Jump(TypedDict):
    t: float
    degrees: float | None


class Solver(TypedDict):
    steps: int
    gap: float
    converged: bool
