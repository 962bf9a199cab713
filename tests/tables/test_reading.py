import contextlib
import gzip
import json

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from qptd import InputError, Setting, fit
from qptd.protocol.wire import encode_matrix
from qptd.tables.labels import label
from tests.support import QUBIT, SIX, TABLES
from tests.tables.forms import CELLS, CHI, COUNTS, ROWS, bare, error_of, matrix, rows_of, saved, tidy, workbook

AXES = dict(zip(SIX, ["z+", "z−", "x+", "X-", "+y", "Ym"], strict=True))
KETS = dict(zip(SIX, ["|0⟩", "1", "+", "-", "+i", "|-i>"], strict=True))
ANGLES = ["0", "90°", "45 deg", "-45.0", "RHC", "left circular"]
BITS = dict(zip(SIX, ["Z,0", "Z,1", "X,0", "X,1", "Y,0", "Y,1"], strict=True))
SIGNS = dict(zip(SIX, ["H/V,+1", "H/V,-1", "DA,+1", "DA,-1", "RL,+1", "RL,-1"], strict=True))
MAPS = {s: dict(zip(SIX, row, strict=True)) for s, row in zip(SIX, COUNTS.tolist(), strict=True)}
JOINED = [(BITS[s][0] + BITS[m][0], BITS[s][2] + BITS[m][2], n) for s, m, n in ROWS]  # ZX, 01 and the count
OUTCOMES = {basis: {bits: n for each, bits, n in JOINED if each == basis} for basis, _, _ in JOINED}
FLAT = COUNTS.ravel().tolist()
LABELS = {"prepare": SIX, "measure": SIX}

