import json
import warnings

import numpy as np
import pytest

from qptd import Setting
from qptd.channel import from_kraus, from_pauli_transfer, process_fidelity, to_mueller
from qptd.channel.rotations import unitary_from_turn
from qptd.cli import main
from qptd.protocol.wire import decode_matrix
from tests.support import TABLES, chi_of, library, link_table, measured_data, qptd

SETTING = Setting(list("HVDR"), list("HVDR"))
CHI = 0.9 * from_kraus(unitary_from_turn(np.radians([0, 60, 0]))) + 0.1 * np.eye(4) / 2
TABLE = ",H,V,D,R\n" + "\n".join(  # one detector, and a source that differs from state to state
    ",".join([state, *(f"{count:.0f}" for count in brightness * row)])
    for state, brightness, row in zip("HVDR", (1e5, 3e5, 2e5, 5e5), SETTING.probabilities(CHI), strict=True)
)


def fitted(*arguments, **keywords):
    return json.loads(qptd("fit", *arguments, "--json", **keywords).stdout)


def test_the_diagnosis_fits_one_screen(tmp_path):
    library("matplotlib")
    lines = qptd("fit", "-", "--target", "ry(pi/3)", "--plot", tmp_path / "chi.png", input=TABLE).stdout.splitlines()
    assert len(lines) <= 24
    assert lines[0] == "read      a matrix in 4 rows; input: the rows, counts: 'H … R'; unit: counts; no repeats"
    assert lines[1] == "status    ok"
    assert lines[3].split()[0].startswith("0.925")
    assert "60.0° about (X, Y, Z) = (0.000, 1.000, 0.000)" in lines[5]
    assert (tmp_path / "chi.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("options", [[], ["--method", "barrier"], ["--method", "inversion"], ["--noise", "gaussian"]])
def test_every_method_finds_the_channel(options):
    result = fitted("-", "--form", "pauli-transfer", *options, input=TABLE)
    assert result["status"] == "ok"
    assert np.linalg.norm(chi_of(result) - CHI) < 1e-4
    assert np.allclose(from_pauli_transfer(decode_matrix(result["pauli_transfer"])), chi_of(result))


@pytest.mark.parametrize("case", json.loads((TABLES / "cases.json").read_text()), ids=lambda case: case["file"])
def test_tables_as_laboratories_save_them(case, capsys, monkeypatch):
    monkeypatch.chdir(TABLES)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)  # which the command replaces
    assert main(["fit", case["file"], "--json", *case["options"]]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["read"]["text"]
    if "says" in case:
        assert case["says"] in " ".join([result["reason"] or "", *result["notes"]])
        return
    assert result["status"] == case.get("status", "ok")
    if "turn" in case:
        turn = unitary_from_turn(np.radians(case["turn"][1]) * np.eye(3)["XYZ".index(case["turn"][0])])
        assert process_fidelity(chi_of(result), turn) == pytest.approx(case["fidelity"], abs=0.015)
        assert not any("--pdl" in note for note in result["notes"])
    for basis, rate in case.get("qber", {}).items():
        assert result["qber"][basis] == pytest.approx(rate, abs=0.01)
    if "pdl" in case:
        assert case["pdl"][0] <= result["pdl"]["db"] <= case["pdl"][1]


def test_runs_that_disagree_are_not_ok_and_each_can_be_fitted(tmp_path):
    library("matplotlib")
    assert fitted(TABLES / "two-runs.csv")["status"] == "misfit"
    lines = qptd("fit", TABLES / "two-runs.csv", "--each", "sample", "--json", "--plot", tmp_path / "chi.png").stdout
    results = [json.loads(line) for line in lines.splitlines()]
    assert [(each["read"]["only"]["sample"], each["status"]) for each in results] == [("none", "ok"), ("plate", "ok")]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["chi-1.png", "chi-2.png"]


def test_a_lossy_mueller_matrix_comes_out_as_it_went_in():
    mueller = to_mueller(CHI) @ to_mueller(from_kraus(np.diag([1, 0.7])))
    text = "\n".join(" ".join(map(str, row)) for row in mueller.tolist())
    result = fitted("-", "--mueller", "--pdl", "--form", "mueller", input=text)
    assert np.allclose(result["mueller"], mueller / mueller[0, 0], atol=2e-3)
    assert any("S3 = R − L" in note for note in result["notes"])
    assert any("--pdl" in note for note in fitted("-", "--mueller", input=text)["notes"])


@pytest.mark.parametrize(("labels", "ratio"), [("HVDARL", 1.6), ("HVDARL", 3), ("HVDA", 2), ("HVDA", 3)])
def test_rates_of_an_unbalanced_pair_are_not_ok_until_the_loss_is_fitted(tmp_path, labels, ratio):
    analysers, rng = Setting([*labels], [*labels], partial=True).effects, np.random.default_rng(0)
    for weight in (1, ratio):
        ket = np.array([weight**0.5, 0, 0, 1]) / (1 + weight) ** 0.5
        rho = 0.96 * np.outer(ket, ket) + 0.01 * np.eye(4)
        rates = [rng.poisson(2e4 * np.trace(rho @ np.kron(a, b)).real) / 10 for a in analysers for b in analysers]
        rows = zip((a + b for a in labels for b in labels), rates, strict=True)
        (path := tmp_path / "rates.csv").write_text(
            "setting,rate\n" + "".join(f"{cell},{rate}\n" for cell, rate in rows)
        )
        plain = fitted(path, "--pair", "phi+", "--partial")
        assert plain["status"] == ("ok" if weight == 1 else "misfit")
    assert "an unbalanced pair" in plain["reason"] and "--pdl" in plain["reason"]
    lossy = fitted(path, "--pair", "phi+", "--partial", "--pdl")
    assert (lossy["status"], lossy["qber"]["Z"]) == ("ok", pytest.approx(0.02, abs=0.004))


def test_a_plot_never_replaces_a_table(tmp_path):
    assert "must end in .png" in qptd("fit", "-", "--plot", tmp_path / "counts.csv", input=TABLE, status=1).stderr


@pytest.mark.parametrize(
    ("table", "options", "figure", "value", "status"),
    [
        ("kwiat-polarisation/rl-swapped.csv", [], "fidelity", "0.415", "ok"),
        ("kwiat-polarisation/rl-swapped.csv", [], "top", "0.995", "ok"),
        ("kwiat-polarisation/as-labelled.csv", [], "fidelity", "0.318", "misfit"),
        ("kwiat-polarisation/as-labelled.csv", ["--swap-rl", "measure"], "fidelity", "0.415", "ok"),
        ("kwiat-polarisation/repeats.csv", [], "fidelity", "0.318", "misfit"),
        ("olomouc-waveplate/free-space.csv", [], "fidelity", "0.996", "ok"),
        ("olomouc-waveplate/quarter-wave-plate.csv", [], "top", "0.989", "ok"),
        ("ion-rx90/counts.csv", ["--target", "RX90"], "fidelity", "0.7815", "ok"),
        ("ibm-teleportation-sic/counts.csv", ["--effects", "readout_corrected"], "fidelity", "0.8512", "ok"),
        ("ibm-teleportation-sic/counts.csv", ["--effects", "ideal"], "fidelity", "0.7785", "ok"),
    ],
)
def test_measured_tables_give_their_known_values(table, options, figure, value, status):
    path = measured_data(table)
    result = fitted(
        path, *options, *(["--operators", path.with_name("operators.json")] if "--effects" in options else [])
    )
    found = result["eigenvalues"][0] if figure == "top" else (result["target"] or result)["fidelity"]
    assert (f"{found:.{len(value) - 2}f}", result["status"]) == (value, status)


def test_setting_checks_and_suggests(tmp_path):
    assert "add R or L" in qptd("setting", "--prepare", "H,V,D,R", "--measure", "h", "x+", status=1).stdout
    qptd("setting", "--suggest", 3, "--output", tmp_path / "operators.json")
    report = json.loads(qptd("setting", "--operators", tmp_path / "operators.json", "--json").stdout)
    assert (report["dimension"], report["minimal"], report["needs_trials"]) == (3, True, True)


@pytest.mark.long
def test_study_and_replay_draw_their_plots(tmp_path, config):
    library("matplotlib")
    results = json.loads(qptd("study", "--samples", 3, "--runs", 3, "--output", tmp_path, "--json").stdout)
    assert len(results["settings"]) == 12
    recording = qptd("simulate", "--duration", 1).stdout
    qptd("replay", "-", "--config", config(link_table("sim")), "--plot", tmp_path / "replay.png", input=recording)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"methods", "settings", "mean", "replay"}
