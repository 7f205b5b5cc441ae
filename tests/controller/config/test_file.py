import json
from pathlib import Path

import pytest

from beamctl.controller.bench.opening.registry import driver_class, driver_options
from beamctl.controller.config.file import load_config
from beamctl.controller.storage.documents import load_document, save_document
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_PORTS
from tests.support import ANALOG


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "bench.toml").write_text(text, encoding="utf-8")
        config = load_config(tmp_path / "bench.toml")
        driver_options(config, "board", driver_class(config, "board"))
        return config

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[array]\ncolums = 4",
            "array.colums: unknown key. Did you mean 'columns'.*Allowed here: columns, rows",
        ),
        ("[Array]\nrows = 4", "Array: unknown key. Did you mean 'array'"),
        ("[sector]\nazimuth = [0, 9]", "Did you mean 'azimuth_deg'"),
        ("[array]\nregions = [2, 2]", r"array.regions: unknown key. It belongs under \[codebook\]"),
        ("phase_bits = 4", r"It belongs under \[array\]"),
        ("[codebook]\nphase_bit = 4", r"Did you mean 'phase_bits'\? That belongs under \[array\]"),
        ("[array.codebook]\nmethod = 'dft'", r"array.codebook: unknown key. It belongs at the top level"),
        ("[array]\naddress = 'COM3'", r"go under \[board\]"),
        ("[board]\nphase_bits = 4", r"board.phase_bits: unknown key. It belongs under \[array\]"),
        ("[board]\nsnr = 4", "board.snr: unknown key. Did you mean 'snr_db'"),
        ("[board]\ndrivr = 'serial'", "Did you mean 'driver'"),
        (
            "[array]\nphase_bits = 13",
            "array.phase_bits: 13 is not allowed. Give a whole number from 1 up to 12",
        ),
        ("[array]\nwiring = 'Subarray'", 'Did you mean \'sub-array\'.*"fully-connected" or "sub-array"'),
        ("[array]\nspacing = 0.5", "array.spacing: 0.5 is not allowed. Give a list of 2, each a number"),
        ("[array]\nspacing = [0.5]", r"array.spacing: \[0.5\] is not allowed. Give a list of 2"),
        ("[array]\nspacing = [0.5, nan]", r"array.spacing\[1\]: NaN is not allowed"),
        ("[array]\nrows = true", "array.rows: true is not allowed. Give a whole number"),
        ("[codebook]\nregions = [2, true]", r"codebook.regions\[1\]: true is not allowed"),
        ("[board]\nsnr_db = false", "board.snr_db: false is not allowed. Give a number"),
        ("[array]\nfrequency = '28 parsecs'", "array.frequency: .*28 GHz"),
        ("[array]\nfrequency = '28,000 MHz'", "array.frequency: 28,000 could be"),
        ("[array]\nfrequency = '-28 GHz'", "array.frequency: "),
        ("[array]\ncolumns = 999\nrows = 999", f"array: .*the limit is {MAX_PORTS}"),
        ("[calibration]\nfile = ''", "calibration.file: name a file"),
        ("array = 3", "array: 3 is not allowed. Give a table"),
        ("[array]\nrows = 0\ncolumns = 0", "array.columns: .*\n.*bench.toml: array.rows: "),
    ],
)
def test_an_error_names_the_file_the_key_and_what_is_allowed(load, text, message):
    with pytest.raises(InputError, match=f"bench.toml: .*{message}"):
        load(text)


@pytest.mark.parametrize("typed", ["28.1e9", '"28.1 GHz"', '"28,1ghz"', '"28 100\xa0MHz"', '"2.81e10"'])
def test_a_frequency_takes_a_unit(load, typed):
    assert load(f"[array]\nfrequency = {typed}").array.frequency == 28.1e9


def test_a_path_is_relative_to_the_file_that_names_it(load, tmp_path):
    def resolved(typed):
        return load(f'[calibration]\nfile = "{typed}"').calibration.file

    assert resolved(r"runs\new.json") == tmp_path / "runs" / "new.json"
    assert resolved(r"runs\today") == tmp_path / "runs" / "today"
    assert resolved(r"C:\temp\new.json") == Path("C:/temp/new.json")
    assert resolved("~/new.json") == Path.home() / "new.json"


def test_an_array_of_8192_ports_is_allowed(load):
    assert load("[array]\ncolumns = 64\nrows = 64").array.ports == 8192


@pytest.fixture
def stored(tmp_path):
    save_document(tmp_path / "stored.json", "beam", 1, ANALOG, {"level": 1.5})
    return tmp_path / "stored.json"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_stored_file_opens_after_notepad_saves_it(stored, encoding):
    text = json.dumps(json.loads(stored.read_text()) | {"note": "Prüfung"}, indent=2, ensure_ascii=False)
    stored.write_text(text, encoding=encoding, newline="\r\n")
    array, document = load_document(stored, "beam", 1)
    assert array == ANALOG and document["level"] == 1.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5}", "1.", "cut short"),
        ("1.5}", "NaN}", "holds NaN"),
        ('"version": 1', '"version": 2', "Upgrade beamctl"),
        ('"version": 1', '"version": "1"', "its version"),
        ("beamctl-beam", "beamctl-codebook", "is a codebook file"),
        ('"rows": 8', '"rows": 0', "array.rows: 0 is not allowed"),
    ],
)
def test_a_damaged_or_newer_stored_file_is_refused(stored, old, new, message):
    stored.write_text(stored.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"stored.json.*{message}"):
        load_document(stored, "beam", 1)


def test_the_first_releases_configuration_opens():
    path = Path(__file__).parents[2] / "fixtures" / "config-v1.toml"
    config = load_config(path)
    assert (config.array.ports, config.array.frequency, config.codebook.regions) == (16, 26.5e9, (3, 2))
    assert config.calibration.file == path.with_name("calibration-v1.json")
    assert config.board.options == {"seed": 7}


def test_an_emptied_file_does_not_become_the_simulator_silently(load, caplog):
    assert load("").board.driver == "sim"
    assert "bench.toml sets no keys" in caplog.text
