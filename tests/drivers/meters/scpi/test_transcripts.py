"""Each profile's exchange with its instrument, as the instrument's manual would give it."""

import struct

import pytest

from beamctl.drivers.meters.scpi.profile import PROFILES
from beamctl.sim_hw.emulators.device import LineEmulator
from tests.drivers.meters.scpi.bench import metering

S21 = "+6.0E-03,+7.0E-03,+6.0E-03,+9.0E-03"

# The options, the set-up, and one reading of -40 dBm.
TRANSCRIPTS = {
    "x-series-marker": (
        {"bandwidth": "10 kHz"},
        ":INST:SEL SA | :CONF:SAN | :INIT:CONT OFF | :UNIT:POW DBM | :SENS:FREQ:CENT 28000000000 | "
        ":SENS:FREQ:SPAN 200000 | :SENS:BAND:RES 10000",
        [(":INIT:IMM;*OPC?", "1"), (":CALC:MARK1:MAX", None), (":CALC:MARK1:Y?", "-4.0000E+01")],
    ),
    "x-series-channel-power": (
        {"frequency": "3.5 GHz"},
        ":INST:SEL SA | :CONF:CHP | :INIT:CONT OFF | :FREQ:CENT 3500000000 | :CHP:BAND:INT 100000000 | "
        ":CHP:FREQ:SPAN 150000000 | :CHP:AVER OFF | :FORM ASC",
        [(":INIT:CHP;*OPC?", "1"), (":FETC:CHP?", "-4.0E+01,-1.2E+02")],
    ),
    "fsv-marker": (
        {"peak_search": False, "span": "1 MHz", "setup": ["INP:ATT 0"]},
        "INIT:CONT OFF | UNIT:POW DBM | FREQ:CENT 28000000000 | FREQ:SPAN 1000000 | BAND:RES 100000 | "
        "CALC:MARK1:STAT ON | CALC:MARK1:X 28000000000 | INP:ATT 0",
        [("INIT:IMM;*OPC?", "1"), ("CALC:MARK1:Y?", "-40\r")],
    ),
    "fsv-channel-power": (
        {"offset_db": 2.5},
        "INIT:CONT OFF | CALC:MARK:FUNC:POW:SEL CPOW | UNIT:POW DBM | FREQ:CENT 28000000000 | "
        "POW:ACH:BAND 100000000 | FREQ:SPAN 150000000 | FORM ASC",
        [("INIT:IMM;*OPC?", "1"), ("CALC:MARK:FUNC:POW:RES? CPOW", "-42.5")],
    ),
    "u2000": (
        {"averages": 16},
        "SYST:PRES | INIT:CONT OFF | TRIG:SOUR IMM | SENS:FREQ 28000000000 | UNIT:POW DBM | "
        "SENS:AVER:COUN 16 | FORM ASC",
        [("INIT:IMM", None), ("FETC?", "-4.00000000E+001")],
    ),
    "nrp": (
        {"averages": 8},
        '*RST | INIT:CONT OFF | SENS:FUNC "POW:AVG" | SENS:FREQ 28000000000 | SENS:AVER:COUN:AUTO OFF | '
        "SENS:AVER:COUN 8 | SENS:AVER:STAT ON | SENS:AVER:TCON REP | FORMAT ASCII",
        [
            ("INIT:IMM", None),
            ("STAT:OPER:COND?", "1.6000E+01"),
            ("STAT:OPER:COND?", "48"),
            ("STAT:OPER:COND?", "32"),
            ("FETCH?", "1.0e-07,0,0"),
        ],
    ),
    "pna": (
        {"averages": 2},
        "CALC1:PAR:DEL 'beamctl';*CLS | CALC1:PAR:EXT 'beamctl',S21 | CALC1:PAR:SEL 'beamctl' | "
        "SENS1:SWE:TYPE CW | SENS1:FREQ:CW 28000000000 | SENS1:SWE:POIN 2 | SENS1:BWID 1000 | "
        "SENS1:AVER:STAT OFF | TRIG:SOUR IMM | SENS1:SWE:MODE HOLD | FORM ASC,0",
        [("SENS1:SWE:MODE SING;*OPC?", "+1"), ("CALC1:DATA? SDATA", S21)],
    ),
    "zna": (
        {"binary": True},
        "CALC1:PAR:SDEF 'beamctl','S21' | CALC1:PAR:SEL 'beamctl' | SENS1:SWE:TYPE POIN | "
        "SENS1:FREQ:CW 28000000000 | SENS1:SWE:POIN 1 | SENS1:BWID 1000 | SENS1:AVER:STAT OFF | "
        "INIT1:CONT OFF | FORM REAL,64 | FORM:BORD SWAP",
        [("INIT1:IMM;*OPC?", "1"), ("CALC1:DATA? SDATA", b"#216" + struct.pack("<2d", 0.006, 0.008) + b"\n")],
    ),
}
OVERLOAD = {
    "x": [":STAT:QUES:INT:COND?", ":STAT:QUES:POW:COND?"],
    "fsv": ["STAT:QUES:POW:COND?"],
    "zna": ["STAT:QUES:INT:HARD:COND?"],
}


class Transcript(LineEmulator):
    def __init__(self, exchanges):
        self.replies, self.heard = iter([reply for _, reply in exchanges]), []

    def answer(self, line):
        self.heard.append(line)
        return next(self.replies, None)

    def reset(self):
        pass


@pytest.mark.parametrize("profile", PROFILES.names())
def test_a_profile_says_exactly_this(profile):
    options, setup, reading = TRANSCRIPTS[profile]
    identity = ("*IDN?", "Maker,Model,1234,A.01")
    exchanges = [identity, identity, ("*CLS", None)]
    for command in setup.split(" | "):
        exchanges += [(command, None), ("SYST:ERR?", '+0,"No error"')]
    exchanges += [("*ESR?", "+0"), *[("STAT:OPER:COND?", "0")] * (profile == "nrp")]
    exchanges += [*reading, identity, reading[-1]]
    exchanges += [(query, "+0") for query in (*OVERLOAD.get(profile.partition("-")[0], ()), "*ESR?")]
    device = Transcript(exchanges)
    with metering(device, profile=profile, **options) as (meter, _):
        assert meter.read_dbm() == pytest.approx(-40)
        assert meter.identify() == "Maker,Model,1234,A.01"
    assert device.heard == [command for command, _ in exchanges]
