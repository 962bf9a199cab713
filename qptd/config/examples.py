"""Configurations to start from."""

import re
from importlib.resources import files

_FOUR, _SIX = '["H", "V", "D", "A"]', '["H", "V", "D", "A", "R", "L"]'
_PARTIAL = """partial = true                               # two bases determine only half of chi, and must ask for that
# sifted = false                             # true if only the cells in matching bases are known
# probe = true                               # false keeps probes out of the correction, and costs QBER
"""
_PAIR = """pair = "phi+"                                # or "phi-", "psi+", "psi-". `prepare` is one end's detectors.
"""
LINKS = {
    "six-state": f"prepare = {_SIX}\nmeasure = {_SIX}\n",
    "bb84": f"prepare = {_FOUR}\nmeasure = {_FOUR}\n{_PARTIAL}",
    "entangled": f"prepare = {_FOUR}\nmeasure = {_FOUR}\n{_PAIR}{_PARTIAL}",
}


def _text(name: str) -> str:
    return (files("qptd.config") / name).read_text("utf-8")


# The text of each one's table
ACTUATORS = dict(re.findall(r"^\[(.+)\]\n((?:.+\n)+)", _text("actuators.toml"), re.MULTILINE))


def example(link: str, actuator: str | None, side: str) -> str:
    """Without an actuator, one is shown in comments."""
    table = f"[links.rooftop.actuator.{side}]\n{ACTUATORS[actuator or 'squeezers']}"
    if not actuator:
        table = "# An actuator, which qptd calibrates and drives. `qptd init --help` lists others.\n" + "".join(
            f"# {line.replace('  #', '#', 1)}" for line in table.splitlines(keepends=True)
        )
    return _text("template.toml").replace("<link>\n", LINKS[link]).replace("<actuator>\n", table)
