"""Estimate one channel from a table: columns prepare, measure, counts and perhaps trials, or a matrix."""

import argparse
from typing import TYPE_CHECKING, Any, Literal

from qptd.cli.common import announce_compiling, bounded, json_line, note
from qptd.errors import InputError

if TYPE_CHECKING:
    from qptd import Fit, Table
    from qptd.protocol.wire import Message

_FORMS = ("chi", "kraus", "pauli-chi", "pauli-transfer", "superoperator")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", help="CSV, TSV, spaced columns or JSON; - for standard input")
    output = parser.add_argument_group("output").add_argument
    output("--json", action="store_true", help="print the result as JSON")
    output(
        "--target", metavar="UNITARY", help="also give the fidelity to X, H, CNOT, RX90, 'RZ(pi/4)', ... or a JSON file"
    )
    output("--plot", metavar="FILE", nargs="?", const="chi.png", help="draw chi and the Bloch sphere; default: chi.png")
    output("--form", choices=_FORMS, help="also give the channel in this form")
    output("--bootstrap", type=bounded(int, 20, 10**6), metavar="N", help="check error_95 against N refits")
    table = parser.add_argument_group("table").add_argument
    table("--trials", type=bounded(float, 1e-300, 1e15), help="of every row, if the table does not say")
    table("--operators", metavar="FILE", help="a JSON file of your own states and effects")
    table("--effects", metavar="KEY", help="which set of effects in that file")
    table("--swap-rl", choices=["both", "prepare", "measure"], help="exchange R and L; both is the other handedness")
    table(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or , if the file leaves it in doubt"
    )
    table("--partial", action="store_true", help="accept a setting that determines only part of chi")
    model = parser.add_argument_group("model").add_argument
    model("--method", choices=["newton", "barrier", "inversion"], default="newton", help="default: newton")
    model("--noise", choices=["counts", "scaled", "gaussian"], help="default: counts if they are whole, else scaled")
    model("--pdl", action="store_true", help="also fit polarisation-dependent loss; chi is the channel after it")
    model("--covariance", metavar="FILE", help="JSON: the covariance of one state's frequencies, for Gaussian noise")


def run(options: argparse.Namespace) -> None:
    import numpy as np

    from qptd import read_table
    from qptd.cli.diagnosis import describe_fit, format_matrix
    from qptd.cli.targets import read_target
    from qptd.plots import check_picture
    from qptd.protocol.wire import decode_matrix, encode_matrix

    if options.plot:
        check_picture(options.plot)
    names = ("trials", "operators", "effects", "swap_rl", "decimal", "partial")
    table = read_table(options.table, **{name: getattr(options, name) for name in names})
    if not np.any(table.counts) and table.trials is None:
        raise InputError(f"{options.table} has no counts")
    d = table.setting.dimension
    target = read_target(options.target, d) if options.target else None
    if target and (target[1].shape != (d, d) or not np.allclose(target[1].conj().T @ target[1], np.eye(d), atol=2e-3)):
        raise InputError(f"the target {target[0]} is not a unitary of dimension {d}")
    announce_compiling()
    result = (_invert if options.method == "inversion" else _fit)(table, target, options)
    chi = decode_matrix(result["chi"])
    result |= {"eigenvalues": (np.linalg.eigvalsh(chi)[::-1] / d).tolist(), "notes": [*table.notes, *result["notes"]]}
    matrices = _convert(chi, options.form) if options.form else []
    if options.json:
        encoded = [encode_matrix(matrix) for matrix in matrices]
        forms = {options.form.replace("-", "_"): encoded if options.form == "kraus" else encoded[0]} if encoded else {}
        print(json_line(result | forms))
        for text in result["notes"]:
            note(f"Note: {text}")
    else:
        print(describe_fit(result), *(f"\n{options.form}\n{format_matrix(matrix)}" for matrix in matrices), sep="\n")
    if options.plot:
        from qptd.plots.channel import plot_channel

        plot_channel(chi, f"{options.table}: {result['status']}", options.plot)
        note(f"Wrote {options.plot}")


