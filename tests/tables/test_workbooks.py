"""What a workbook hides, or has failed to work out, is never read in silence."""

import io
import zipfile

import numpy as np
import pytest
from openpyxl import load_workbook

from qptd import InputError
from tests.support import SIX, TABLES
from tests.tables.forms import COUNTS, ROWS, matrix, rows_of, saved, tidy, workbook

OLD = COUNTS[::-1] + 500  # of another channel
WITH_DARK = tidy("{},{},{},7", "input,projector,counts,accidentals")


def edited(content, cells=(), rows=(), columns=(), sheet="visible"):
    """With these cells set, and these rows and columns hidden, on its first sheet."""
    book = load_workbook(io.BytesIO(content))
    first = book.worksheets[0]
    first.sheet_state, book.active = sheet, len(book.worksheets) - 1
    for place, value in dict(cells).items():
        first[place] = value
    for dimension in (*(first.row_dimensions[row] for row in rows), *(first.column_dimensions[c] for c in columns)):
        dimension.hidden = True
    return saved(book.save)


def with_results(content, result, is_stale=True):
    """XlsxWriter stores 0 for each formula, and asks for the workbook to be calculated when it is opened."""
    source = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for name in source.namelist():
            xml = source.read(name).decode().replace("<v></v>", "<v />").replace("<v />", f"<v>{result}</v>")
            target.writestr(name, xml if is_stale else xml.replace('fullCalcOnLoad="1"', ""))
    return file.getvalue()


FORMULAS = {
    "a whole column": edited(workbook(a=WITH_DARK), {f"D{row}": "=3+4" for row in range(2, 38)}),
    "one count": edited(workbook(a=tidy()), {"C9": "=3+4"}),
    "one label": edited(workbook(a=tidy()), {"A8": '="V"'}),
    "one cell of a matrix": edited(workbook(a=matrix()), {"G7": "=3+4"}),
    "the counts beside the singles": edited(
        workbook(a=tidy("{0},{1},9{2},{2}", "in,out,singles,coincidences")), {f"D{row}": "=C2" for row in range(2, 38)}
    ),
    "a sheet": edited(
        workbook(Accidentals=matrix(), Counts=matrix()), {f"{c}{row}": "=3+4" for c in "BCDEFG" for row in range(2, 8)}
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_formulas_without_a_value_are_refused(read, name):
    for content in (FORMULAS[name], with_results(FORMULAS[name], 0)):
        with pytest.raises(InputError, match="formulas with no stored value; recalculate"):
            read(content)


def test_so_are_those_that_xlwt_writes(read):
    with pytest.raises(InputError, match="formulas with no stored value"):
        read((TABLES / "xlwt-formulas.xls").read_bytes())


@pytest.mark.parametrize(("result", "is_stale"), [(7, True), (0, False)])
def test_a_formula_gives_its_stored_value(read, result, is_stale):
    table = read(with_results(FORMULAS["a whole column"], result, is_stale))
    assert (table.as_counted["background"] == result).all() and table.notes == ()


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#N/A"])
@pytest.mark.parametrize("places", ["A8", "B9", "D1", "D9", "A9 B9 C9 D9", " ".join(f"D{k}" for k in range(2, 38))])
def test_an_error_is_refused_by_its_name(read, error, places):
    with pytest.raises(InputError) as refusal:
        read(edited(workbook(a=WITH_DARK), dict.fromkeys(places.split(), error)))
    assert f"the sheet 'a' has the error {error}" in str(refusal.value)


def test_a_count_that_is_not_available_was_not_measured(read):
    table = read(edited(workbook(a=tidy()), {"C3": "#N/A"}))
    assert table.notes == ("the sheet 'a' has the error #N/A", "H→V were not measured")


def test_faults_beside_the_counts_do_no_harm(read):
    aside = edited(workbook(a=tidy("{},{},{},1", "in,out,counts,ratio")), {"D5": "#DIV/0!", "D6": "=C6/2"})
    derived = edited(workbook(Normalised=matrix(), Counts=matrix()), {"C3": "#DIV/0!"})
    for content in (aside, derived):
        assert np.array_equal(read(content).counts, COUNTS)


HIDING = {
    "an old sheet": edited(workbook(old=matrix(counts=OLD), new=tidy()), sheet="hidden"),
    "a very hidden one": edited(workbook(old=matrix(counts=OLD), new=matrix()), {"B2": "#REF!"}, sheet="veryHidden"),
    "the only sheet with counts": edited(workbook(data=matrix(), summary="by night"), sheet="hidden"),
    "an old run": edited(workbook(a=tidy(rows=rows_of(OLD) + ROWS)), rows=range(2, 38)),
    "a row that was measured again": edited(workbook(a=tidy(rows=[("H", "V", 9999), *ROWS])), rows=[2]),
    "all but one state, by a filter": edited(workbook(a=tidy()), rows=range(8, 38)),
    "an old column": edited(
        workbook(a=tidy("{},{},{},{}", "in,out,coincidences,counts", rows_of(OLD, COUNTS))), columns="C"
    ),
    "an old column of a matrix": edited(
        workbook(a=matrix(counts=np.hstack([OLD[:, :1], COUNTS]), across=["H", *SIX])), columns="B"
    ),
    "the counts behind their rates": edited(workbook(a=tidy("{0},{1},{2},9{2}", "in,out,counts,singles")), columns="C"),
}


@pytest.mark.parametrize("name", HIDING)
def test_hidden_counts_are_only_used_where_the_visible_ones_will_not_do(read, name):
    table = read(HIDING[name])
    assert np.array_equal(table.counts, COUNTS)
    assert "has hidden cells" in " ".join(table.notes)


def test_a_hidden_row_is_not_a_count_of_zero(read):
    assert read(edited(workbook(a=tidy()), rows=[3])).notes[1] == "H→V were not measured"


def test_hidden_sheets_can_be_asked_for_and_still_give_a_background(read):
    assert np.array_equal(read(HIDING["an old sheet"], only={"block": "old"}).counts, OLD)
    layered = edited(workbook(Accidentals=matrix(counts=0 * COUNTS + 7), Counts=matrix()), sheet="hidden")
    assert (read(layered).as_counted["background"] == 7).all()


def test_a_hidden_mueller_matrix_is_not_added_to_a_visible_one(read):
    old, new = (f"Mueller\n1,0,0,0\n0,{x},0,0\n0,0,{x},0\n0,0,0,1" for x in (-0.9, 0.9))
    both = edited(workbook(old=old, new=new), sheet="hidden")
    assert np.array_equal(read(both).counts, read(workbook(new=new)).counts)


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_each_format_shows_them_as_libreoffice_saves_it(read, suffix):
    """Its sheet `good` has a hidden row and column of other counts, `old` is hidden, and `broken` has an error."""
    content = (TABLES / f"libreoffice.{suffix}").read_bytes()
    with pytest.raises(InputError, match=r"broken, row 8: unknown prepare label '#DIV/0!'"):
        read(content)
    table = read(content, only={"block": "good"})
    assert table.counts.tolist() == (100 + np.arange(36)).reshape(6, 6).tolist()
    assert any("'old' has hidden cells" in note for note in table.notes)
