"""A link's flaws in a few words each, for `qptd status` and the live page."""

from qptd.protocol.figures import ByLabel
from qptd.protocol.report import Report

_CLEAR = 2  # standard errors from which a flaw is worth naming
_NAMES = {"pdl": "PDL", "channel": "the channel"}


def flaws_in_words(report: Report) -> list[str]:
    """Of detectors, states and analysers it names the worst. The list is empty for ideal optics."""
    flaws, errors = report.flaws, report.standard_error
    if not (flaws and errors and (spreads := errors["flaws"])):
        return []
    words = [f"PDL {report.pdl['db']:.1f} ± {errors['pdl']:.1f} dB"] if report.pdl else []
    if (efficiency := flaws["efficiency"]) and (spread := spreads["efficiency"]):
        name = min(efficiency, key=efficiency.__getitem__)
        words += [f"detector {name} efficiency {efficiency[name]:.2f} ± {spread[name]:.2f}"] * (
            1 - efficiency[name] > _CLEAR * spread[name]
        )
    words += _worst_tilt("state", flaws["state_tilt"], spreads["state_tilt"])
    words += _worst_tilt("analyser", flaws["analyser_tilt"], spreads["analyser_tilt"])
    if (share := flaws["polarised_background"]) and share > _CLEAR * (error := spreads["polarised_background"] or 0):
        words.append(f"polarised background {100 * share:.1f} ± {error:.1%}")
    if pairs := [" from ".join(_NAMES.get(name, name) for name in pair) for pair in flaws["confounded"]]:
        words.append(f"cannot tell {', '.join(pairs)}")
    return words


def _worst_tilt(what: str, degrees: ByLabel | None, errors: ByLabel | None) -> list[str]:
    if not (degrees and errors):
        return []
    name = max(degrees, key=degrees.__getitem__)
    return [f"{what} {name} tilt {degrees[name]:.1f} ± {errors[name]:.1f}°"] * (degrees[name] > _CLEAR * errors[name])
