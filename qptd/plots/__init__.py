"""Pictures. Matplotlib is an extra, so nothing else imports this package until a picture is asked for."""

from pathlib import Path
from typing import Any

from qptd.errors import InputError

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_picture(path: str | Path) -> None:
    """Fail before the work, and never write over something that is not a picture."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"a plot's file name must end in .png, .pdf or .svg, which {path} does not")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError('plots need Matplotlib: in the source directory, run pip install ".[plot]"') from None


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=110, layout="constrained")
