"""The [links.NAME] tables of a configuration."""

import re
from collections.abc import Sequence

import numpy as np

from qptd.arrays import Real
from qptd.channel.pairs import check_pair
from qptd.channel.states import BASIS_OF, is_label
from qptd.config.actuators import read_actuators
from qptd.config.toml import Table
from qptd.errors import InputError, listed, quoted
from qptd.locking.contrasts import places_of
from qptd.measurement.operators import read_operators
from qptd.measurement.readings import read_covariance
from qptd.measurement.setting import Setting, model_of
from qptd.stream.options import LinkOptions
from qptd.tracking.tracker import Memory

_NAME = re.compile(r"[^/\x00-\x1f\x7f\ufffd]{1,200}")


def read_links(table: Table) -> dict[str, LinkOptions]:
    for name in table.values:
        if not _NAME.fullmatch(name):  # a slash would make one link's topic the prefix of another's
            raise table.error(name, "a link's name is 1 to 200 characters of UTF-8, with no slash or control code")
    return {name: read_link(table.table(name)) for name in table.values}


def read_link(table: Table) -> LinkOptions:
    table.allow(
        "prepare",
        "measure",
        "memory",
        "stale_after",
        "partial",
        "sifted",
        "probe",
        "efficiency",
        "splitting",
        "dark_counts",
        "noise",
        "covariance",
        "pair",
        "actuator",
    )
    detectors = [_read_names(table, side) for side in ("prepare", "measure")][1]
    efficiency = _read_numbers(table, "efficiency", detectors, 1.0, (1e-3, 1))
    gains = (np.ones(len(detectors)) if efficiency is None else efficiency) * _read_splitting(table, detectors)
    sifted = table.get("sifted", bool, "true or false", False)
    partial = table.get("partial", bool, "true or false", False) or sifted
    if (pair := table.values.get("pair")) is not None:
        with table.blame("pair"):
            check_pair(pair)
    with table.blame(None):
        try:
            setting = Setting(
                table.values["prepare"], table.values["measure"], efficiency=gains, partial=partial, pair=pair
            )
        except InputError as error:
            hint = "; or set partial = true to estimate only what it can" if "cannot determine" in str(error) else ""
            raise InputError(f"{error}{hint}") from None
    if sifted:
        _check_sifting(table, setting)
    if any(actuators := read_actuators(table.table("actuator"))) and not places_of(model_of(setting)):
        raise table.error("actuator", "needs a qubit link that has a state and a detector in each of the bases Z and X")
    return LinkOptions(
        setting,
        _read_memory(table),
        table.positive("stale_after", "seconds, above 0"),
        efficiency,
        _read_numbers(table, "dark_counts", detectors, 0.0, (0, 1e12)),
        *_read_noise(table, setting),
        table.values,
        sifted,
        table.get("probe", bool, "true or false", True),
        actuators,
    )


def _check_sifting(table: Table, setting: Setting) -> None:
    if not model_of(setting).matched.any():
        raise table.error("sifted", "needs a qubit link in which some state and some detector share a basis")
    if table.values.get("noise") == "gaussian" or "covariance" in table.values:
        raise table.error("sifted", "is for counts, not for Gaussian readings")


def _read_noise(table: Table, setting: Setting) -> tuple[bool, Real | None]:
    noise = table.get("noise", str, "text", "gaussian" if "covariance" in table.values else "counts")
    if noise not in ("counts", "gaussian") or (noise == "counts" and "covariance" in table.values):
        raise table.error(
            "noise", f'must be "counts", or "gaussian", which alone may have a covariance; not {quoted(noise)}'
        )
    if "covariance" in table.values:
        with table.blame("covariance"):
            return True, read_covariance(table.values["covariance"], setting.shape[1])
    if noise == "gaussian" and model_of(setting).spare_cells <= 0:
        raise table.error("noise", "this setting has no spare cells from which to estimate the noise; give covariance")
    return noise == "gaussian", None


def _read_names(table: Table, side: str) -> tuple[str, ...]:
    if side not in table.values:
        raise table.error(None, f'{side} is missing; give a list such as ["H", "V", "D", "A", "R", "L"]')
    with table.blame(side):
        return read_operators(table.values[side], side)[0]


def _read_numbers(
    table: Table, key: str, names: Sequence[str], default: float, limits: tuple[float, float]
) -> Real | None:
    """One number for all the names, a list in their order, or a table of some of them."""
    if (given := table.get(key, int | float | list | dict, "a number, a list or a table")) is None:
        return None
    if isinstance(given, dict):
        table.table(key).allow(*names)
        given = [given.get(name, default) for name in names]
    values = given if isinstance(given, list) else [given] * len(names)
    if len(values) != len(names):
        raise table.error(key, f"needs {len(names)} numbers, for {listed(names, 16)}")
    for name, value in zip(names, values, strict=True):
        if type(value) not in (int, float) or not limits[0] <= value <= limits[1]:
            raise table.error(
                key, f"{name} must have a number from {limits[0]:g} to {limits[1]:g}, not {quoted(value)}"
            )
    return np.array(values, float)


def _read_splitting(table: Table, detectors: Sequence[str]) -> Real | float:
    if "splitting" not in table.values:
        return 1.0
    if not all(map(is_label, detectors)):
        raise table.error("splitting", "needs labels in measure; for other effects, include it in efficiency")
    bases = ["".join(BASIS_OF[letter] for letter in name) for name in detectors]
    table.table("splitting").allow(*bases)
    if missing := [basis for basis in bases if basis not in table.values["splitting"]]:
        raise table.error("splitting", f"the share of basis {missing[0]} is missing")
    shares = _read_numbers(table, "splitting", bases, 1.0, (1e-3, 1))
    return 1.0 if shares is None else shares


def _read_memory(table: Table) -> Memory:
    if (memory := table.values.get("memory", "auto")) in ("auto", "all"):
        return memory
    return float(table.positive("memory", '"auto", "all" or a number of seconds above 0'))
