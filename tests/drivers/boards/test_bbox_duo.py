"""The BBox Duo, on the stand-in for the vendor's service."""

import logging
import threading

import numpy as np
import pytest

from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import validate
from beamctl.drivers.boards.bbox_duo import BBoxDuo, BBoxOptions
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from tests.drivers.tlkcore_stand_in import Service, tlkcore

TX, RX, STANDBY = (tlkcore.CellRFMode[name] for name in ("TX", "RX", "STANDBY"))

DUO = ArraySpec(rows=8, rf_chains=1, phase_bits=7, attenuator_bits=3, switches=True)
LOCK_CHECK = [("getLoStatus",), ("getSysStatus",)]
KEYS = {"address": "127.0.0.1", "serial_number": "D1", "port_map": tuple(range(128))}


@pytest.fixture
def service(monkeypatch):
    return Service(tlkcore.BBoxDuo).plug_in(monkeypatch)


def beam(phase, attenuation=0, enabled=True, array=DUO):
    phase, attenuation = (np.full(array.wired.shape, codes) for codes in (phase, attenuation))
    return Words(phase, attenuation, array.wired & enabled, fixed_digital(array))


def test_a_session_is_these_calls(service):
    keys = {"mode": "tx", "lo_frequency": "22 GHz", "converter_gain_db": 20, "reference": "internal"}
    board = BBoxDuo(DUO, **KEYS, **keys)
    assert board.identify() == "BBox 8x8 Duo D1, firmware v1.2"
    board.apply(beam(0))
    board.apply(beam(1))
    board.off()
    board.close()
    assert service.calls == [
        ("initDev", "127.0.0.1", 32),
        ("queryFWVer",),
        ("setRefSource", 0),
        ("setRFFreq", 28_000_000),
        ("setLoFreq", 22_000_000),
        ("setUdGain", 0, TX, 20),
        ("setUdGain", 1, TX, 20),
        ("setBficConfig", {"tx": service.beams[0]["tx"]}),
        *LOCK_CHECK,
        ("setRFMode", TX),
        *LOCK_CHECK,
        ("getRFMode",),
        ("setBficConfig", {"tx": service.beams[1]["tx"]}),
        *LOCK_CHECK,
        ("setRFMode", STANDBY),
        ("DeInitDev",),
    ]


@pytest.mark.parametrize("array", [DUO, DUO.model_copy(update={"rf_chains": 2, "wiring": "sub-array"})])
def test_each_port_reaches_its_own_channel(service, array):
    ports = np.arange(128)
    BBoxDuo(array, **KEYS | {"port_map": tuple((ports + 1) % 128)}).apply(
        beam(ports, ports % 8, ports != 64, array)
    )
    sent = service.beams[0]["rx"]
    assert [list(sent[side]) for side in sent] == [[str(n + first) for n in range(16)] for first in (1, 17)]
    assert sent["pol_1"]["1"]["phase_deg"] == [357, 0, 3, 6]
    assert sent["pol_2"]["17"] == {
        "enable": [1, 0, 1, 1],
        "com_gain_db": 1.5,
        "ele_gain_db": [1.5, 5.0, 4.5, 4.0],
        "phase_deg": [177, 180, 183, 186],
    }
    for chip in (tlkcore.BFICICConfig(**chip) for side in sent.values() for chip in side.values()):
        assert all(type(phase) is int and 0 <= phase <= 359 for phase in chip.phase_deg)
        least, most = tlkcore.BBOXDUO_ELE_GAIN_MIN_MAX_DB
        assert least <= min(chip.ele_gain_db) <= max(chip.ele_gain_db) <= most


def test_the_unconfirmed_facts_are_settings(service):
    BBoxDuo(DUO, **KEYS, pol_2_first_chip=1, phase_sign=-1, element_gain_db=4).apply(beam(32))
    chip = service.beams[0]["rx"]["pol_2"]["1"]
    assert (chip["phase_deg"], chip["ele_gain_db"]) == ([270] * 4, [4] * 4)


@pytest.mark.parametrize("key", ["common_gain_db", "element_gain_db"])
def test_a_gain_beyond_the_librarys_limit_is_refused(service, key):
    with pytest.raises(InputError, match=f"allows 0 to 5 dB. Set board.{key}"):
        BBoxDuo(DUO, **KEYS, **{key: 5.5})
    assert service.calls == []


