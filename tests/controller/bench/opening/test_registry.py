import sys

import pytest

from beamctl.controller.bench.catalogue import list_drivers
from beamctl.controller.bench.opening.connect import connect
from beamctl.controller.config.file import load_config
from beamctl.core.errors import HardwareError, InputError
from tests.support import run, write_config

DRIVER = '''
class Board:
    """A home-made board. It has two keys."""
    def __init__(self, array, address, gain_db=0): self.given = array.columns, address, gain_db
    def apply(self, words): pass
    def close(self): pass
'''
WITH_OPTIONS = """
from pathlib import Path
from pydantic import BaseModel

class Board:
    class Options(BaseModel, extra="forbid"):
        table: Path
        retries: int = 1
    def __init__(self, array, **options): self.given = options
    def apply(self, words): pass
    def close(self): pass
"""


@pytest.fixture
def given(tmp_path, monkeypatch):
    """What the driver in board.py is given by a [board] table."""
    monkeypatch.setattr(sys, "path", list(sys.path))

    def given(source, driver="board.py:Board", **options):
        (tmp_path / "board.py").write_text(source)
        path = write_config(
            tmp_path / "bench.toml", array={"columns": 4}, board={"driver": driver, **options}
        )
        with connect(load_config(path), metered=False) as rig:
            return rig.board.given

    return given


def test_a_file_driver_gets_the_array_and_its_keys(given, tmp_path):
    assert given(DRIVER, address=str(tmp_path), gain_db=3) == (4, str(tmp_path), 3)


def test_a_drivers_own_model_checks_its_keys_and_resolves_its_paths(given, tmp_path):
    assert given(WITH_OPTIONS, table="maps\\a.csv") == {"table": tmp_path / "maps" / "a.csv"}


@pytest.mark.slow
@pytest.mark.parametrize("place", ["serial.py", "drivers/board.py"])
def test_a_driver_imports_the_users_own_calibration_and_drivers(tmp_path, place):
    bench = tmp_path / "my bench"
    (bench / "drivers").mkdir(parents=True)
    (bench / "calibration.py").write_text("OFFSET = 3")
    (bench / "drivers" / "spi.py").write_text("SPEED = 4")
    imports = "import calibration, serial\nfrom drivers import spi\n"
    report = "print(calibration.OFFSET + spi.SPEED, serial.Serial.__name__)"
    (bench / place).write_text(imports + DRIVER.replace("words): pass", f"words): {report}"))
    config = write_config(bench / "bench.toml", board={"driver": f"{place}:Board", "address": str(bench)})
    assert run("steer", "--config", config, cwd=tmp_path).stdout.startswith("7 Serial")


def test_entry_point_drivers_load_and_are_listed(given, tmp_path, monkeypatch):
    site = tmp_path / "site"
    (site / "acme-1.0.dist-info").mkdir(parents=True)
    (site / "acme-1.0.dist-info" / "METADATA").write_text("Name: acme\nVersion: 1.0\n")
    (site / "acme-1.0.dist-info" / "entry_points.txt").write_text(
        "[beamctl.drivers]\nacme = acme_boards:Board\nbroken = acme_boards:Missing\n"
    )
    (site / "acme_boards.py").write_text(DRIVER)
    monkeypatch.syspath_prepend(site)
    assert given("", "acme", address=str(site)) == (4, str(site), 0)
    entries = {(entry.role, entry.name): entry for entry in list_drivers(load_config(None))}
    acme = entries["board", "acme"]
    assert (acme.origin, acme.summary) == ("entry point", "A home-made board")
    assert [(key.name, key.needed) for key in acme.keys] == [("address", True), ("gain_db", False)]
    assert "Missing" in entries["board", "broken"].error and ("meter", "acme") not in entries


@pytest.mark.parametrize(
    ("source", "table", "message"),
    [
        ("", {"driver": "seral"}, "board.driver: no board driver is named 'seral'. Did you mean 'serial'"),
        ("", {"driver": "other.py:Board"}, "other.py does not exist"),
        (DRIVER, {"driver": "board.py"}, "write board.py:Class.*Board"),
        (DRIVER, {"driver": "board.py:Bord"}, "Did you mean 'Board'"),
        ("\nimport vendor_sdk_not_here", {}, "at line 2: ModuleNotFoundError.*Install"),
        ("\n\nclass Board(", {}, "SyntaxError.*line 3"),
        ("raise SystemExit(1)", {}, "at line 1: SystemExit"),
        (DRIVER, {"adress": "x"}, "board.adress: unknown key. Did you mean 'address'"),
        (DRIVER, {"address": "x", "rows": 2}, r"board.rows: unknown key. It belongs under \[array\]"),
        (DRIVER, {}, "missing.*'address'"),
        (DRIVER.replace("close", "shut"), {"address": "x"}, "has no close"),
        (WITH_OPTIONS, {}, "board.table: this key is needed. Give a path"),
        (WITH_OPTIONS, {"table": "a", "retries": True}, "board.retries: true is not allowed"),
    ],
)
def test_a_driver_that_cannot_be_built_is_bad_input(given, source, table, message):
    with pytest.raises(InputError, match=f"bench.toml: .*{message}"):
        given(source, **table)


def test_a_driver_that_fails_to_open_is_a_hardware_fault(given, tmp_path):
    with pytest.raises(HardwareError, match=r"opening the board.*FileNotFoundError"):
        given(DRIVER.replace("self.given =", "open(address),"), address=str(tmp_path / "no port"))
