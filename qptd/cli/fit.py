"""Estimate one channel from a table of counts, readings or Stokes vectors, as a laboratory saves it."""

import argparse
from contextlib import nullcontext
from math import prod
from typing import TYPE_CHECKING, Any, Literal

from qptd.cli.common import announce_compiling, bounded, json_line, note
from qptd.cli.reading import add_table_arguments, hints_from, labels
from qptd.errors import InputError

if TYPE_CHECKING:
    from qptd import Fit, Table
    from qptd.protocol.wire import Message

_FORMS = ("chi", "kraus", "pauli-chi", "pauli-transfer", "superoperator", "mueller")
_MOST_INTERPRETED = 20_000  # cells, which take plain Python about three seconds
_OVERHEAD = 1500  # the cells that take as long as the error bars of a table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", help="text, JSON, a workbook, .npy, .npz or .mat; - for standard input")
    output = parser.add_argument_group("output").add_argument
    output("--json", action="store_true", help="print the result as JSON")
    output(
        "--target", metavar="UNITARY", help="also give the fidelity to X, H, CNOT, RX90, 'RZ(pi/4)', ... or a JSON file"
    )
    output("--plot", metavar="FILE", nargs="?", const="chi.png", help="draw chi and the Bloch sphere; default: chi.png")
    output("--form", choices=_FORMS, help="also give the channel in this form")
    output("--bootstrap", type=bounded(int, 20, 10**6), metavar="N", help="check error_95 against N refits")
    add_table_arguments(group := parser.add_argument_group("table"))
    table = group.add_argument
    table("--each", metavar="COLUMN", help="fit the rows of each value of a column, or each block or repeat, apart")
    table("--prepare", type=labels, metavar="H,V,...", help="the states of a bare matrix, which are its rows")
    table("--measure", type=labels, metavar="H,V,...", help="the projectors of a bare matrix, or S0,S1,S2,S3")
    table("--mueller", action="store_true", help="the numbers are a Mueller matrix")
    table("--operators", metavar="FILE", help="a JSON file of your own states and effects")
    table("--effects", metavar="KEY", help="which set of effects in that file")
    table("--partial", action="store_true", help="accept a setting that determines only part of chi")
    model = parser.add_argument_group("model").add_argument
    model("--method", choices=["newton", "barrier", "inversion"], default="newton", help="default: newton")
    model("--noise", choices=["counts", "scaled", "gaussian"], help="default: counts if they are whole, else scaled")
    model("--pdl", action="store_true", help="also fit polarisation-dependent loss; chi is the channel after it")
    model("--covariance", metavar="FILE", help="JSON: the covariance of one state's frequencies, for Gaussian noise")


def run(options: argparse.Namespace) -> None:
    from pathlib import Path

    from qptd.compiled import interpreting
    from qptd.plots import check_picture
    from qptd.tables.operators import own_operators
    from qptd.tables.reading import read_tables

    if options.plot:
        check_picture(options.plot)
    own = own_operators(options.operators, options.effects)
    hints = hints_from(options, own=own, prepare=options.prepare, measure=options.measure, mueller=options.mueller)
    tables = read_tables(options.table, hints, options.partial, options.pair, options.each)
    announce_compiling()
    with interpreting() if _is_small(tables) else nullcontext():
        for number, table in enumerate(tables, 1):
            if number > 1 and not options.json:
                print()
            picture = options.plot and Path(options.plot)
            if picture and options.each:
                picture = picture.with_stem(f"{picture.stem}-{number}")
            _report(table, options, picture)


def _is_small(tables: "list[Table]") -> bool:
    """Whether to do without machine code, which takes a second to load, and 15 s to compile the first time."""
    cells = sum(prod(table.setting.shape) + _OVERHEAD for table in tables)
    return cells <= _MOST_INTERPRETED and all(table.setting.dimension == 2 for table in tables)


