from pathlib import Path

from tests.surface import surface


def test_nothing_that_was_released_has_gone(tmp_path):
    files = sorted(Path(__file__).with_name("fixtures").glob("surface-*.txt"))
    released = {line for file in files for line in file.read_text(encoding="utf-8").splitlines()}
    assert released
    assert sorted(released - surface(tmp_path)) == []