def test_only_gains_beyond_the_restricted_range_are_remarked(service, caplog):
    BBoxDuo(DUO, **KEYS)
    assert not caplog.text
    BBoxDuo(DUO, **KEYS, common_gain_db=5)
    assert "restricted range of 1.5 to 6.5 dB" in caplog.text


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"getLoStatus": tlkcore.UD_PLO.UNLOCK}, "not locked"),
        ({"getSysStatus": tlkcore.DUT_SYSTEM_STATE.SYS_ERROR}, "system error"),
    ],
)
def test_without_lock_it_leaves_the_air_and_does_not_return(service, answer, message):
    board = BBoxDuo(DUO, **KEYS, mode="tx", lock_s=0)
    board.apply(beam(0))
    service.answers |= answer
    assert board.has_reset()
    service.calls.clear()
    for _ in range(2):
        with pytest.raises(HardwareError, match=message):
            board.apply(beam(1))
    assert service.mode == STANDBY and ("setRFMode", TX) not in service.calls


def test_a_lock_that_comes_late_and_only_on_the_air_is_waited_for(service):
    def status():
        polls.append(service.mode)
        service.answers["getLoStatus"] = tlkcore.UD_PLO.LOCK if polls.count(RX) > 1 else tlkcore.UD_PLO.UNLOCK

    polls, service.trouble["getLoStatus"] = [], status
    BBoxDuo(DUO, **KEYS, locks_in_standby=False, lock_s=60).apply(beam(0))
    assert polls == [RX, RX]


@pytest.mark.parametrize("method", ["initDev", "setRFFreq", "setRFMode", "setBficConfig"])
def test_a_returned_fault_is_raised(service, method):
    service.trouble[method] = tlkcore.RetCode.ERROR
    with pytest.raises(HardwareError, match=f"{method} .ERROR: it went wrong"):
        BBoxDuo(DUO, **KEYS).apply(beam(0))
    assert (("DeInitDev",) in service.calls) == (method == "initDev")


def test_a_call_that_hangs_times_out_and_cannot_overtake_a_later_beam(service):
    board, freed = BBoxDuo(DUO, **KEYS, timeout_s=1), threading.Event()
    service.trouble["setBficConfig"] = freed.wait
    with pytest.raises(HardwareError, match="no answer in 1 s"):
        board.apply(beam(0))
    threading.Timer(0.05, freed.set).start()
    board.apply(beam(32))
    assert [sent["rx"]["pol_1"]["1"]["phase_deg"][0] for sent in service.beams] == [0, 90]


def test_a_box_that_has_left_its_mode_is_set_up_again(service):
    board = BBoxDuo(DUO, **KEYS)
    board.apply(beam(0))
    assert not board.has_reset()
    service.mode = STANDBY
    assert board.has_reset()
    board.apply(beam(0))
    assert service.mode == RX


def test_the_library_keeps_off_stdout_and_the_log(service, capsys):
    handlers = logging.getLogger().handlers[:]
    BBoxDuo(DUO, **KEYS).close()
    assert capsys.readouterr().out == ""
    assert logging.getLogger().handlers == handlers


@pytest.mark.parametrize(
    "change", [{"rows": 4}, {"rf_chains": 2}, {"phase_bits": 9}, {"frequency": 39e9}, {"attenuator_bits": 4}]
)
def test_another_array_is_refused_before_connecting(service, change):
    with pytest.raises(InputError, match=f"It needs.*{next(iter(change)).split('_')[0]}"):
        BBoxDuo(DUO.model_copy(update=change), **KEYS)
    assert service.calls == []


@pytest.mark.parametrize("key", KEYS)
def test_there_is_no_default_address_or_map(key):
    with pytest.raises(InputError, match=key):
        validate(BBoxOptions, {name: value for name, value in KEYS.items() if name != key}, None)


def test_it_is_retuned_in_standby_and_only_within_its_band(service):
    board = BBoxDuo(DUO, **KEYS)
    board.apply(beam(0))
    board.tune(28e9)
    assert service.mode == RX
    board.tune(27.5e9)
    assert service.mode == STANDBY
    board.apply(beam(0))
    assert [call[1] for call in service.calls if call[0] == "setRFFreq"] == [28_000_000, 27_500_000]
    with pytest.raises(InputError, match="from 26 GHz to 29 GHz, and cannot be tuned to 30 GHz"):
        board.tune(30e9)
    assert service.mode == RX