def _report(table: "Table", options: argparse.Namespace, picture: Any) -> None:
    import numpy as np

    from qptd.channel.mueller import CONVENTION
    from qptd.cli.diagnosis import describe_fit, format_matrix
    from qptd.cli.targets import read_target
    from qptd.protocol.wire import decode_matrix, encode_matrix

    if not np.any(table.as_counted["counts"]) and table.trials is None:
        raise InputError(f"{options.table} has no counts")
    d = table.setting.dimension
    target = read_target(options.target, d) if options.target else None
    if target and (target[1].shape != (d, d) or not np.allclose(target[1].conj().T @ target[1], np.eye(d), atol=2e-3)):
        raise InputError(f"the target {target[0]} is not a unitary of dimension {d}")
    result = (_invert if options.method == "inversion" else _fit)(table, target, options)
    chi, notes = decode_matrix(result["chi"]), [*table.notes, *result["notes"]]
    if table.doubt and result["status"] in ("ok", "misfit"):  # the sums may well look like some channel's
        notes = [*filter(None, [result["reason"]]), *(text for text in notes if text != table.doubt)]
        result |= {"status": "misfit", "reason": table.doubt}
    notes += [f"the Mueller matrix has {CONVENTION}"] * (options.form == "mueller")
    result |= {"eigenvalues": (np.linalg.eigvalsh(chi)[::-1] / d).tolist(), "notes": notes, "read": table.read}
    matrices = _convert(chi, options.form, result.get("pdl")) if options.form else []
    if options.json:
        encoded = [matrix.tolist() if options.form == "mueller" else encode_matrix(matrix) for matrix in matrices]
        forms = {options.form.replace("-", "_"): encoded if options.form == "kraus" else encoded[0]} if encoded else {}
        print(json_line(result | forms))
        for text in result["notes"]:
            note(f"Note: {text}")
    else:
        print(describe_fit(result), *(f"\n{options.form}\n{format_matrix(matrix)}" for matrix in matrices), sep="\n")
    if picture:
        from qptd.plots.channel import plot_channel

        part = "".join(f", {name} = {value}" for name, value in result["read"]["only"].items())
        plot_channel(chi, f"{options.table}{part}: {result['status']}", str(picture))
        note(f"Wrote {picture}")


def _fit(table: "Table", target: Any, options: argparse.Namespace) -> "Message":
    import numpy as np

    from qptd import fit
    from qptd.cli.lossy import judge_loss
    from qptd.cli.progress import Meter
    from qptd.control.correction import undoing_rotation
    from qptd.tables.operators import read_json

    covariance = read_json(options.covariance) if options.covariance else None
    noise = options.noise or ("gaussian" if options.covariance else _usual_noise(table))
    with Meter("Fitting") as meter:
        fitted = fit(
            table.setting, **table.as_counted, method=options.method, noise=noise, covariance=covariance,  # type: ignore[arg-type]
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
    result["notes"] = _notes(table, fitted, result)
    result = judge_loss(table, result, noise)
    if options.bootstrap:
        radius = float(np.quantile(np.linalg.norm(fitted.bootstrap(options.bootstrap) - fitted.chi, axis=(1, 2)), 0.95))
        result["bootstrap_error_95"] = radius
        result["notes"].append(f"a bootstrap of {options.bootstrap} refits gives error_95 = {radius:.2g}")
    return result


def _usual_noise(table: "Table") -> Literal["counts", "scaled"]:
    return "counts" if table.whole else "scaled"


def _notes(table: "Table", fitted: "Fit", result: "Message") -> list[str]:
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
        notes.append("try --swap-rl measure, or --swap-rl prepare" + _as_pairs(table))
    return notes


def _as_pairs(table: "Table") -> str:
    """Entangled pairs look like a mirror image too. Offer the Bell state that is nearest to them."""
    import numpy as np

    from qptd import Setting
    from qptd.channel.pairs import BELL_STATES, on_partner

    setting = table.setting
    if setting.pair:
        return "; if this is a one-way link, leave out --pair"
    if setting.dimension != 2:
        return ""
    counts, perfect = np.ma.filled(table.counts, 0.0), np.outer([1, 0, 0, 1], [1, 0, 0, 1])
    settings = {pair: Setting(on_partner(pair, setting.states), setting.effects, partial=True) for pair in BELL_STATES}
    nearest = max(settings, key=lambda pair: np.vdot(settings[pair].probabilities(perfect), counts))
    return f"; if these are coincidences of entangled pairs, name their Bell state, such as --pair {nearest}"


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
    elif (best := fit(table.setting, **table.as_counted, noise=_usual_noise(table))).status == "misfit":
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


def _convert(chi: Any, form: str, pdl: "Message | None") -> list[Any]:
    from qptd import channel
    from qptd.protocol.wire import decode_matrix

    if form == "mueller" and pdl:  # a polarimeter sees the loss too
        whole = channel.to_mueller(chi) @ channel.to_mueller(channel.from_kraus(decode_matrix(pdl["filter"])))
        return [whole / whole[0, 0]]
    if form == "kraus":
        return list(channel.to_kraus(chi, tolerance=1e-6))
    return [chi if form == "chi" else getattr(channel, f"to_{form.replace('-', '_')}")(chi)]
