import numpy as np
import pytest

from qptd import Setting
from qptd.channel.states import words
from qptd.service.key_state import key_state
from qptd.simulation import Scenario, SimulatedActuator, SimulatedLink
from tests.support import BB84, QUBIT, Feed
from tests.tracking.scenario import Controller, Driver, close_loop

TIPPED, TURNED_ABOUT_Y = 2, 0  # seeds whose channels are so


def last_estimate(setting, controller=None, *, noise=0.02, seed=TIPPED, sifted=False, batches=100):
    link = SimulatedLink(Scenario(depolarising=noise), setting, seed=seed, sifted=sifted, detections=3000)
    if controller is None:
        return Feed(setting, sifted=sifted).add(*(link.step() for _ in range(batches)))
    actuators = {"actuators": controller.actuators} if isinstance(controller, Driver) else {}
    return close_loop(link, batches, Feed(setting, sifted=sifted, **actuators), controller)[1]


@pytest.mark.parametrize(
    ("setting", "controller", "options", "made", "restorable", "text"),
    [
        (QUBIT, None, {}, False, True, "would restore it, with a QBER of 1."),
        (QUBIT, None, {"noise": 0.4}, False, False, "noise alone gives a QBER of 20."),
        (QUBIT, Controller(), {}, True, None, "BB84 key fraction 0.8"),
        (QUBIT, Controller(), {"noise": 0.232}, True, None, "too high for BB84"),
        (BB84, None, {"seed": TURNED_ABOUT_Y}, False, True, "would restore it"),
        (BB84, None, {}, False, None, "until a controller moves"),
        (BB84, None, {"sifted": True}, False, None, "until a controller moves"),
        (BB84, Controller(every=np.inf), {}, False, None, "until a controller moves"),
        (BB84, Controller(), {"sifted": True}, True, None, "BB84 key fraction 0.8"),
        (BB84, Controller(), {"noise": 0.4}, False, False, "noise alone"),
        (BB84, Driver(after=SimulatedActuator("squeezers")), {"batches": 10}, False, None, "being calibrated"),
        (
            QUBIT,
            Driver(after=SimulatedActuator("half-wave")),
            {"batches": 400, "seed": 5},
            False,
            False,
            "cannot reach",
        ),
    ],
)
def test_it_says_whether_key_is_made_and_whether_a_correction_would_help(
    setting, controller, options, made, restorable, text
):
    state = key_state(last_estimate(setting, controller, **options))
    assert (state["made"], state["restorable"]) == (made, restorable)
    assert text in state["words"]


def test_it_says_nothing_without_a_current_key_fraction():
    assert key_state(last_estimate(QUBIT, batches=0)) is None
    assert key_state(last_estimate(Setting(words("HVDR", 2), words("HVDARL", 2)), batches=5)) is None
    for status in ("warming_up", "coasting", "misfit", "stale", "catching_up", "solver_failed"):
        assert key_state(last_estimate(QUBIT, batches=5) | {"status": status}) is None
