"""The real pyadi-iio, over a stand-in for libiio's context."""

import numpy as np
import pytest

from beamctl.controller.bench.opening.connect import open_rig
from beamctl.controller.config.file import load_config
from beamctl.controller.link.align.procedure import align
from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import validate
from beamctl.drivers.boards.adar1000.iio_board import Adar1000IioBoard, IioOptions
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.drivers.transports import iio_context
from tests.drivers.iio_stand_in import ADDRESS, Adar1000, needs_libiio, phaser_oscillator, plug_in, pluto
from tests.support import write_config

pytestmark = needs_libiio

ROW = {"columns": 8, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 7}
PHASER = ArraySpec(**ROW, attenuator_bits=6, switches=True)
STINGRAY = PHASER.model_copy(update={"rows": 4})
STINGRAY_LABELS = [f"adar1000_csb_{select}_{chip}" for select in (1, 2) for chip in (1, 2, 3, 4)]
PHASER_ELEMENTS = [7, 8, 5, 6, 3, 4, 1, 2]


def beam(phase, attenuation=0, enabled=True, array=PHASER):
    codes = (np.full((1, array.ports), values) for values in (phase, attenuation, enabled))
    return Words(*codes, fixed_digital(array))


@pytest.fixture
def chips(monkeypatch):
    """A Phaser's, which the context lists in another order and case."""
    chips = [Adar1000("beam0"), Adar1000("BEAM1")]
    plug_in(monkeypatch, chips[::-1])
    return chips


def phaser(**options):
    return Adar1000IioBoard(PHASER, address=ADDRESS, layout="phaser", **options)


def on_air(chips, mode="rx"):
    return [channel for chip in chips for channel in chip.on_air(mode)]


def test_each_phaser_element_gets_its_own_phase(chips):
    phaser().apply(beam(10 * np.arange(1, 9)))
    assert on_air(chips) == [(10 * element, 0xFF) for element in PHASER_ELEMENTS]
    assert [chip["bias_current_rx"] for chip in chips] == ["22", "22"]


def test_each_stingray_element_gets_its_own_phase_when_transmitting(monkeypatch):
    chips = [Adar1000(label) for label in STINGRAY_LABELS]
    timeouts_ms = plug_in(monkeypatch, chips)
    board = Adar1000IioBoard(STINGRAY, address=ADDRESS, layout="stingray", mode="tx", timeout_s=2)
    board.apply(beam(np.arange(32), array=STINGRAY))
    chip_of = [[1, 1, 3, 3, 5, 5, 7, 7]] * 2 + [[2, 2, 4, 4, 6, 6, 8, 8]] * 2
    channel_of = [[4, 3] * 4, [1, 2] * 4] * 2
    for row, column in np.ndindex(4, 8):
        chip = chips[chip_of[row][column] - 1]
        assert chip.on_air("tx")[channel_of[row][column] - 1] == (4 * column + row, 0xFF)
    assert on_air(chips, "rx") == [None] * 32
    assert timeouts_ms == [2000]


@pytest.mark.parametrize("sign", [1, -1])
def test_every_phase_reaches_its_row_of_the_table(chips, sign):
    board = phaser(phase_sign=sign)
    for code in range(128):
        board.apply(beam(code))
        assert set(on_air(chips)) == {(sign * code % 128, 0xFF)}


def test_gains_and_switches_follow_and_only_changes_are_written(chips):
    board = phaser(port_map=tuple(range(8)))
    board.apply(beam(3))
    chips[1].writes.clear()
    board.apply(beam(3, attenuation=[0, 2, 34] + [0] * 5, enabled=np.arange(8) != 3))
    assert on_air(chips) == [(3, 0xFF), (3, 0xF7), (3, 0x77), None] + [(3, 0xFF)] * 4
    assert chips[1].writes == ["rx_load_spi"]


def test_no_bias_is_written_unless_it_is_configured(monkeypatch):
    chips = [Adar1000("a"), Adar1000("b")]
    plug_in(monkeypatch, chips)
    board = Adar1000IioBoard(PHASER, address=ADDRESS, labels=("a", "b"), mode="tx")
    board.apply(beam(1))
    board.off()
    own = {"bias_current_tx", "bias_current_tx_drv", "bias_mem_enable"}
    assert {name for name in chips[0].writes if "bias" in name} == own


def test_opening_and_off_each_bypass_the_bias_ram_and_write_the_bias(chips):
    board = Adar1000IioBoard(PHASER, address=ADDRESS, labels=("beam0", "beam1"), pa_bias_v=(-1.1, -4.8))
    for _ in range(2):
        for chip in chips:
            assert (chip["bias_mem_enable"], chip.setting("tx", 2, "pa_bias_off")) == ("0", "255")
            assert "pa_bias_off" not in chip.writes[chip.writes.index("bias_mem_enable") :]
            chip.power_cycle()
            chip.writes.clear()
        board.off()


def test_configured_bias_is_in_place_before_it_is_enabled(chips):
    bias = {"pa_bias_v": (-1.1, -4.8), "lna_bias_v": (-0.9, -2.0)}
    Adar1000IioBoard(PHASER, address=ADDRESS, labels=("beam0", "beam1"), mode="tx", **bias).apply(beam(0))
    chip = chips[1]
    assert [chip.setting("tx", 3, name) for name in ("pa_bias_on", "pa_bias_off")] == ["58", "255"]
    assert (chip["lna_bias_on"], chip["lna_bias_off"], chip["bias_enable"]) == ("48", "106", "1")
    before = chip.writes[: chip.writes.index("bias_enable")]
    assert sum(name.endswith(("bias_on", "bias_off")) for name in before) == 10 and "tx_en" not in before


