"""Live quantum process tomography. Names load on first use, so that `qptd.client` stays light."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qptd.errors import InputError
    from qptd.fitting.inversion import Inversion, invert
    from qptd.fitting.likelihood import fit
    from qptd.fitting.result import Fit
    from qptd.measurement.setting import Setting
    from qptd.protocol.estimate import Estimate
    from qptd.service.replaying import replay
    from qptd.tables import Table, read_table

__version__ = "0.1.0"
__all__ = ["Estimate", "Fit", "InputError", "Inversion", "Setting", "Table", "fit", "invert", "read_table", "replay"]

_HOMES = {
    "Estimate": "protocol.estimate",
    "Fit": "fitting.result",
    "InputError": "errors",
    "Setting": "measurement.setting",
    "fit": "fitting.likelihood",
    "Inversion": "fitting.inversion",
    "invert": "fitting.inversion",
    "Table": "tables",
    "read_table": "tables",
    "replay": "service.replaying",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qptd' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"qptd.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