SAME = {
    "clean": tidy(),
    "no header": tidy().partition("\n")[2],
    "other names and extra columns": tidy('7,{1},"a, b",{0},{2}', "Run,Projector,Note,Input state,Clicks (in 10 s)"),
    "repeats": tidy(rows=[(s, m, part) for s, m, count in ROWS for part in (count // 2, count - count // 2)]),
    "reversed, lower case": tidy(rows=ROWS[::-1]).lower(),
    "axes": tidy(rows=[(AXES[s], AXES[m], count) for s, m, count in ROWS]),
    "kets": tidy(rows=[(KETS[s], KETS[m], count) for s, m, count in ROWS]),
    "semicolons and decimal commas": tidy("{};{};{},0", "sep=;\nprepare;measure;counts"),
    "thousands": tidy('{},{},"{:,}.0"'),
    "tabs": tidy("{}\t{}\t{:e}", "prepare\tmeasure\tcounts"),
    "spaces, header as a comment": tidy("  {}   {}  {:6}", "# prepare measure counts"),
    "title, comments and blanks": "Tomography, 3 May\n\n# by night\n" + tidy("{},{},{},\r\n,,,\r") + "Total,,9\n",
    "markdown": tidy("| {} | {} | {} |", "| prepare | measure | counts |\n| --- | --- | ---: |"),
    "matrix": matrix(","),
    "matrix with spaces": "Counts in 10 s\n" + matrix("  "),
    "matrix with a corner": matrix(";", "in\\out"),
    "matrix with remarks, states last": "\n".join(
        ",".join([*row[1:], "Remarks", row[0]])
        for row in (line.split(",") for line in matrix(",", "state").split("\n"))
    ),
    "fenced": f"```csv\n{tidy()}```\n",
    "records": json.dumps([{"prepare": s, "measure": m, "counts": count} for s, m, count in ROWS]),
    "JSON Lines": "\n".join(json.dumps({"prepare": s, "measure": m, "counts": count}) for s, m, count in ROWS),
    "JSON matrix": json.dumps({"prepare": SIX, "measure": SIX, "counts": COUNTS.tolist()}),
    "JSON maps": json.dumps({s: dict(zip(SIX, row, strict=True)) for s, row in zip(SIX, COUNTS.tolist(), strict=True)}),
    "mark": tidy().encode("utf-8-sig"),
    "UTF-16": tidy().encode("utf-16"),
    "UTF-16 without a mark": tidy().encode("utf-16-le"),
    "a code page": ("# 20 °C\n" + tidy()).encode("cp1252"),
    "gzip": gzip.compress(tidy().encode(), mtime=0),
    "long headings": tidy(header="Prepared polarisation (Alice),AnalyzerSetting,Number of coincidence counts"),
    "headings run together": tidy(header="statein,stateout,ncounts"),
    "the projector first": tidy("{1},{0},{2}", "PSA,PSG,CC"),
    "a side by elimination": tidy("{1},{0},{2}", "polariser,input,counts"),
    "numbered sides": tidy(header="pol1,pol2,N"),
    "signal and idler": tidy(header="signal,idler,coinc"),
    "singles beside coincidences": tidy("{},{},70000,50000,{}", "input,output,counts,singles B,coincidences"),
    "columns that only sound useful": tidy(
        "{0},{1},{2},{2},0.05,2,{2}",
        "in,out,counts,counts error,dead time (us),coincidence window (ns),expected counts",
    ),
    "a clock": tidy(
        "{3},{0},{1},{2}", "time,prepare,measure,counts", [(*row, 3 * i + 1) for i, row in enumerate(ROWS)]
    ),
    "dates": tidy("{},{},{},some day", "prepare,measure,counts,timestamp"),
    "aligned headings of several words": tidy("{:13}{:16}{}", "Input state  Analyzer state  Raw counts"),
    "a quoted line break": tidy('{},{},{},"one\n\ntwo, three"', 'prepare,measure,"Coincidence\ncounts",note'),
    "numbered rows, as R writes them": tidy(
        '"{3}" "{0}" "{1}" {2}', '"in" "out" "n"', [(*row, i) for i, row in enumerate(ROWS, 1)]
    ),
    "kets, with no corner": matrix(" ", "", COUNTS, *[["0", "1", "+", "-", "+i", "-i"]] * 2),
    "remarks after the numbers": tidy('{},{},"{}" # fine') + "#,H,1\n",
    "a number of samples, and an index": tidy(
        "{3},{0},{1},{2},5", "n,in,out,detected,count", [(*row, i) for i, row in enumerate(ROWS)]
    ),
    "numbers with their errors": tidy("{},{},{} ± 20"),
    "two ports by name": tidy(
        "{},{},{},{}",
        "state,basis,transmitted,reflected",
        rows_of(COUNTS[:, ::2], COUNTS[:, 1::2], measure=["HV", "DA", "RL"]),
    ),
    "two ports by number": tidy(
        "{},{},{},{}",
        "state,basis,counts_0,counts_1",
        rows_of(COUNTS[:, ::2], COUNTS[:, 1::2], measure=["HV", "DA", "RL"]),
    ),
    "amplitudes": tidy("<{1}|{0}>,{2}", "setting,counts"),
    "joined, with the order in brackets": tidy("{1}{0},{2}", '"Setting (PSA, PSG)",counts'),
    "projectors down, by a title": "Output (rows) vs input (columns)\n" + matrix(counts=COUNTS.T),
    "projectors down, by indices": "# counts[meas][prep]\n" + matrix(counts=COUNTS.T),
    "projectors down, by a footnote": matrix(counts=COUNTS.T) + "Columns: input state. Rows: analyser\n",
    "projectors down, by a key": json.dumps(LABELS | {"rows": "measure", "counts": COUNTS.T.tolist()}),
    "a stray quote": tidy('{},{},{},"1 inch', "prepare,measure,counts,note"),
    "a state on its first row only": tidy(rows=[(s * (m == "H"), m, count) for s, m, count in ROWS]),
    "a state above its rows": tidy("{}", rows=[(f"{s}\n" * (m == "H") + f",{m},{count}",) for s, m, count in ROWS]),
    "angles": tidy(rows=rows_of(COUNTS, prepare=ANGLES, measure=ANGLES)),
    "angles of a half-wave plate": tidy(
        header="input,analyzer HWP (deg),counts", rows=rows_of(COUNTS, measure=[0, 45, 22.5, 67.5, "R", "L"])
    ),
    "angles across": matrix(down=ANGLES, across=[0, 90, 45, 135, "R", "L"]),
    "basis and bit": tidy(
        header="alice_basis,alice_bit,bob_basis,bob_bit,counts", rows=[(BITS[s], BITS[m], n) for s, m, n in ROWS]
    ),
    "basis and sign on one side": tidy(
        header="state,basis,outcome,counts", rows=[(s, SIGNS[m], n) for s, m, n in ROWS]
    ),
    "bases and bits as floats, and their sums": tidy(
        "{:e},{:e},{:e},{:e},{:e}",
        "basis_a,bit_a,basis_b,bit_b,counts",
        [(*divmod(s, 2), *divmod(m, 2), count) for (s, m), count in np.ndenumerate(COUNTS)],
    )
    + "Total,18,36,18,54000\n",
    "a basis under another name": tidy(
        header="input,measurement,result,counts", rows=[(s, BITS[m], n) for s, m, n in ROWS]
    ),
    "a basis that adds nothing": tidy(
        header="input,basis,detector,counts", rows=[(s, f"{BITS[m][0]},{m}", n) for s, m, n in ROWS]
    ),
    "a column for each outcome": tidy(
        "{},{},{},{}", "input,basis,n0,n1", rows_of(COUNTS[:, ::2], COUNTS[:, 1::2], measure="ZXY")
    ),
    "a matrix by basis and bit": matrix(corner="basis,bit", down=BITS.values()),
    "joined bases and bits": tidy(header="setting,outcome,counts", rows=JOINED),
    "two bases, and joined bits": tidy("{0[0]};{0[1]};{1[0]} {1[1]};{2}", "basis A;basis B;bitstring;N", JOINED),
    "joined bits across": matrix(
        ",", "basis", [[*row.values()] for row in OUTCOMES.values()], OUTCOMES, ["n00", "n01", "n10", "n11"]
    ),
    "joined bases as keys": json.dumps({"by": "night", "counts": {key.lower(): row for key, row in OUTCOMES.items()}}),
    "joined bases beside a remark": json.dumps(OUTCOMES | {"by": "night"}),
    "joined bases in records": json.dumps([{"basis": key, "counts": row} for key, row in OUTCOMES.items()]),
    "repeats across": tidy("{},{},{},{}", "in,out,run 1,run 2", rows_of(COUNTS // 2, COUNTS - COUNTS // 2)),
    "joined": tidy("{}{},{}", "basis,coincidences"),
    "joined by an arrow": tidy("{} -> {};{}", "measurement;counts"),
    "joined by a dash, no header": tidy("{}-{}\t{}").partition("\n")[2],
    "joined, the projector first": tidy("{1}/{0},{2}", "output/input,counts"),
    "a column for each cell": f"{','.join(CELLS)}\n{bare([FLAT])}",
    "the same, with a prefix": f"note,{','.join('N_' + cell for cell in CELLS)}\nfine,{bare([FLAT])}",
    "projectors down, by the corner": matrix(corner="PSA\\PSG", counts=COUNTS.T),
    "projectors down, by their heading": matrix(corner="Analyser", counts=COUNTS.T),
    "projectors down, by an arrow": matrix(corner="input →", counts=COUNTS.T),
    "projectors down, by the line above": ",Input state,,,,,\n" + matrix(counts=COUNTS.T),
    "the same, with spaces": "Input state\n" + matrix("  ", counts=COUNTS.T),
    "projectors down, by a comment": "# rows: outputs, columns: inputs\n" + matrix(counts=COUNTS.T),
    "projectors down, by the labels": matrix(
        counts=COUNTS.T, down=[f"out {m}" for m in SIX], across=[f"{s}_in" for s in SIX]
    ),
    "projectors down, by a merged cell": matrix(
        corner=",", counts=COUNTS.T, down=[f"{'Measured' * (m == 'H')},{m}" for m in SIX]
    ),
    "states down, under a heading": ",Projector\n" + matrix(),
    "states down, as pandas has it": matrix(corner="measure").replace("\n", "\nprepare,,,,,,\n", 1),
    "states down, under a title": "Measured counts\n" + matrix(corner="Run 2"),
    "a matrix with sums": matrix(
        counts=np.pad(COUNTS, (0, 1), constant_values=99999), down=[*SIX, "Sum"], across=[*SIX, "Total"]
    ),
    "a matrix and its errors": "Counts\n" + matrix() + "\nErrors\n" + matrix(counts=COUNTS**0.5),
    "two matrices": "Run 1\n" + matrix(counts=COUNTS // 2) + "\nRun 2\n" + matrix(counts=COUNTS - COUNTS // 2),
    "JSON keys": json.dumps(dict(zip(CELLS, FLAT, strict=True))),
    "JSON keys beside notes": json.dumps({"by": "night", "data": {f"{s},{m}": n for s, m, n in ROWS}, "nm": [1, 2]}),
    "JSON maps of repeats": json.dumps(
        {s: {m: [n // 2, n - n // 2] for m, n in row.items()} for s, row in MAPS.items()}
    ),
    "JSON columns": json.dumps(dict(zip(("in", "out", "counts"), zip(*ROWS, strict=True), strict=True))),
    "JSON numbered columns": json.dumps(
        {key: {i: row[k] for i, row in enumerate(ROWS)} for k, key in enumerate(["in", "out", "n"])}
    ),
    "JSON rows": json.dumps([["in", "out", "counts"], *ROWS]),
    "JSON split": json.dumps({"columns": SIX, "index": SIX, "data": COUNTS.tolist()}),
    "a workbook": workbook(
        Notes="made by night", Counts="Tomography\n\n" + matrix(), Normalised=matrix(counts=COUNTS / 3000)
    ),
    "a tidy workbook": workbook(Sheet1=tidy()),
    "an archive": saved(np.savez, data=COUNTS, inputs=SIX, projectors=SIX, wavelength=1550),
    "records of NumPy": saved(np.save, np.array(ROWS, [("prepare", "U1"), ("measure", "S1"), ("counts", int)])),
    "MATLAB with labels": saved(savemat, {"run": {"N": COUNTS, "inputs": "HVDARL", "outputs": np.array(SIX, object)}}),
}
BARE = {
    "text": bare(),
    "savetxt": saved(np.savetxt, COUNTS, header="counts, by night"),
    "with an index": matrix(down=range(6), across=range(6)),
    "in one column": bare(COUNTS.reshape(-1, 1)),
    "as many of MATLAB's repeats as states": saved(savemat, {"M": np.dstack([COUNTS - 5, *[0 * COUNTS + 1] * 5])}),
    "JSON": json.dumps(COUNTS.tolist()),
    "NumPy": saved(np.save, COUNTS.astype(np.float32)),
    "repeats": saved(np.save, [COUNTS // 2, COUNTS - COUNTS // 2]),
    "MATLAB": saved(savemat, {"M": COUNTS, "rho": np.eye(2), "lambda": 1550}),
    "MATLAB's repeats": saved(savemat, {"M": np.dstack([COUNTS // 2, COUNTS - COUNTS // 2])}),
    "a workbook": workbook(Sheet1=bare()),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_table(read, form):
    table = read(SAME[form])
    assert table.setting.prepare == table.setting.measure == tuple(SIX)
    assert np.array_equal(table.counts, COUNTS)
    assert (table.trials, table.notes, table.whole) == (None, (), True)


@pytest.mark.parametrize("form", BARE)
def test_a_bare_matrix_takes_its_labels_from_options(read, form):
    assert np.array_equal(read(BARE[form], **LABELS).counts, COUNTS)
    assert np.array_equal(read(BARE[form], **LABELS, transpose=True).counts, COUNTS.T)
    with pytest.raises(InputError, match=r"--prepare H,V,... and --measure"):
        read(BARE[form])
    with pytest.raises(InputError, match="4 rows of 6 numbers"):
        read(BARE[form], prepare=list("HVDR"), measure=SIX)


@pytest.mark.parametrize(
    "form", ["clean", "matrix", "joined", "JSON maps", "basis and bit", "projectors down, by the corner"]
)
def test_transposing_exchanges_the_sides(read, form):
    table = read(SAME[form], transpose=True)
    assert np.array_equal(table.counts, COUNTS.T)
    assert table.read["input"] != read(SAME[form]).read["input"]


def test_only_the_labels_that_are_lacking_need_be_given(read):
    assert np.array_equal(read(f"# {' '.join(SIX)}\n{bare(gap=' ')}", prepare=SIX).counts, COUNTS)
    assert np.array_equal(read(matrix().partition("\n")[2], measure=SIX).counts, COUNTS)
    with pytest.raises(InputError, match="needs both"):
        read(bare(), measure=SIX)
    with pytest.raises(InputError, match="has its own"):
        read(matrix(), prepare=list("HVDR"), measure=SIX)


TRIPLES = np.array([(s, m, count) for (s, m), count in np.ndenumerate(COUNTS)])
NUMBERED = {
    "from 0": bare(TRIPLES),
    "from 1, as floats": saved(np.savetxt, TRIPLES[::-1] + np.array([1, 1, 0])),
    "under a title": "Tomography,,\n" + bare(TRIPLES),
    "under a header": "i,j,n\n" + bare(TRIPLES),
    "MATLAB": saved(savemat, {"data": TRIPLES + np.array([1.0, 1, 0])}),
    "labels, and a first count that could be an angle": "H,H,0\n" + bare(np.array(ROWS)),
}


@pytest.mark.parametrize("form", NUMBERED)
def test_columns_and_labels_may_be_numbered(read, form):
    columns = {"prepare": "1", "measure": "2", "counts": "3"}
    table = read(NUMBERED[form], columns=columns, **LABELS)
    assert np.array_equal(table.as_counted["counts"], COUNTS) and table.read["ignored"] == []
    if not form.startswith("labels"):
        assert np.array_equal(
            read(NUMBERED[form], columns=columns, prepare=SIX[::-1], measure=SIX).counts, COUNTS[::-1]
        )
        with pytest.raises(InputError, match="unknown prepare label"):
            read(NUMBERED[form], columns=columns, prepare=SIX[:5], measure=SIX)


def test_an_empty_file_has_no_numbered_columns(read):
    with pytest.raises(InputError, match="the file is empty"):
        read("", columns={"counts": "3"})


@pytest.mark.parametrize("kind", ["table", "string", "datetime"])
def test_matlab_objects_are_named(read, kind):
    content = (TABLES / f"matlab-{kind}.mat").read_bytes()
    with pytest.raises(InputError, match=f"a MATLAB {kind} was passed over.*writetable.*cellstr.*posixtime"):
        read(content)
    if kind != "table":  # there is a matrix beside it
        assert read(content, **LABELS).counts.ravel().tolist() == [*range(100, 136)]


def test_a_hundred_titled_matrices_are_repeats(read):
    table = read("".join(f"Run {k}\n{matrix()}" for k in range(100)))
    assert np.array_equal(table.counts, 100 * COUNTS)


def test_what_was_read_is_said(read):
    rows = tidy("7,{1},{0},{2},2", "Run,Projector,Input,Rate (kHz),dwell", ROWS + ROWS[:1]) + "the end\n"
    assert read(rows).read | {"text": ""} == {
        "layout": "tidy",
        "rows": 37,
        "columns": {"prepare": "Input", "measure": "Projector", "counts": "Rate (kHz)", "duration": "dwell"},
        "ignored": ["Run", "line 39"],
        "input": "'Input'",
        "unit": "kHz, taken as readings",
        "repeats": {"least": 1, "most": 2},
        "only": {},
        "text": "",
    }


def test_any_role_can_be_named(read):
    text = tidy("{1},{0},{2},{2},7", "Messung,Zustand,Anzahl,counts,time")
    columns = {"prepare": "zustand", "measure": "1", "counts": "Anzahl", "duration": ""}
    table = read(text, columns=columns)
    assert np.array_equal(table.counts, COUNTS)
    assert table.read["ignored"] == ["counts", "time"]
    for role in ("prepare", "measure"):
        with pytest.raises(InputError, match=f"line 1: no column for .* among 'Messung', .* --column {role}=NAME"):
            read(text, columns={key: name for key, name in columns.items() if key != role})
    with pytest.raises(InputError, match="no column 'Anzal'; did you mean 'Anzahl'"):
        read(text, columns=columns | {"counts": "Anzal"})


def test_a_polariser_may_stand_at_any_angle(read):
    turns = np.radians([0, 30, 60, 90, 120, 150])
    setting = Setting(SIX, [*np.column_stack([np.cos(turns), np.sin(turns)]), [1, 1j], [1, -1j]])
    rows = rows_of((1e6 * setting.probabilities(CHI)).round(), measure=[*range(0, 180, 30), "R", "L"])
    assert error_of(read(tidy(rows=rows))) < 1e-3


def test_two_qubits_in_every_layout(read):
    words = [a + b for a in "HVDR" for b in "HVDR"]
    counts = np.random.default_rng(0).integers(1, 999, (16, 16))
    rows = rows_of(counts, prepare=words, measure=words)
    for text in (tidy(rows=rows), tidy("{}{},{}", "setting,counts", rows), matrix(",", "", counts, words, words)):
        assert np.array_equal(read(text).counts, counts)


@pytest.mark.parametrize(
    ("content", "text"),
    [
        (tidy("{};{};{:,}", "prepare;measure;counts"), r"line \d+: the ',' in '.,...' may mark thousands or decimals"),
        (tidy("{},{},{},5"), "line 2: expected 3 columns, but found 4; is there a comma in a number"),
        (tidy() + "H,H,many", "line 38: 'many' is not a number"),
        (tidy() + "H,H,-999", "line 38: counts is -999, which is far below zero"),
        (tidy() + "H,Q,1", "line 38: unknown measure label 'Q'"),
        (tidy() + "HH,H,1", "line 38: 'HH' is for 2 qubits"),
        (tidy() + "H,H", "line 38: expected 3 columns"),
        (tidy("{0},{1},{2},{2}", "prepare,measure,counts,Counts"), "line 1: both"),
        (tidy("{},{},{},10", "prepare,measure,counts,trials"), "line 2: counts .* exceed trials"),
        (tidy(rows=[row for row in ROWS if row[1] not in "RL"]), "add R or L"),
        (matrix(",").replace("A,R", "Q,R", 1), "unknown measure label 'Q'"),
        ("x,y,z\n1,2,3", "line 1: no column for the prepared state among 'x', 'y', 'z'"),
        (tidy(header="input,output,Anzahl"), "no column for the counts or readings .* --column counts=NAME"),
        (tidy() + "#REF!,H,5", "line 38: unknown prepare label '#REF!'"),
        (tidy("7,{},{}", "t,input,output"), "line 1: no column for the counts"),
        (tidy("{0},{1},9{2},{2}", "in,out,singles,Koinzidenzen"), "no column for the counts"),
        (tidy() + ",,5", "line 38: the row has no labels"),
        (tidy(rows=rows_of(COUNTS, measure=range(6))), "unknown measure label '2'"),
        (tidy(rows=rows_of(COUNTS, measure=[0, 45, 22.5, 67.5, "R", "L"])), "look like a half-wave plate's"),
        (tidy("{}{},{}", "setting,counts") + "HQ,5", "line 38: 'HQ' is not a state and a projector"),
        ("prepare,measure,counts\n", "no numbers"),
        (saved(np.save, np.array([{}])), "cannot be read as one"),
        (b"MATLAB 7.3 MAT-file", "save with -v7"),
        ("", "the file is empty"),
        ('[{"prepare": "H"', "not valid JSON"),
        (b"PK\x03\x04", "begins like a workbook"),
    ],
)
def test_faults_name_their_cause_and_line(read, content, text):
    with pytest.raises(InputError, match=text):
        read(content)


def test_the_decimal_mark_can_be_given(read):
    assert np.array_equal(read(tidy("{};{};{:,}", "prepare;measure;counts"), decimal=".").counts, COUNTS)


def test_labels_of_several_qubits():
    assert {label(text) for text in ("HR", "0+i", "z+y+", "+z+y", "h r", "|0⟩⊗|+i⟩", "Zp_Yp", "H,R")} == {"HR"}
    assert (label("RL", swap=True), label("+i", swap=True)) == ("LR", "R")


@pytest.mark.parametrize("trials", [None, 100])
@pytest.mark.parametrize("measure", [SIX, list("HVDR")])
def test_rows_of_zero_may_be_left_out(read, trials, measure):
    p = Setting(SIX, measure).probabilities(np.outer([1, 0, 0, 1], [1, 0, 0, 1]))
    rows = [(SIX[s], measure[m], round(100 * value)) for (s, m), value in np.ndenumerate(p)]
    whole, short = (read(tidy(rows=kept), trials=trials) for kept in (rows, [row for row in rows if row[2]]))
    assert np.array_equal(short.counts, whole.counts)
    assert np.array_equal(short.trials, whole.trials)
    assert "taken as zero counts" in short.notes[0]


@pytest.mark.parametrize("scale", [1e6, 1.0])
def test_cells_that_cannot_be_zero_were_left_out_as_not_measured(read, scale):
    """The sixteen settings of James, Kwiat, Munro and White."""
    settings = "HH HV VV VH RH RV DV DH DR DD RD HD VD VL HL RL".split()  # noqa: SIM905
    p = dict(zip(CELLS, (scale * QUBIT.probabilities(CHI)).round(int(scale == 1) * 6).flat, strict=True))
    table = read(tidy("{},{}", "setting,counts", [(cell, p[cell]) for cell in settings]))
    assert table.notes == ("H→R, V→R, D→L, R→R were not measured",)
    assert error_of(table) < 1e-2
    exchanged = read(tidy("{},{}", "setting,counts", [(cell[::-1], p[cell[::-1]]) for cell in settings]))
    assert exchanged.notes == ("R→H, R→V, R→R, L→D were not measured",)
    assert error_of(exchanged) < 0.05  # R has a single cell, which only tells how bright it is


def test_a_unit_alone_may_head_the_rates(read):
    assert np.array_equal(read(tidy(header="in,out,cps")).counts, COUNTS)


def test_a_blank_is_not_a_zero(read):
    table = read(tidy(rows=[("H", "H", ""), *ROWS[1:]]))
    assert np.ma.count_masked(table.counts) == 1
    assert table.notes == ("H→H were not measured",)


def test_pulses_sent_are_not_trials(read):
    table = read(tidy(), trials=1e6)
    assert table.trials is None
    assert "pulses sent through a lossy link" in table.notes[0]
    assert "lossy link" in fit(QUBIT, COUNTS, 1e6).reason
    with pytest.raises(InputError, match="lossy link"):
        read(tidy(rows=[row for row in ROWS if row[1] in "HDR"]), trials=1e6)


def test_the_other_handedness_conjugates_chi(read):
    ours, theirs = (fit(QUBIT, read(tidy(), swap_rl=side).counts).chi for side in (None, "both"))
    assert np.allclose(ours.conj(), theirs)


def test_operators_of_ones_own(read, tmp_path):
    path = tmp_path / "operators.json"
    path.write_text(json.dumps({"prepare": {"up": [1, 0]}, "measure": {"D": encode_matrix(0.9 * QUBIT.effects[2])}}))
    table = read(tidy(rows=[("UP" if s == "H" else s, m, count) for s, m, count in ROWS]), operators=path)
    assert table.setting.prepare[0] == "up"
    assert np.trace(table.setting.effects[table.setting.measure.index("D")]) == pytest.approx(0.9)


PIECES = st.sampled_from(
    ["", ",", ";", "\n", '"', "\t", " ", "{", "[", "]", "H", "-1", "1e999", "nan", "#", "null", "|"]
)


@settings(max_examples=400)
@given(
    st.sampled_from([v for v in SAME.values() if isinstance(v, str)]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), PIECES | st.text(max_size=3)), max_size=4),
)
@example("H,D,R,state\n1,2,3,H\n4,5,6\n7,8,9,D\n", [])
def test_damaged_tables_are_read_or_refused(read, text, edits):
    for place, length, piece in edits:
        start = int(place**2 * len(text))
        text = text[:start] + piece + text[start + length :]
    with contextlib.suppress(InputError):
        table = read(text)
        assert table.counts.shape == table.setting.shape
        assert np.isfinite(table.counts).all()


@given(st.binary(max_size=200))
def test_junk_is_refused(read, content):
    with pytest.raises(InputError):
        read(content)


@pytest.mark.parametrize("is_matrix", [False, True])
def test_all_is_a_label_of_three_qubits_and_otherwise_a_sum(read, is_matrix):
    labels, counts = ["HHH", "ALL", "VDR"], np.arange(100, 109).reshape(3, 3)
    rows = rows_of(counts, prepare=labels, measure=labels)
    text = matrix(counts=counts, down=labels, across=labels) if is_matrix else tidy(rows=rows)
    assert read(text + "All,1,2,3\n" * is_matrix, partial=True).counts.sum() == counts.sum()
    with_sums = matrix(counts=np.pad(COUNTS, (0, 1), constant_values=9), down=[*SIX, "ALL"], across=[*SIX, "ALL"])
    assert (read(with_sums).counts == COUNTS).all()


def test_stokes_vectors_in_columns_may_have_an_empty_column_after_them(read):
    text = ",H,V,D,R\nS0,1,1,1,1\nS1,0.9,-0.9,0,0\nS2,0,0,0.9,0\nS3,0,0,0,0.9\n"
    assert (read(text.replace("\n", ",\n")).counts == read(text).counts).all()
