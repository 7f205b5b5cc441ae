"""A stand-in for the vendor's service, which is never started. Every call must fit tlkcore's signatures."""

import inspect
import logging
import threading

import numpy as np
import pytest

from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import validate
from beamctl.drivers.boards.bbox_duo import BBoxDuo, BBoxOptions
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.drivers.transports.tlkcore_device import load_tlkcore

try:
    tlkcore = load_tlkcore()
except InputError:
    pytest.skip("needs the bbox extra", allow_module_level=True)
SERVICE = tlkcore.TLKCoreService
TX, RX, STANDBY = (tlkcore.CellRFMode[name] for name in ("TX", "RX", "STANDBY"))

DUO = ArraySpec(rows=8, rf_chains=1, phase_bits=7, attenuator_bits=3, switches=True)
KEYS = {"address": "127.0.0.1", "serial_number": "D1", "port_map": tuple(range(128))}


class Service:
    """`trouble` has, by method, an error code to return or a function to run first."""

    def __init__(self):
        self.calls, self.trouble, self.mode = [], {}, STANDBY

    def start(self, **arguments):
        inspect.signature(SERVICE.__init__).bind(self, **arguments)
        print("Apply logger path")
        logging.getLogger().handlers[:] = [logging.NullHandler()]
        return self

    def __getattr__(self, method):
        def call(serial_number, *arguments):
            # The service has a few methods of its own, and passes the rest to the device, less the number.
            if hasattr(SERVICE, method):
                inspect.signature(getattr(SERVICE, method)).bind(self, serial_number, *arguments)
            else:
                inspect.signature(getattr(tlkcore.BBoxDuo, method)).bind(self, *arguments)
            assert serial_number == "D1"
            if isinstance(trouble := self.trouble.get(method), tlkcore.RetCode):
                return tlkcore.RetType(trouble, "it went wrong")
            if trouble:
                trouble()
            self.calls.append((method, *arguments))
            if method == "setRFMode":
                (self.mode,) = arguments
            return tlkcore.RetType(data={"getRFMode": self.mode, "queryFWVer": "v1.2"}.get(method))

        return call

    @property
    def beams(self):
        return [call[1] for call in self.calls if call[0] == "setBficConfig"]


@pytest.fixture
def service(monkeypatch):
    service = Service()
    monkeypatch.setattr(tlkcore, "TLKCoreService", service.start)
    return service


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
        ("setRFMode", TX),
        ("setBficConfig", {"tx": service.beams[0]["tx"]}),
        ("getRFMode",),
        ("setBficConfig", {"tx": service.beams[1]["tx"]}),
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
    BBoxDuo(DUO, **KEYS, pol_2_first_chip=1, phase_sign=-1, element_gain_db=15).apply(beam(32))
    chip = service.beams[0]["rx"]["pol_2"]["1"]
    assert (chip["phase_deg"], chip["ele_gain_db"]) == ([270] * 4, [15] * 4)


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
