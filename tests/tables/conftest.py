import pytest

from qptd import read_table


@pytest.fixture
def write(tmp_path):
    def to_file(content):
        (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
        return tmp_path / "table"

    return to_file


@pytest.fixture
def read(write):
    return lambda content, **options: read_table(write(content), **options)
