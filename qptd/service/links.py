"""The [links.NAME] tables of a configuration."""

import re

from qptd.estimation.operators import read_operators
from qptd.estimation.setting import Setting
from qptd.service.toml import Table
from qptd.tracking.options import LinkOptions, Memory

_NAME = re.compile(r"[^/\x00-\x1f\x7f\ufffd]{1,200}")


def read_links(table: Table) -> dict[str, LinkOptions]:
    for name in table.values:
        if not _NAME.fullmatch(name):  # a slash would make one link's topic the prefix of another's
            raise table.error(name, "a link's name is 1 to 200 characters of UTF-8, with no slash or control code")
    return {name: _read_link(table.table(name)) for name in table.values}


def _read_link(table: Table) -> LinkOptions:
    table.allow("prepare", "measure", "memory", "stale_after")
    return LinkOptions(_read_setting(table), _read_memory(table), table.positive("stale_after", "seconds, above 0"))


def _read_setting(table: Table) -> Setting:
    for side in ("prepare", "measure"):
        if side not in table.values:
            raise table.error(None, f'{side} is missing; give a list such as ["H", "V", "D", "A", "R", "L"]')
        with table.blame(side):
            read_operators(table.values[side], side)
    with table.blame(None):
        return Setting(table.values["prepare"], table.values["measure"])


def _read_memory(table: Table) -> Memory:
    if (memory := table.values.get("memory", "auto")) in ("auto", "all"):
        return memory
    return float(table.positive("memory", '"auto", "all" or a number of seconds above 0'))
