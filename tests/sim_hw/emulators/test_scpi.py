import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.drivers.meters.scpi.profile import PROFILES
from beamctl.sim_hw.emulators.instruments.catalogue import INSTRUMENTS, instrument
from tests.drivers.meters.scpi.bench import Source

SINGLE_SWEEP = "INIT:CONT OFF;:FREQ:CENT 28 GHz;SPAN 1MHZ"
PNA = "CALC:PAR:EXT 'm',S21;SEL 'm';:SENS:SWE:TYPE CW;POIN 1;MODE HOLD;:SENS:FREQ:CW 28e9"


def ask(device, message):
    return b"".join(device.receive(message.encode() + b"\n")).decode("latin-1").removesuffix("\n")


def test_every_profile_has_an_instrument():
    assert sorted(INSTRUMENTS) == PROFILES.names()


@pytest.mark.parametrize(
    ("name", "message", "code"),
    [
        ("fsv-marker", "sense:Frequency:CENT 1e9;SPAN 2 MHz;*WAI;CENTER .1GHZ", 0),
        ("fsv-marker", "FREQU:CENT 1e9", -113),
        ("fsv-marker", "FREQ:CENT 1e9;FREQ:SPAN 1e6", -113),
        ("fsv-marker", "FREQ:CENT", -109),
        ("fsv-marker", "FREQ:CENT 1e9,2e9", -108),
        ("fsv-marker", "FREQ:CENT high", -104),
        ("fsv-marker", "FREQ:CENT 28", -222),
        ("fsv-marker", "CONF:CHP", -113),
        ("fsv-marker", "CALC:MARK1:Y?", -221),
        ("fsv-marker", "CALC:MARK:FUNC:POW:RES? CPOW", -221),
        ("x-series-marker", "INIT:CONT MAYBE", -224),
        ("u2000", "INIT", -213),
        ("u2000", "INIT:CONT 0;:FETC?", -230),
        ("nrp", "UNIT:POW DBM", -113),
        ("nrp", "SENS:FUNC POW:AVG", -104),
        ("nrp", 'SENS:FUNC "POW:AVG', -102),
        ("pna", "CALC:PAR:SEL 'm'", -224),
        ("pna", "CALC:PAR:EXT 'a;b',S21;EXT 'a;b',S21", -221),
        ("pna", "SENS1:SWE:TYPE POIN", -224),
        ("zna", "SENS1:SWE:MODE SING", -113),
    ],
)
def test_it_rejects_what_the_instrument_would(name, message, code):
    device = instrument(name, Source())
    assert ask(device, "*ESR?") == "+128"
    assert ask(device, message) == ""
    assert int(ask(device, "SYST:ERR?").split(",")[0]) == code
    assert int(ask(device, "*ESR?")) == (0 if not code else 32 if code > -200 else 16)


@pytest.mark.parametrize("name", ["x-series-marker", "fsv-marker"])
def test_a_result_is_stale_until_a_measurement_is_started_and_waited_for(name):
    source = Source(-40.0)
    device = instrument(name, source)
    assert float(ask(device, f"{SINGLE_SWEEP};:CALC:MARK:MAX;Y?")) == 9.91e37
    ask(device, "INIT;*WAI")
    source.level_dbm = -50.0
    levels = [float(ask(device, f"{before};:CALC:MARK:Y?")) for before in ("*WAI", "INIT", "*WAI")]
    assert levels == [-40, -40, -50]


def test_an_analyzer_that_runs_freely_lags_and_one_tuned_elsewhere_reads_noise():
    source = Source(-40.0)
    device = instrument("fsv-marker", source)
    ask(device, "FREQ:CENT 28e9;:CALC:MARK:MAX;Y?")
    source.level_dbm = -50.0
    assert float(ask(device, "CALC:MARK:Y?")) == -40
    assert float(ask(device, "INIT:CONT OFF;:FREQ:CENT 20e9;:INIT;*WAI;:CALC:MARK:Y?")) == -90


def test_a_sensors_moving_average_mixes_beams():
    source = Source(0.0)
    device = instrument("nrp", source)
    ask(device, "INIT:CONT OFF;:INIT;*WAI")
    source.level_dbm = -100.0
    assert float(ask(device, "INIT;*WAI;:FETCH?").split(",")[0]) == pytest.approx(0.0005)


def test_blocks_are_big_endian_until_swapped():
    device = instrument("pna", Source(0.0))
    ask(device, f"{PNA};:SENS:SWE:MODE SING;*WAI")
    assert device.answer("FORM REAL,32;:CALC:DATA? SDATA") == b"#18" + struct.pack(">2f", 0.6, 0.8) + b"\n"
    swapped = device.answer("FORM REAL,64;:FORM:BORD SWAP;:CALC:DATA? SDATA")
    assert swapped == b"#216" + struct.pack("<2d", 0.6, 0.8) + b"\n"


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(sorted(INSTRUMENTS)),
    st.lists(st.binary(max_size=6) | st.sampled_from([b"FORM ", b"FREQ:CENT ", b"INIT", b";", b"'", b"\n"])),
)
def test_no_bytes_stop_an_instrument_answering(name, pieces):
    device = instrument(name, Source())
    for piece in [*pieces, b"\n"]:
        device.receive(piece)
    assert "emulator" in ask(device, "*IDN?")
