import json

import pytest

from beamctl.core.errors import InputError
from beamctl.core.tomlfiles import read_toml


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "bench.toml").write_bytes(text.encode(encoding))
        return read_toml(tmp_path / "bench.toml")

    return read


@pytest.mark.parametrize(
    "path",
    [
        r"C:\temp\new.csv",
        r"C:\Users\Zoë\bench data\map.csv",
        r"D:\runs\today",
        "C:\\temp\\",
        r"..\tables\bits",
        r"tables\new.csv",
        r"drivers\board.py:Board",
        r"\\server\rf\table.csv",
        r"\\.\COM10",
    ],
)
def test_a_windows_path_reads_as_typed_in_any_quotes(read, path):
    for typed in (f'"{path}"', f"'{path}'", f"“{path}”", json.dumps(path)):
        assert read(f'file = {typed}  # it\'s "here"\nnext = 1') == {"file": path, "next": 1}


@pytest.mark.parametrize(
    "text",
    ["\r\n", "A:\r", "P:\t{phase}", "\\d+\r", 'say "a.csv" # “ok”', "load a.txt\n", "\x02go\x03", "−\xa0"],
)
def test_other_text_keeps_its_escapes(read, text):
    assert read(f"command = {json.dumps(text, ensure_ascii=False)}") == {"command": text}


def test_text_of_several_lines_is_left_alone(read):
    assert read('a = \'\'\'it\'s\n# “kept”\'\'\'\nb = """x\\ty "z" """') == {
        "a": "it's\n# “kept”",
        "b": 'x\ty "z" ',
    }


def test_a_word_processors_quotes_spaces_and_minus_are_read(read):
    assert read('a\xa0=\xa0„x“\nb = [‘y’, “z"]\nc = −1') == {"a": "x", "b": ["y", "z"], "c": -1}


@pytest.mark.parametrize(
    ("word", "encoding"), [("Prüfung", "cp1252"), ("Стенд", "cp1251"), ("表示", "cp932")]
)
def test_a_code_page_matters_only_outside_comments(read, word, encoding):
    assert read(f"a = 1  # {word}", encoding) == {"a": 1}
    with pytest.raises(InputError, match=r"bench.toml, line 2: .*UTF-8"):
        read(f'a = 1\nb = "{word}.csv"', encoding)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("b = True", "lower case"),
        ("b = 0,5", "decimal point"),
        ("b = 28 GHz", "quotes"),
        (r'b = "RSSI (\d+)"', "single quotes"),
        ("b =", "Give the key a value"),
        ("a = 2", "given twice"),
        ("[array", "brackets"),
    ],
)
def test_a_slip_gets_its_line_and_a_remedy(read, line, remedy):
    with pytest.raises(InputError, match=f"bench.toml, line 2: .*{remedy}"):
        read(f"a = 1\n{line}\n")
