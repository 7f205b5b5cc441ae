"""A whole kit: the real pyadi-iio, over a stand-in that mixes, filters and has spurs."""

import re
from pathlib import Path

import numpy as np
import pytest

from beamctl.core.errors import InputError
from beamctl.drivers.boards.adar1000.phaser import Phaser
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from tests.drivers.iio_stand_in import ADDRESS, PLUTO_ADDRESS, Kit, needs_libiio, tuned_hz
from tests.drivers.stand_in_process import run_json_after

pytestmark = needs_libiio

ROW = ArraySpec(columns=8, rows=1, polarizations=1, rf_chains=1, phase_bits=7, frequency=10.35e9)
PHASES = 26 * np.arange(8)[None] % 128
BEAM = Words(PHASES, 0 * PHASES, ROW.wired, fixed_digital(ROW))


def opened(**keys):
    board = Phaser(ROW, **{"address": ADDRESS, "pluto_address": PLUTO_ADDRESS, "lock_s": 0} | keys)
    board.apply(BEAM)
    return board


def true_dbm(kit):
    assert np.abs(kit.halves()).min() > 3, "the beam is not back on the array"
    return pytest.approx(20 * np.log10(kit.amplitude * abs(kit.halves().sum()) / 2048), abs=0.1)


@pytest.mark.parametrize("source_hz", [10.0e9, 10.7e9, *np.linspace(10.3e9, 10.312e9, 9)])
def test_the_source_is_found_anywhere_in_its_band(monkeypatch, caplog, source_hz):
    kit, board = Kit(source_hz).plug_in(monkeypatch), opened()
    assert board.read_dbm() == true_dbm(kit)
    assert float(re.search(r"hearing (\S+) GHz", board.identify())[1]) == pytest.approx(
        source_hz / 1e9, abs=1e-3
    )
    assert ("set frequency" in caplog.text) == (source_hz in (10.0e9, 10.7e9))
    assert kit.pluto[0].find_channel("voltage1", True).attrs["hardwaregain"].text == "-89.0"


@pytest.mark.parametrize("step_hz", [3.75e6, 0.7e6, -5e6])
def test_drift_is_followed_with_the_pluto_left_as_it_is(monkeypatch, step_hz):
    kit, board = Kit(10.35e9).plug_in(monkeypatch), opened()
    for _ in range(40):
        assert board.read_dbm() == true_dbm(kit)
        kit.source_hz += step_hz
    assert tuned_hz(kit.pluto) == 2_196_250_000


def test_a_source_that_is_missing_or_has_jumped_is_searched_for_again(monkeypatch, caplog):
    kit, board = Kit(10.35e9).plug_in(monkeypatch), opened()
    kit.amplitude = 0
    assert [board.read_dbm() for _ in range(30)] == [None] * 30
    assert caplog.text.count("hears no source from 10 to 10.7 GHz") == 1
    for kit.amplitude, kit.source_hz in ((100, 10.35e9), (50, 10.6e9)):
        assert [board.read_dbm() for _ in range(26)][-1] == true_dbm(kit)


def test_off_needs_no_pluto(monkeypatch):
    kit, board = Kit(10.35e9).plug_in(monkeypatch), opened(pluto_address="ip:127.0.0.1:1")
    board.off()
    board.close()
    assert not kit.halves().any()


@pytest.mark.slow
def test_the_manuals_example_aligns_as_its_own_process(tmp_path):
    page = (Path(__file__).parents[4] / "docs" / "boards.md").read_text(encoding="utf-8")
    (example,) = (each for each in re.findall(r"(?s)```toml\n(.*?)```", page) if 'driver = "phaser"' in each)
    (tmp_path / "phaser.toml").write_text(example.replace("phaser.local", "127.0.0.1"), encoding="utf-8")
    set_up = "import pytest\nfrom tests.drivers.iio_stand_in import Kit\n"
    set_up += "Kit(10.412e9).plug_in(pytest.MonkeyPatch())"
    found, _ = run_json_after(set_up, "align", "--config", tmp_path / "phaser.toml")
    assert found["azimuth_deg"] == pytest.approx(25, abs=1)


def test_once_tuned_it_hears_only_a_source_near_that_carrier(monkeypatch, caplog):
    kit, board = Kit(10.35e9).plug_in(monkeypatch), opened()
    assert board.read_dbm() == true_dbm(kit)
    board.tune(10.45e9)
    assert board.read_dbm() is None and "hears no source from 10.4291 to 10.4709 GHz" in caplog.text
    kit.source_hz = 10.605e9
    board.tune(10.6e9)
    assert board.read_dbm() == true_dbm(kit) and "set frequency" not in caplog.text
    assert board.temperature_code() == 145
    with pytest.raises(InputError, match=r"Widen board\.source_band"):
        board.tune(11e9)