def _fit(table: "Table", target: Any, options: argparse.Namespace) -> "Message":
    import numpy as np

    from qptd import fit
    from qptd.cli.lossy import pdl_notes
    from qptd.cli.progress import Meter
    from qptd.control.correction import undoing_rotation
    from qptd.tables.operators import read_json

    covariance = read_json(options.covariance) if options.covariance else None
    noise = options.noise or ("gaussian" if options.covariance else _usual_noise(table))
    with Meter("Fitting") as meter:
        fitted = fit(
            table.setting, table.counts, table.trials, method=options.method, noise=noise, covariance=covariance,  # type: ignore[arg-type]
            pdl=options.pdl,
            progress=lambda steps, gap: meter.show(None, f"Newton step {steps}, gap {gap:.1e} nats") if steps else None,
        )  # fmt: skip
    result: Message = fitted.to_dict() | {"target": None, "rotation": None}
    if target:
        result["target"] = dict(
            zip(("name", "fidelity", "standard_error"), (target[0], *fitted.fidelity(target[1])), strict=True)
        )
    if table.setting.dimension == 2 and not table.setting.partial:
        undoing = undoing_rotation(fitted.chi)
        result["rotation"] = {"axis": [-x for x in undoing["axis"] or ()], "degrees": undoing["degrees"]}
    result["notes"] = [*_notes(fitted, result), *pdl_notes(table, result, noise)]
    if options.bootstrap:
        radius = float(np.quantile(np.linalg.norm(fitted.bootstrap(options.bootstrap) - fitted.chi, axis=(1, 2)), 0.95))
        result["bootstrap_error_95"] = radius
        result["notes"].append(f"a bootstrap of {options.bootstrap} refits gives error_95 = {radius:.2g}")
    return result


def _usual_noise(table: "Table") -> Literal["counts", "scaled"]:
    return "counts" if table.whole else "scaled"


def _notes(fitted: "Fit", result: "Message") -> list[str]:
    notes = (
        [] if fitted.converged else ["chi is only where the solver stopped; try the other --method, newton or barrier"]
    )
    if (noise := result["noise"]) and noise["estimated"]:
        start = "these are readings, not counts" if noise["model"] == "scaled" else "no covariance was given"
        if noise["sigma"] is None:
            notes.append(f"{start}, and no cells are spare to estimate the noise from, so there are no error bars")
        else:
            notes.append(
                f"{start}, so the noise was estimated from the residuals: {noise['sigma']:.2g} in each frequency"
            )
    elif fitted.status == "ok" and result["misfit"]["sigma"] > 5:
        notes.append(
            "the error bars cover counting noise only, and the misfit shows more; --noise scaled allows for it"
        )
    if "mirror" in (fitted.reason or ""):
        notes.append("try --swap-rl measure, or --swap-rl prepare")
    return notes


def _invert(table: "Table", target: Any, options: argparse.Namespace) -> "Message":
    from qptd import fit, invert
    from qptd.channel import process_fidelity
    from qptd.protocol.wire import encode_matrix

    if options.bootstrap or options.noise or options.covariance or options.pdl:
        raise InputError(
            "inversion has no model of the noise, so it takes no --noise, --covariance, --pdl or --bootstrap"
        )
    found = invert(table.setting, table.counts, table.trials)
    status, reason = "ok", None
    if not found.positive:
        status, reason = "not_positive", f"this is no channel: chi has the eigenvalue {found.lowest_eigenvalue:.3g}"
    elif (best := fit(table.setting, table.counts, table.trials, noise=_usual_noise(table))).status == "misfit":
        status, reason = best.status, best.reason  # if the likeliest channel does not explain the counts, none does
    return {
        "status": status,
        "reason": reason,
        "chi": encode_matrix(found.chi),
        "error_95": None,
        "fidelity": process_fidelity(found.chi),
        "target": target
        and {"name": target[0], "fidelity": process_fidelity(found.chi, target[1]), "standard_error": None},
        "notes": [],
    }


def _convert(chi: Any, form: str) -> list[Any]:
    from qptd import channel

    if form == "kraus":
        return list(channel.to_kraus(chi, tolerance=1e-6))
    return [chi if form == "chi" else getattr(channel, f"to_{form.replace('-', '_')}")(chi)]
