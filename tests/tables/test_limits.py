"""Files past a limit are refused with its name, and the largest in real use are read."""

import gzip
import itertools
import json
import subprocess
import sys
import zipfile

import msgpack
import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

from qptd import InputError, read_table
from qptd.protocol.wire import LARGEST_FRAME
from qptd.storage.recordings import Recording
from tests.support import SIX, batch, need
from tests.tables.forms import CELLS, COUNTS, ROWS, matrix, saved, tidy, workbook

SIZE, CELL_COUNT, LINE = "limit of 200 MB", "limit of 12,000,000 cells", "limit of 8,000,000 characters"
UNPACKING = "limit of 600 MB"
# A child's ru_maxrss starts from its parent's, so it reports its own peak.
WITH_PEAK = (
    "import sys; from qptd.cli import main; status = main(sys.argv[1:]);"
    " print(*[line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line]); sys.exit(status)"
)


def repeated(unit, megabytes, start=b""):
    """A gzip of so many megabytes, made of many equal members."""
    return gzip.compress(start) + gzip.compress(unit * (10**6 // len(unit))) * megabytes


def array_header(shape):
    return saved(np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": shape})


def with_a_stray_cell(place):
    book = Workbook()
    for row in [("prepare", "measure", "counts"), *ROWS]:
        book.active.append(row)
    book.active[place] = "x"
    return saved(book.save)


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        (["fit"], SIZE),
        (["replay"], SIZE),
        (["check", "--config"], "limit of 16 MB"),
        (["bridge", "a", "--print"], LINE),
    ],
)
def test_three_gigabytes_on_one_line_are_refused_in_little_memory(arguments, limit):
    need("/proc/self/status")
    command = [sys.executable, "-c", WITH_PEAK, *arguments, "-"]
    done = subprocess.run(command, input=repeated(b"a", 3000), capture_output=True, timeout=200)
    assert done.returncode == 1
    assert b"Traceback" not in done.stderr
    assert limit in done.stderr.decode().splitlines()[-1]
    assert int(done.stdout) < 500_000  # kB


@pytest.mark.parametrize("unit", [b"\n", b"\r", b",", b";", b"\t", b"[", b"1 ", "1 ".encode("utf-16-le")])
def test_too_many_cells_are_refused_whatever_separates_them(read, unit):
    with pytest.raises(InputError, match=CELL_COUNT):
        read(repeated(unit, 13 * len(unit)))


@pytest.mark.parametrize("start", [b"", b'prepare,measure,counts\nH,H,"'])
def test_a_long_line_is_refused_with_its_number(read, start):
    with pytest.raises(InputError, match=f"line {len(start.splitlines()) or 1} is longer than the {LINE}"):
        read(repeated(b"a", 9, start))


def zip_of_spaces():
    def write(file):
        archive = zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
        with archive, archive.open("xl/workbook.xml", "w") as member:
            member.writelines(itertools.repeat(b" " * 10**6, 201))

    return saved(write)


def matlab_that_claims_too_much():
    """Its array of two cells says that it has 10⁹."""
    content = saved(savemat, {"counts": np.array([[1.0, "a"]], object)})
    return content.replace(np.int32([1, 2]).tobytes(), np.int32([1, 10**9]).tobytes(), 1)


WIDE = 4000  # so many rows of so many cells are past the limit
SMALL_BUT_VAST = {
    "an array that claims a huge shape": (lambda: array_header((10**6, 10**6)), UNPACKING),
    "an array of empty rows": (lambda: array_header((13 * 10**6, 0)), CELL_COUNT),
    "a compressed array": (lambda: saved(np.savez_compressed, np.zeros((WIDE, WIDE), "u1")), CELL_COUNT),
    "a MATLAB file": (matlab_that_claims_too_much, UNPACKING),
    "a zip bomb": (zip_of_spaces, SIZE),
    "a sheet's last cell": (lambda: with_a_stray_cell("XFD1048576"), UNPACKING),
    "a far cell": (lambda: with_a_stray_cell("Z1000000"), UNPACKING),
    "a wide header": (lambda: tidy(header="prepare,measure,counts" + ",x" * WIDE, rows=ROWS * 100), CELL_COUNT),
    "a very wide row": (lambda: tidy() + "H,H,5" + "," * 150_000, "limit of 150,000 columns"),
    "records with their own keys": (lambda: json.dumps([{f"key {i}": 1} for i in range(WIDE)]), CELL_COUNT),
    "values beside many repeats": (
        lambda: json.dumps(dict.fromkeys(CELLS, [5] * 100) | {f"key {i}": 1 for i in range(WIDE)}),
        CELL_COUNT,
    ),
    "many angles": (
        lambda: tidy(header="input (deg),output (deg),counts", rows=[(i / 10, i / 10, i) for i in range(1800)]),
        "1,000,000 combinations",
    ),
    "many qubits": (lambda: tidy("HHHH{},HHHH{},{}"), "5 qubits, but the limit is 3"),
}


@pytest.mark.parametrize("name", SMALL_BUT_VAST)
def test_a_small_file_cannot_claim_much_memory(read, name):
    make, limit = SMALL_BUT_VAST[name]
    if limit == UNPACKING:
        need("/proc/self/statm")
    with pytest.raises(InputError, match=limit):
        read(make())


def test_a_stray_cell_within_the_limit_is_ignored(read):
    assert (read(with_a_stray_cell("A20000")).counts == COUNTS).all()


@pytest.mark.parametrize("cell", ["1 " * 50_000 + "#", "(" * 10**6, "\u0301\u0316" * 10**6], ids=range(3))
def test_a_long_remark_is_read_without_going_through_it_for_each_character(read, cell):
    assert (read(f"{cell}\n" + tidy("{},{},{},x", f"prepare,measure,counts,{cell}")).counts == COUNTS).all()


def test_one_long_text_does_not_widen_all_the_others(read):
    prepare, measure, counts = zip(*ROWS * 1000, strict=True)
    remarks = ["x" * 10**6, *["y"] * (len(counts) - 1)]
    table = read(json.dumps({"prepare": prepare, "measure": measure, "counts": counts, "remark": remarks}))
    assert (table.counts == 1000 * COUNTS).all()


def test_three_qubits_with_repeats_are_read_from_one_line_longer_than_a_recordings(read):
    labels = ["".join(word) for word in itertools.product(SIX, repeat=3)]
    counts = np.random.default_rng(0).poisson(100, (2, 216, 216))
    text = json.dumps({"prepare": labels, "measure": labels, "counts": counts.tolist()}) + " " * 8_000_000
    assert (read(text).counts == counts.sum(0)).all()


def test_rows_of_a_later_sheet_keep_their_places(read):
    sheets = {"first": matrix(), "second": matrix(counts=2 * COUNTS)}
    assert (read(workbook(**sheets), only={"block": "second"}).counts == 2 * COUNTS).all()
    with pytest.raises(InputError, match="second, row 2"):
        read(workbook(**sheets | {"second": matrix(counts=1e16 * COUNTS).replace(".0", "")}))


def test_a_file_of_operators_has_a_limit(write, tmp_path):
    (operators := tmp_path / "operators").write_bytes(repeated(b" ", 17, b'{"prepare": {}}'))
    with pytest.raises(InputError, match="limit of 16 MB"):
        read_table(write(tidy()), operators=operators)


def test_a_recording_may_open_with_more_lines_than_a_table_may_have(write):
    line = json.dumps(batch()).encode() + b"\n"
    recording = Recording(write(repeated(b"\n", 13, b"# a remark\n" * 1000) + gzip.compress(line)))
    assert [*recording] == [batch()]
    assert recording.where.endswith("line 13001001")


def test_a_log_may_not(write):
    with pytest.raises(InputError, match=CELL_COUNT):
        [*Recording(write(repeated(b"\n", 13) + gzip.compress(tidy().encode())))]


def test_a_recordings_line_holds_the_largest_frame_and_not_much_more(write):
    largest = batch(more=[False] * (LARGEST_FRAME - 1000))  # no value grows more from msgpack to JSON
    assert LARGEST_FRAME - 1000 < len(msgpack.packb(largest)) <= LARGEST_FRAME
    items = iter(Recording(write(f"{json.dumps(largest)}\n{json.dumps(batch(1, more='x' * 8_000_000))}\n")))
    assert next(items) == largest
    with pytest.raises(InputError, match=f"line 2 is longer than the {LINE}"):
        next(items)


@pytest.mark.parametrize("entries", [["HHHHHH"] * 500_000, [[1] * 10**6]], ids=["labels", "a ket"])
def test_a_short_header_cannot_ask_for_huge_matrices(write, entries):
    header = {"qptd_recording": 1, "link": "a", "options": {"prepare": entries, "measure": SIX}}
    with pytest.raises(InputError, match="GB of memory"):
        list(Recording(write(json.dumps(header) + "\n")))
