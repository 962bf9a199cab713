"""A program written against a release keeps working."""

from tests.release.surface import flag_surface, message_surface, python_surface
from tests.support import RELEASES


def test_nothing_that_was_released_has_gone(tmp_path):
    today = python_surface(tmp_path) | flag_surface() | message_surface(tmp_path)
    assert RELEASES
    for release in RELEASES:
        assert sorted(set((release / "surface.txt").read_text().splitlines()) - today) == []
