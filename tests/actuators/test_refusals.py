"""Drives and configurations that cannot be used."""

import pytest

from qptd import InputError
from qptd.config.examples import ACTUATORS, LINKS
from qptd.config.links import read_links
from qptd.config.toml import Table
from qptd.protocol.batch import Refusal, read_batch
from tests.support import batch, driven_link, link_table, qptd

IDENTITY = {"re": [[1, 0], [0, 1]], "im": [[0, 0], [0, 0]]}
RETARDERS = 'kind = "retarders"\nstages = 2\nrange = [0, 1]\ncurve = [0, 360]\n'


def options(text):
    return read_links(Table.parse(text, "qptd.toml").table("links"))["a"]


def read(text=None, **keys):
    return read_batch(batch(counts=[[1] * 4] * 4, **keys), {"a": options(text or driven_link()).layout})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"drive": [1, 2, 3, 4]}, "must be a map"),
        ({"drive": {"afterwards": [1, 2, 3, 4]}}, "must be a map"),
        ({"drive": {"after": [1, 2, 3]}}, "list of 4 numbers"),
        ({"drive": {"after": [1, 2, 3, 130.1]}}, r"after\[3\] is 130.1, which is out of the range 0 to 130"),
        ({"drive": {"after": [1, 2, 10**400, 4]}}, "out of the range"),
        ({"drive": {"after": [1, float("nan"), 3, 4]}}, r"after\[1\] must be a finite number"),
        ({"drive": {"after": [True, 2, 3, 4]}}, "finite number"),
        ({"drive": {"before": [1, 2, 3, 4]}}, "no actuator before"),
        ({"drive": {"after": [1, 2, 3, 4]}, "applied": {"after": IDENTITY}}, "drive.after is given too"),
        ({"applied": {"after": IDENTITY}}, "that side has an actuator"),
    ],
)
def test_a_bad_drive_is_refused_with_the_reason(keys, cause):
    with pytest.raises(Refusal, match=cause) as refusal:
        read(**keys)
    assert refusal.value.kind == "drive"


def test_what_is_still_taken():
    assert read(drive={"after": [0, 130.00001, 3, 4]}, applied={"before": IDENTITY}).drive.tolist() == [0, 130, 3, 4]
    assert read(link_table("a", "HVDA", "HVDA", partial=True), drive="C:").drive is None  # a sender's own key


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("stages = 4", "kind is missing"),
        ('kind = "plate"', "did you mean 'plates'"),
        ('kind = "plates"', "retardance is missing"),
        ('kind = "plates"\nretardance = [0.25]', "a quarter wave is 90"),
        ('kind = "plates"\nretardance = [90]\nrange = [0, 3.14]', "angle in degrees"),
        ('kind = "plates"\nretardance = [90]\ncurve = [0, 1]', "is for retarders"),
        (f'kind = "plates"\nretardance = {[90] * 13}', "too many stages"),
        (RETARDERS + "axes = [0]", "is 2, but must be 1"),
        (RETARDERS + "axes = [0, 90]", "act as one stage"),
        (RETARDERS + "speed = 0", "above 0"),
        (RETARDERS.replace("stages = 2", ""), "give axes"),
        (RETARDERS.replace("range = [0, 1]", ""), "range is missing"),
        (RETARDERS.replace("[0, 1]", "[1, 0]"), "line 8: .*lowest drive and then the highest"),
        (RETARDERS.replace("[0, 1]", "[0, inf]"), "finite numbers"),
        (RETARDERS.replace("[0, 360]", "[0, 360, 200]"), "rise all the way"),
        (RETARDERS.replace("[0, 360]", "[0, 6.28]"), "it is in degrees"),
    ],
)
def test_an_actuator_that_cannot_work_says_why(table, cause):
    with pytest.raises(InputError, match=cause):
        options(f"{link_table('a', 'HVDA', 'HVDA', partial=True)}[links.a.actuator.after]\n{table}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{link_table('a', 'HV', 'HV', partial=True)}[links.a.actuator.after]\n{RETARDERS}", "bases Z and X"),
        (f"{link_table()}[links.a.actuator]\n{RETARDERS}", "say which side"),
        (link_table(pair="bell"), "line 4: links.a.pair: 'bell' is not a Bell state"),
    ],
)
def test_so_does_a_link(text, cause):
    with pytest.raises(InputError, match=cause):
        options(text)


def test_only_the_speed_can_change_without_a_new_calibration():
    meaning = options(driven_link()).meaning
    assert options(driven_link().replace("2000", "500")).meaning == meaning
    assert options(driven_link().replace("550", "500")).meaning != meaning
    assert options(driven_link(pair="phi+")).meaning != meaning


@pytest.mark.parametrize(("link", "actuator"), list(zip([*LINKS] * 2, ACTUATORS, strict=False)))
def test_init_offers_each_kind(tmp_path, link, actuator):
    qptd("init", tmp_path / "qptd.toml", "--link", link, "--actuator", actuator)
    described = qptd("check", "--config", tmp_path / "qptd.toml").stdout
    assert "after the channel" in described
    assert ("phi+ pairs" in described) == (link == "entangled")