def test_a_failed_write_raises_latches_nothing_and_is_made_good(chips):
    board = phaser()
    board.apply(beam(1))
    chips[1].broken = "phase"
    with pytest.raises(HardwareError, match=f"{ADDRESS} failed while taking a beam .Input/output error"):
        board.apply(beam(2))
    assert set(on_air(chips)) == {(1, 0xFF)}
    chips[1].broken = None
    board.apply(beam(1))
    assert set(on_air(chips)) == {(1, 0xFF)}


def test_a_chip_that_has_reset_is_noticed_and_reloaded(chips):
    board = phaser()
    board.apply(beam(5))
    assert not board.has_reset()
    chips[1].power_cycle()
    assert board.has_reset()
    board.apply(beam(5))
    assert set(on_air(chips)) == {(5, 0xFF)}


def test_opening_and_closing_leave_the_beam_and_off_lasts_until_the_next(chips):
    first = phaser()
    first.apply(beam(5))
    first.close()
    board = phaser()
    assert set(on_air(chips)) == {(5, 0xFF)}
    board.off()
    assert set(on_air(chips)) == {None}
    board.apply(beam(5))
    assert set(on_air(chips)) == {(5, 0xFF)}


@pytest.mark.parametrize("address", ["", "ip:", "ip::30431", "usb:", "phaser.local"])
def test_an_address_that_would_start_a_search_is_refused(address):
    with pytest.raises(InputError, match="IIO address in full"):
        validate(IioOptions, {"address": address}, None)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"address": "ip:127.0.0.1:1", "layout": "phaser"}, HardwareError, "Connection refused"),
        ({"labels": ("BEAM0", "BEAM2")}, InputError, "no chip labelled BEAM2; its labels are: BEAM1, beam0"),
        ({"labels": ("BEAM0", "beam0")}, InputError, "2 chips"),
        ({}, InputError, "Set board.layout"),
        ({"labels": ("BEAM0", "BEAM1"), "lo_frequency": 12e9}, InputError, "is for layout"),
    ],
)
def test_a_board_that_is_not_as_configured_is_explained(chips, options, error, message):
    with pytest.raises(error, match=message):
        Adar1000IioBoard(PHASER, **{"address": ADDRESS} | options)


def test_a_missing_libiio_is_explained(monkeypatch):
    def import_without_libiio(*_):
        raise FileNotFoundError("libiio.so.1")

    monkeypatch.setattr(iio_context, "require", import_without_libiio)
    with pytest.raises(InputError, match="apt install libiio0"):
        phaser()


def test_a_phaser_and_its_pluto_align_from_a_configuration(monkeypatch, tmp_path):
    chips, rng = [Adar1000("BEAM0"), Adar1000("BEAM1")], np.random.default_rng(0)
    arrival = np.exp(-1j * np.pi * np.sin(np.radians(25)) * np.array(PHASER_ELEMENTS))

    def signal(samples):
        gains = [0 if channel is None else np.exp(2j * np.pi * channel[0] / 128) for channel in on_air(chips)]
        halves = (arrival * gains).reshape(2, 4).sum(axis=1)
        return 200 * np.outer(halves, np.exp(0.8j * np.arange(samples))) + rng.normal(0, 20, (2, samples))

    synthesizer, pins = phaser_oscillator()
    plug_in(monkeypatch, [*chips, synthesizer, pins, *pluto(signal)])
    board = {"driver": "adar1000-iio", "address": ADDRESS, "layout": "phaser", "lo_frequency": "12.5 GHz"}
    meter = {"driver": "pluto", "address": ADDRESS, "frequency": "2.2 GHz"}
    array = ROW | {"frequency": "10.3 GHz", "power_limit": "per-element"}
    config = load_config(write_config(tmp_path / "phaser.toml", array=array, board=board, meter=meter))
    with open_rig(config) as rig:
        align(rig, config.sector)
    assert abs(signal(1000).sum(axis=0)).mean() == pytest.approx(8 * 200, rel=0.02)
    tuning = {name: attribute.text for name, attribute in synthesizer.channels[0].attrs.items()}
    assert (tuning["frequency"], tuning["ramp_mode"], tuning["powerdown"]) == ("3125000000", "disabled", "0")
    assert [pin.attrs["raw"].text for pin in pins.channels] == ["1", "1", "0", "0"]


def test_the_oscillator_moves_with_the_carrier_and_stays_there(monkeypatch, chips):
    synthesizer, pins = phaser_oscillator()
    plug_in(monkeypatch, [*chips, synthesizer, pins])
    array = PHASER.model_copy(update={"frequency": 10.3e9})
    board = Adar1000IioBoard(array, address=ADDRESS, layout="phaser", lo_frequency=12.5e9)
    for step in (lambda: board.tune(10.5e9), lambda: board.apply(beam(0))):
        step()
        assert synthesizer.channels[0].attrs["frequency"].text == "3175000000"
    with pytest.raises(InputError, match="from 8 GHz to 16 GHz"):
        board.tune(17e9)


def test_the_temperature_is_a_code_until_it_has_a_scale(chips):
    sensor = chips[1].find_channel("temp0").attrs["raw"]
    sensor.text = "161"
    assert (phaser().temperature_code(), phaser().temperature_c()) == (153, None)
    assert phaser(code_at_25c=145, codes_per_c=0.8).temperature_c() == 35
    sensor.text = "255"
    with pytest.raises(HardwareError, match="chip 1 gives the temperature code 255"):
        phaser().temperature_code()
    with pytest.raises(InputError, match="both or neither"):
        validate(IioOptions, {"address": ADDRESS, "codes_per_c": 0.8}, None, "board")
