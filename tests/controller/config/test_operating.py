"""`[operating]`: the array is the same metal at every frequency."""

import numpy as np
import pytest

import beamctl
from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.controller.bench.opening.connect import open_rig, retune
from beamctl.controller.bench.opening.registry import BUILT_IN, driver_class, driver_options
from beamctl.controller.bench.opening.tuning import present_temperature
from beamctl.controller.config.file import Config, load_config
from beamctl.controller.config.operating import RECEIVING_BOARDS
from beamctl.controller.link.steer import design_steering
from beamctl.core.errors import InputError
from tests.support import write_config

LINE = {"columns": 8, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 8}
LEFT = -0.5 * (np.arange(8) - 3.5)
DRIVER = """
import pathlib

class Board:
    def __init__(self, array):
        self.say(f"open {array.frequency:g} {array.spacing[0]}")
    def say(self, text):
        with pathlib.Path(__file__).with_name("diary").open("a") as file:
            print(text, file=file)
    def apply(self, words):
        self.say("apply")
    def read_dbm(self):
        return -40.0
    def close(self):
        pass

class Tuned(Board):
    def tune(self, frequency_hz):
        self.say(f"tune {frequency_hz:g}")
"""


def pattern_table(path, *gigahertz):
    """Plain elements in a line. With no frequency, the table has no column for it."""
    rows = ["port,az_deg,el_deg,v_re,v_im,h_re,h_im" + ",freq_hz" * bool(gigahertz)]
    for ghz in gigahertz or [28]:
        for port, left in enumerate(LEFT):
            for azimuth in range(-80, 81, 4):
                field = np.exp(2j * np.pi * left * ghz / 28 * np.sin(np.radians(azimuth)))
                rows.append(
                    f"{port},{azimuth},0,{field.real},{field.imag},0,0" + f",{ghz}e9" * bool(gigahertz)
                )
    path.write_text("\n".join(rows))
    return path.name


def geometry(kind, folder):
    if kind == "positions":
        (folder / "places.csv").write_text("left,up\n" + "".join(f"{left},0\n" for left in LEFT))
        return {"positions": "places.csv"}
    bands = {"one pattern": (), "a band of patterns": (27, 30)}
    return {"patterns": pattern_table(folder / "patterns.csv", *bands[kind])} if kind in bands else {}


@pytest.mark.parametrize("kind", ["grid", "positions", "one pattern", "a band of patterns"])
def test_a_beam_points_truly_at_another_frequency(kind, tmp_path, caplog):
    array = LINE | geometry(kind, tmp_path)
    path = write_config(tmp_path / "a.toml", array=array, operating={"frequency": "29.2 GHz"})
    with beamctl.open_bench(path) as bench:
        bench.steer(50, read=False)
        weights = bench.weights()
    azimuths = np.arange(30, 70, 0.02)
    fields = np.exp(2j * np.pi * 29.2 / 28 * np.outer(np.sin(np.radians(azimuths)), LEFT)) @ weights
    assert azimuths[np.abs(fields).argmax()] == pytest.approx(50, abs=0.15)
    assert ("is taken to radiate as it does at 28 GHz" in caplog.text) == (kind == "one pattern")


def test_patterns_are_not_carried_to_another_band(tmp_path):
    array = LINE | geometry("one pattern", tmp_path)
    with pytest.raises(InputError, match="no patterns at or on both sides of 31 GHz"):
        load_config(write_config(tmp_path / "a.toml", array=array, operating={"frequency": 31e9}))


def test_going_there_and_back_gives_the_array_as_written(tmp_path):
    config = load_config(write_config(tmp_path / "a.toml", array=LINE | geometry("positions", tmp_path)))
    there = config.at("30 GHz")
    assert there.nominal_array is config.array is there.at(28e9).array and there.source == config.source
    assert aperture_of(there.array).places == pytest.approx(aperture_of(config.array).places * 30 / 28)


def test_a_driver_gets_the_array_as_written_and_is_tuned_before_its_first_beam(tmp_path, caplog):
    (tmp_path / "board.py").write_text(DRIVER)
    for name in ("Tuned", "Board"):
        assert not caplog.text
        board = {"driver": f"{tmp_path / 'board.py'}:{name}"}
        with beamctl.open_bench({"array": LINE, "board": board, "operating": {"frequency": 29e9}}) as bench:
            bench.steer(10, read=False)
    opened = "open 2.8e+10 0.5"
    assert (tmp_path / "diary").read_text().splitlines() == [opened, "tune 2.9e+10", "apply", opened, "apply"]
    assert "cannot tune it" in caplog.text and "29 GHz" in caplog.text


