"""A fit on one screen."""

import textwrap
from math import isqrt

import numpy as np

from qptd.arrays import Complex
from qptd.channel.basis import transfer_from_chi
from qptd.protocol.wire import Message, decode_matrix


def describe_fit(result: Message) -> str:
    chi, errors = decode_matrix(result["chi"]), result.get("standard_error") or {}
    rows = [("read", result["read"]["text"])]
    rows.append(("status", result["status"] + (f": {result['reason']}" if result["reason"] else "")))
    if result["fidelity"] is not None:
        rows.append(
            ("fidelity", f"{_measured(result['fidelity'], errors.get('fidelity'))} to the identity (process fidelity)")
        )
    if target := result.get("target"):
        rows.append(("", f"{_measured(target['fidelity'], target['standard_error'])} to {target['name']}"))
    if (best := result.get("fidelity_corrected")) is not None:
        rows.append(("", f"{_measured(best, errors.get('fidelity_corrected'))} once its rotation is undone"))
    if rotation := result.get("rotation"):
        rows.append(("rotation", f"{rotation['degrees']:.1f}° about (X, Y, Z) = ({_numbers(rotation['axis'], 3)})"))
    if pdl := result.get("pdl"):
        error = "" if errors.get("pdl") is None else f" ± {errors['pdl']:.2f}"
        rows.append(
            ("PDL", f"{pdl['db']:.2f}{error} dB before chi, least lost at (X, Y, Z) = ({_numbers(pdl['axis'], 3)})")
        )
    largest = _numbers(result["eigenvalues"][:4], 4) + ", ..." * (len(chi) > 4)
    rows.append(("noise", f"chi/{isqrt(len(chi))} has the eigenvalues {largest}"))
    if len(chi) == 4 and not result.get("partial"):
        transfer = transfer_from_chi(chi)
        axes, shift = np.linalg.svd(transfer[1:, 1:], compute_uv=False), np.linalg.norm(transfer[1:, 0])
        rows.append(("", f"the Bloch sphere shrinks to {_numbers(axes.tolist(), 3)} and shifts by {shift:.3f}"))
    if result.get("qber"):
        rows.append(
            ("QBER", ", ".join(f"{basis} {rate:.2%}" for basis, rate in result["qber"].items() if rate is not None))
        )
    if misfit := result.get("misfit"):
        beyond = f"probabilities are off by {misfit['size']:.2%} beyond chance ({misfit['sigma']:.0f} σ)"
        rows.append(("misfit", beyond if misfit["sigma"] > 3 else "none beyond chance"))
    if part := result.get("partial"):
        rows.append(
            ("partial", f"{part['determined']} of {part['parameters']} parameters are determined; {part['missing']}")
        )
    if result["error_95"] is not None:
        rows.append(("error_95", f"{result['error_95']:.2g} (Frobenius norm)"))
    rows += [("note", note) for note in result["notes"]]
    lines = [
        textwrap.fill(text, 100, initial_indent=f"{name:10}", subsequent_indent=" " * 10, break_on_hyphens=False)
        for name, text in rows
    ]
    if len(chi) > 9:
        return "\n".join([*lines, f"chi       is {len(chi)}×{len(chi)}: see it with --plot, --json or --form chi"])
    return "\n".join([*lines, "", f"chi (Choi matrix, output ⊗ input, trace {isqrt(len(chi))})", format_matrix(chi)])


def format_matrix(matrix: Complex) -> str:
    if len(matrix) > 4 and np.iscomplexobj(matrix):
        return f"{format_matrix(matrix.real)}\n  + i times\n{format_matrix(matrix.imag)}"
    rows = (matrix.round(4) + 0).tolist()
    return "\n".join(
        "".join(f"  {x.real:7.4f}" + (f"{x.imag:+.4f}i" if isinstance(x, complex) else "") for x in row) for row in rows
    )


def _measured(value: float, error: float | None) -> str:
    digits = int(np.clip(1 - np.floor(np.log10(error)), 4, 6)) if error else 4
    return f"{value:.{digits}f}" + ("" if error is None else f" ± {error:.{digits}f}")


def _numbers(values: list[float], digits: int) -> str:
    return ", ".join(f"{round(value, digits) + 0:.{digits}f}" for value in values)
