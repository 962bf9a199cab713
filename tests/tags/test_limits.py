"""A stream of tags may be endless, but no part of it may fill the memory."""

import io
import zipfile

import numpy as np
import pytest

from tests.support import qptd
from tests.tags.source import LABELS

BRIDGE = ["bridge", "a", "--print", *LABELS, "--tick", "1e-12", "--window", "1e-9", "--delays", "0"]


def archive(members, compression=zipfile.ZIP_STORED):
    np.save(array := io.BytesIO(), np.arange(20))
    with zipfile.ZipFile(file := io.BytesIO(), "w", compression) as zipped:
        for k in range(members):
            zipped.writestr(f"a{k}.npy", array.getvalue())
    return file.getvalue()


def header(kind, shape):
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), {"descr": kind, "fortran_order": False, "shape": shape})
    return file.getvalue()


REFUSED = {
    "line 201 is longer than the limit of 8,000,000": lambda: b"100,0\n" * 200 + b"1" * 9_000_000,
    "line 201: expected a time and a channel": lambda: b"100,0\n" * 200 + b"1" * 500_000 + b"x,0\n",
    "limit of 4096 bytes": lambda: header([("time", "<i8"), ("channel", "<i8"), ("rest", "V2000000000")], (100,)),
    "its shape is": lambda: header("<i8", (2, 10**19)),
    "limit of 1,000 columns": lambda: archive(1001),
    "not compressed as NumPy does it": lambda: archive(2, zipfile.ZIP_BZIP2),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_would_not_fit_is_refused(tmp_path, words):
    (path := tmp_path / "tags").write_bytes(REFUSED[words]())
    assert words in qptd(*BRIDGE, "--columns", "time,channel", path, status=1).stderr


def test_tags_after_many_blank_lines_keep_their_line_numbers(tmp_path):
    (path := tmp_path / "tags").write_text("time,channel\n100,0\n" + "\n" * 10**7 + "200,4\n300,x\n")
    assert "line 10000004: expected a time and a channel" in qptd(*BRIDGE, path, status=1).stderr