@pytest.mark.parametrize(
    "member",
    [
        "def tune(self, frequency_ghz): 1 / 0",
        "def tune(self, channel): 1 / 0",
        "def tune(self, verbose=False): 1 / 0",
        "def tune(self): 1 / 0",
        "def temperature_c(self, chip): 1 / 0",
        "temperature_c = property(lambda self: 1 / 0)",
        "temperature_c = tune = 25",
    ],
)
def test_an_older_drivers_names_may_mean_something_else(tmp_path, member):
    (tmp_path / "board.py").write_text(f"{DRIVER}\nclass Older(Board):\n    {member}\n")
    with open_rig(Config(array=LINE, board={"driver": f"{tmp_path / 'board.py'}:Older"})) as rig:
        assert not present_temperature(rig.board, None, needed=True)


def test_a_source_is_not_switched_on_into_a_beam_that_may_be_forbidden(tmp_path):
    (tmp_path / "board.py").write_text(DRIVER)
    board, source = ({"driver": f"{tmp_path / 'board.py'}:{name}"} for name in ("Board", "Tuned"))
    with open_rig(Config(array=LINE, board=board, source=source, protect={"directions_deg": [[50, 0]]})):
        events = [line.split()[0] for line in (tmp_path / "diary").read_text().splitlines()]
    assert events == ["open", "apply", "open", "tune"]


def test_the_last_good_beam_is_of_one_frequency_and_mode(tmp_path):
    (tmp_path / "board.py").write_text(DRIVER)
    tables = {"array": LINE, "board": {"driver": f"{tmp_path / 'board.py'}:Tuned"}}
    with beamctl.open_bench(tables | {"operating": {"mode": "tx"}}) as bench:
        bench.steer(10, read=False)
    for operating, kept in (
        ({"mode": "rx"}, False),
        ({"mode": "tx", "frequency": 29e9}, False),
        ({"mode": "tx"}, True),
    ):
        with beamctl.open_bench(tables | {"operating": operating}) as bench:
            assert (bench.words is not None) == kept


def test_an_open_rig_is_retuned_and_protects_at_the_new_frequency():
    config = Config(array=LINE, protect={"directions_deg": [[50, 0]], "depth_db": 40})
    with open_rig(config) as rig:
        retune(rig, config.at(30e9))
        weights = rig.device.weights(design_steering(rig.device, 25, 0, None).words)
        assert rig.board.frequency_hz == rig.array.frequency == 30e9
    assert spatial_frequency(rig.array, 30, 0)[0] == pytest.approx(np.pi / 2 * 30 / 28)
    leaked = np.exp(2j * np.pi * 30 / 28 * np.sin(np.radians(50)) * LEFT) @ weights
    assert abs(leaked) / np.sqrt(8) < 0.01


def test_fixed_beams_keep_their_directions_with_a_warning_and_protect_nothing(tmp_path, caplog):
    rows = [
        f"{beam},{az},0,{-abs(az - aim)}" for beam, aim in enumerate((-20, 0, 20)) for az in range(-80, 81, 5)
    ]
    (tmp_path / "beams.csv").write_text("\n".join(["beam,az_deg,el_deg,gain_db", *rows]))
    tables = {"beams": {"patterns": "beams.csv"}, "operating": {"frequency": 29e9}}
    with open_rig(load_config(write_config(tmp_path / "a.toml", **tables))) as rig:
        assert rig.board.frequency_hz == 29e9 and "may squint" in caplog.text
    with pytest.raises(InputError, match="cannot be obeyed at another"):
        load_config(write_config(tmp_path / "a.toml", protect={"directions_deg": [[70, 0]]}, **tables))


def test_the_mode_is_the_boards_and_reaches_its_driver():
    assert Config().mode is None and Config(board={"mode": "Receive"}).mode == "rx"
    config = Config(board={"driver": "adar1000", "address": "none"}, operating={"mode": "transmit"})
    assert driver_options(config, "board", driver_class(config, "board"))["mode"] == "tx"
    assert Config(board={"mode": "tx"}).at(mode="rx").board.options == {"mode": "rx"}


def test_the_boards_that_receive_by_default_are_all_listed():
    def default(name):
        field = driver_class(Config(board={"driver": name}), "board").Options.model_fields.get("mode")
        return field and field.default

    assert {name for name in BUILT_IN["board"] if default(name) == "rx"} | {"phaser"} == set(RECEIVING_BOARDS)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"operating": {"mode": "rx"}, "board": {"mode": "tx"}}, "disagree"),
        ({"operating": {"mode": "tx"}, "board": {"driver": "phaser"}}, "only receives"),
        ({"operating": {"mode": "both"}}, "operating.mode"),
        ({"operating": {"frequency": 28.6}}, "Give the unit"),
        ({"operating": {"frequency": "28.6 MHz"}}, "too far from array.frequency"),
        ({"operating": {"temperature_c": -400}}, "operating.temperature_c"),
    ],
)
def test_what_cannot_be_is_refused(tables, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_config(write_config(tmp_path / "a.toml", **tables))
