"""What calamine does not tell of a workbook: what is hidden, errors, and formulas that were never worked out."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from qptd.errors import quoted
from qptd.tables.grid import Grid, Hidden, as_text, grid_of
from qptd.tables.hints import Hints

Mark = tuple[str, slice, slice, str]  # a sheet, its rows and columns, and the error that they hold or `_HIDDEN`

_ALL, _HIDDEN, _FORMULA = slice(0, None), "", "#FORMULA!"
_SIGNS = (b"f>", b"<f ", b't="e"', b"hidden=")  # a sheet that has none need not be parsed
_MEANINGS = {
    _HIDDEN: "has hidden cells, whose counts are only used if the visible ones lack a state or a projector",
    _FORMULA: "has formulas with no stored value; recalculate them in a spreadsheet program, and save it again",
}


def sheet_grids(content: bytes, sheets: dict[str, list[Any]], hidden: list[str], hints: Hints) -> list[Grid]:
    for name, down, across, error in _marks(content, [*sheets], hidden, hints):
        for row in sheets.get(name, [])[down]:
            hints.laid_out.add(len(cells := row[across]))
            row[across] = [error or Hidden(as_text(cell)) for cell in cells]
        hints.note(f"the sheet {quoted(name)} {_MEANINGS.get(error, f'has the error {error}')}")
    return [grid_of(rows, "row", name) for name, rows in sheets.items()]


def _marks(content: bytes, names: list[str], hidden: list[str], hints: Hints) -> Iterator[Mark]:
    try:
        if not content.startswith(b"PK"):
            yield from _in_xls(content)
        elif "content.xml" in (archive := ZipFile(io.BytesIO(content))).namelist():
            yield from _in_ods(archive, names)
        else:
            yield from _in_xlsx(archive)
    except Exception:  # each format has its own, and calamine has read the values
        hints.note("the workbook could not be searched for errors and hidden cells; save it as .xlsx")
    yield from ((name, _ALL, _ALL, _HIDDEN) for name in hidden)


def _in_xlsx(archive: ZipFile) -> Iterator[Mark]:
    book = archive.read("xl/workbook.xml")
    paths = {each.get("Id"): each.get("Target", "") for each in fromstring(archive.read("xl/_rels/workbook.xml.rels"))}
    is_stale = re.search(rb'fullCalcOnLoad="(1|true)', book)  # a program wrote it, and may have put 0 for each result
    for sheet in (_keys(element) for kind, element in _elements(book) if kind == "sheet"):
        name, xml = sheet["name"], archive.read("xl/" + paths[sheet["id"]].removeprefix("/xl/"))
        for kind, element in _elements(xml) if any(sign in xml for sign in _SIGNS) else ():
            if (keys := element.attrib).get("hidden") in ("1", "true") and kind == "row":
                yield name, _one(int(keys["r"]) - 1), _ALL, _HIDDEN
            elif keys.get("hidden") in ("1", "true") and kind == "col":
                yield name, _ALL, slice(int(keys["min"]) - 1, int(keys["max"])), _HIDDEN
            elif kind == "c" and len(element) and (keys.get("t") == "e" or element[0].tag.endswith("}f")):
                value = element.findtext("{*}v")
                is_unknown = (is_stale and value == "0") or not (value or keys.get("t") == "str")
                if error := _FORMULA if is_unknown else keys.get("t") == "e" and value:
                    letters = keys["r"].rstrip("0123456789")
                    # The letters are digits in base 26, with A = 1.
                    column = sum((int(letter, 36) - 9) * 26**k for k, letter in enumerate(reversed(letters)))
                    yield name, _one(int(keys["r"].removeprefix(letters)) - 1), _one(column - 1), error


def _in_ods(archive: ZipFile, names: list[str]) -> Iterator[Mark]:
    passed = Counter[str]()  # the rows, columns and cells before this element, each of which may stand for several
    for kind, element in _elements(archive.read("content.xml")):
        if kind == "table":
            names, passed = names[1:], Counter()
        elif (kind := kind.rpartition("table-")[2]) in ("row", "column", "cell"):
            keys = _keys(element)
            repeats = int(keys.get("number-rows-repeated") or keys.get("number-columns-repeated") or 1)
            span, passed[kind] = slice(passed[kind], passed[kind] + repeats), passed[kind] + repeats
            if keys.get("visibility") in ("collapse", "filter"):
                yield (names[0], span, _ALL, _HIDDEN) if kind == "row" else (names[0], _ALL, span, _HIDDEN)
            elif "error" in element.attrib.values() or ("formula" in keys and not (len(element) or "value" in keys)):
                yield names[0], _one(passed["row"]), span, element.findtext("{*}p") or _FORMULA
            if kind == "row":
                passed["cell"] = 0


def _in_xls(content: bytes) -> Iterator[Mark]:
    import xlrd

    for sheet in xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO()):
        yield from ((sheet.name, _one(i), _ALL, _HIDDEN) for i, row in sheet.rowinfo_map.items() if row.hidden)
        yield from ((sheet.name, _ALL, _one(k), _HIDDEN) for k, column in sheet.colinfo_map.items() if column.hidden)
        for i, k, cell in ((i, k, cell) for i, row in enumerate(sheet) for k, cell in enumerate(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                yield sheet.name, _one(i), _one(k), xlrd.error_text_from_code[cell.value]
            elif (cell.ctype, cell.value, sheet.book.user_name) == (xlrd.XL_CELL_TEXT, "", ""):  # as xlwt writes one
                yield sheet.name, _one(i), _one(k), _FORMULA


def _elements(xml: bytes) -> Iterator[tuple[str, Element]]:
    """Each as it ends, after its tag without the namespace."""
    for _, element in iterparse(io.BytesIO(xml)):
        yield element.tag.rpartition("}")[2], element
        if element.tag.endswith("row"):
            element.clear()


def _keys(element: Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _one(position: int) -> slice:
    return slice(position, position + 1)
