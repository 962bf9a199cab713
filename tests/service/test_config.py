import pytest

from qptd import InputError
from qptd.config.loading import load_config
from tests.support import LINK, link_table


def test_defaults(config):
    path = config(endpoints="")
    loaded = load_config(path)
    assert list(vars(loaded.endpoints).values())[:3] == [
        "tcp://127.0.0.1:5555",
        "tcp://127.0.0.1:5556",
        "127.0.0.1:9555",
    ]
    assert loaded.links["a"].memory == "auto"


def test_states_of_ones_own(config):
    text = """[links.a]
        prepare = ["H", "V", [1, 1], {re = [1, 0], im = [0, 1]}]
        measure = {up = [[0.9, 0], [0, 0.1]], plus = "D", right = "R"}"""
    setting = load_config(config(text)).links["a"].setting
    assert setting.measure == ("up", "plus", "right")
    assert setting.states[3] == pytest.approx(setting.effects[2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINK + "memroy = 3", "line 4: links.a.memroy: unknown key; did you mean 'memory'"),
        (LINK + "memory = -1", "line 4: links.a.memory: must be"),
        (LINK + "memory = true", "links.a.memory: must be"),
        (LINK + "memory = nan", "links.a.memory: must be"),
        (LINK + "[endpoint]", "line 4: endpoint: unknown key; did you mean 'endpoints'"),
        (LINK + '[endpoints]\ningest = "5555"', "line 5: endpoints.ingest: must look like"),
        (link_table(measure="HVDARX"), r"line 3: links.a.measure: measure\[5\]: unknown label 'X'"),
        (link_table(measure="HVDA"), "line 1: links.a: .* add R or L"),
        (link_table("a/b"), "no slash"),
        ("[links.a]", "prepare is missing"),
        ("[links.a", "not valid TOML"),
        ("", "has no link"),
    ],
)
def test_mistakes_say_where(config, text, message):
    with pytest.raises(InputError, match=message):
        load_config(config(text, endpoints=""))
