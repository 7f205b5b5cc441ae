"""The BBox One, the BBox Lite and the BBoard, on the stand-in for the vendor's service."""

import numpy as np
import pytest

from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import validate
from beamctl.drivers.boards.bboard import BBoard
from beamctl.drivers.boards.bbox_one import BBoxLite, BBoxOne
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from tests.drivers.stand_in_process import run_json_after
from tests.drivers.tlkcore_stand_in import Service, tlkcore
from tests.support import write_config

KEYS = {"address": "127.0.0.1", "serial_number": "D1"}
ANALOG = {"polarizations": 1, "rf_chains": 1, "phase_bits": 6, "power_limit": "per-element"}
TX = tlkcore.RFMode.TX
DRIVERS = [BBoxOne, BBoxLite, BBoard]


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    for name in ("D1_27.5GHz.csv", "D1_28GHz.csv", "D2_39GHz.csv"):
        (tmp_path / name).touch()
    return tmp_path


@pytest.fixture
def opened(monkeypatch, tables):
    def open_board(driver, array=None, **keys):
        service = Service(getattr(tlkcore, driver.__name__), driver.CHANNELS).plug_in(monkeypatch)
        sizes = {"columns": 4, "rows": driver.CHANNELS // 4, "attenuator_bits": 3, "switches": True}
        own = {"port_map": tuple(range(driver.CHANNELS))} | ({} if driver is BBoard else {"tables": tables})
        return driver(ArraySpec(**ANALOG | sizes | (array or {})), **KEYS | own | keys), service

    return open_board


def beam(board, phase, attenuation=0, enabled=True):
    codes = (np.full((1, board.CHANNELS), values) for values in (phase, attenuation, enabled))
    return Words(*codes, fixed_digital(ArraySpec(columns=board.CHANNELS, rows=1, **ANALOG)))


def test_a_lites_session_is_these_calls(opened):
    board, service = opened(BBoxLite, mode="tx")
    assert board.identify() == "BBox Lite D1, firmware v1.2"
    board.apply(beam(board, [0, 1, 32, 63], [0, 1, 2, 7]))
    board.apply(beam(board, 16, enabled=[True, True, False, True]))
    board.off()
    board.close()
    silence = [("setRFMode", TX), ("switchChannel", 0, True)]
    assert service.calls == [
        ("initDev", "127.0.0.1", 7),
        ("queryFWVer",),
        *silence,
        ("getFrequencyList",),
        ("setOperatingFreq", 28.0),
        ("getDR", TX),
        ("getELEDR",),
        ("setChannelGainPhase", 0, [11.5, 11, 10.5, 8], [0, 6, 180, 354]),
        ("switchChannel", 0, False),
        ("setChannelGainPhase", 0, [11.5] * 4, [90] * 4),
        ("switchChannel", 3, True),
        *silence,
        ("DeInitDev",),
    ]


def test_a_bboard_gets_steps_and_then_only_changes(opened):
    board, service = opened(BBoard, {"phase_bits": 4, "attenuator_step_db": 1}, common_attenuation_db=6)
    board.apply(beam(board, 1))
    assert service.calls[0] == ("initDev", "127.0.0.1", 12) and ("setComGainStep", 6) in service.calls
    service.calls.clear()
    board.apply(beam(board, [1, 1, 1, 15], [0, 7, 0, 0]))
    assert service.calls == [("setChannelGainStep", 2, 14), ("setChannelPhaseStep", 4, 60)]


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_port_reaches_its_own_channel(opened, driver):
    ports = np.arange(driver.CHANNELS)
    board, service = opened(
        driver, port_map=tuple(np.roll(ports, -1).tolist()), phase_sign=-1, device_type=99
    )
    board.apply(beam(board, ports, ports % 8, ports != 2))
    port = np.roll(ports, 1)
    assert service.phases_deg == pytest.approx(-5.625 * port % 360, abs=0.5)
    assert service.gains_db.max() - service.gains_db == pytest.approx(0.5 * (port % 8))
    assert np.flatnonzero(~service.on).tolist() == [3] and service.calls[0][2] == 99


@pytest.mark.parametrize(
    ("driver", "method"), [(BBoxOne, "setChannelGainPhase"), (BBoard, "setChannelPhaseStep")]
)
def test_a_returned_fault_is_raised_and_then_everything_is_sent_again(opened, driver, method):
    board, service = opened(driver)
    board.apply(beam(board, 8))
    service.trouble[method] = tlkcore.RetCode.ERROR
    with pytest.raises(HardwareError, match=f"{method} .ERROR: it went wrong"):
        board.apply(beam(board, 16))
    service.trouble.clear()
    service.phases_deg[:], service.on[:] = 0, False
    board.apply(beam(board, 8))
    assert (service.phases_deg == 45).all() and service.on.all()


@pytest.mark.parametrize(
    ("driver", "array", "keys", "message"),
    [
        (BBoxOne, {"rows": 1}, {}, "columns × rows = 16"),
        (BBoxLite, {"polarizations": 2, "rf_chains": 2}, {}, "polarizations = 1; rf_chains = 1"),
        (BBoxLite, {"frequency": 39e9}, {}, "tables for 27.5, 28 GHz"),
        (BBoxLite, {}, {"tables": None}, "no table for D1"),
        (BBoxLite, {}, {"tables": "missing"}, "Correct board.tables"),
        (BBoxLite, {}, {"serial_number": "D3"}, "no file such as D3_28GHz.csv"),
        (BBoxOne, {}, {"gain_db": 12}, "allows -4 to 11.5 dB"),
        (BBoxOne, {}, {"gain_db": -2}, "span 3.5 dB, and this BBox One has 2 dB"),
        (BBoxOne, {"attenuator_bits": 4}, {}, "span 7.5 dB, and this BBox One has 5.5 dB"),
        (BBoard, {"phase_bits": 7}, {}, "phase_bits of 6"),
        (BBoard, {"attenuator_bits": 5}, {}, "up to 7.5 dB"),
        (BBoard, {"attenuator_step_db": 0.25}, {}, "multiples of 0.5 dB"),
    ],
)
def test_what_the_board_cannot_do_is_refused(opened, driver, array, keys, message):
    with pytest.raises(InputError, match=message):
        board, _ = opened(driver, array, **keys)
        board.apply(beam(board, 0))


@pytest.mark.parametrize("key", [*KEYS, "port_map"])
def test_there_is_no_default_address_or_map(key):
    keys = KEYS | {"port_map": list(range(16))}
    with pytest.raises(InputError, match=key):
        validate(BBoxOne.Options, {name: value for name, value in keys.items() if name != key}, None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "driver"), [("bbox-one", BBoxOne), ("bbox-lite", BBoxLite), ("bboard", BBoard)]
)
def test_align_runs_as_its_own_process(tables, name, driver):
    (tables / "meter.py").write_text("from tests.drivers.tlkcore_stand_in import Bench")
    board = {"driver": name, "port_map": list(range(driver.CHANNELS)), **KEYS}
    config = write_config(
        tables / "bench.toml",
        array={"columns": 4, "rows": driver.CHANNELS // 4, **ANALOG},
        board=board | ({} if driver is BBoard else {"tables": "."}),
        meter={"driver": "meter.py:Bench"},
    )
    set_up = "from tests.drivers.tlkcore_stand_in import Bench\n"
    set_up += f"Bench.plug_in({driver.__name__!r}, {driver.CHANNELS})"
    found, _ = run_json_after(set_up, "align", "--config", config)
    assert found["azimuth_deg"] == pytest.approx(25, abs=2)


def test_it_is_tuned_only_to_its_own_tables(opened):
    board, service = opened(BBoxLite)
    board.apply(beam(board, 0))
    board.tune(27.5e9)
    with pytest.raises(InputError, match=r"tables for 27\.5, 28 GHz, and none for 29 GHz"):
        board.tune(29e9)
    board.apply(beam(board, 0))
    assert [call[1] for call in service.calls if call[0] == "setOperatingFreq"] == [28.0, 27.5]
