import contextlib
import gzip
import json

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from qptd import InputError, Setting, fit, read_table
from qptd.protocol.wire import encode_matrix
from qptd.tables.labels import label
from tests.support import QUBIT, SIX, channel

COUNTS = np.random.default_rng(0).poisson(3000 * QUBIT.probabilities(channel(np.random.default_rng(0), 2, 0.1)))
ROWS = [(SIX[s], SIX[m], int(count)) for (s, m), count in np.ndenumerate(COUNTS)]
AXES = dict(zip(SIX, ["z+", "z−", "x+", "X-", "+y", "Ym"], strict=True))
KETS = dict(zip(SIX, ["|0⟩", "1", "+", "-", "+i", "|-i>"], strict=True))


def tidy(row="{},{},{}", header="prepare,measure,counts", rows=ROWS):
    return "\n".join([header, *(row.format(*each) for each in rows)]) + "\n"


def matrix(gap, corner=""):
    return "\n".join(
        [gap.join([corner, *SIX]), *(gap.join(map(str, [s, *row])) for s, row in zip(SIX, COUNTS, strict=True))]
    )


SAME = {
    "clean": tidy(),
    "no header": tidy().partition("\n")[2],
    "other names and extra columns": tidy('7,{1},"a, b",{0},{2}', "Run,Projector,Note,Input state,Clicks (1/s)"),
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
}


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
        return read_table(tmp_path / "table", **options)

    return from_content


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_table(read, form):
    table = read(SAME[form])
    assert table.setting.prepare == table.setting.measure == tuple(SIX)
    assert np.array_equal(table.counts, COUNTS)
    assert (table.trials, table.notes, table.whole) == (None, (), True)


@pytest.mark.parametrize(
    ("content", "text"),
    [
        (tidy("{};{};{:,}", "prepare;measure;counts"), r"line \d+: the ',' in '.,...' may mark thousands or decimals"),
        (tidy("{},{},{},5"), "line 2: expected 3 columns, but found 4; is there a comma in a number"),
        (tidy() + "H,H,many", "line 38: 'many' is not a number"),
        (tidy() + "H,H,-1", "line 38: counts is -1"),
        (tidy() + "H,Q,1", "line 38: unknown measure label 'Q'"),
        (tidy() + "HH,H,1", "line 38: 'HH' is for 2 qubits"),
        (tidy() + "H,H", "line 38: expected 3 columns"),
        (tidy("{0},{1},{2},{2}", "prepare,measure,counts,Counts"), "line 1: both"),
        (tidy("{},{},{},10", "prepare,measure,counts,trials"), "line 2: counts .* exceed trials"),
        (tidy(rows=[row for row in ROWS if row[1] not in "RL"]), "add R or L"),
        (matrix(",").replace("A,R", "Q,R", 1), "unknown measure label 'Q'"),
        ("a,b,c\n1,2,3", "no table found.*line 1"),
        ("", "the file is empty"),
        ('[{"prepare": "H"', "not valid JSON"),
        (b"PK\x03\x04", "save a spreadsheet as CSV"),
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
