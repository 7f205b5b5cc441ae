"""Instruments for the `scpi` meter's tests: emulated ones on a level that a test sets, and scripted ones."""

from collections import deque
from contextlib import closing, contextmanager

from beamctl.drivers.meters.scpi.meter import ScpiMeter
from beamctl.sim_hw.emulators.device import LineEmulator
from beamctl.sim_hw.emulators.instruments.catalogue import instrument
from beamctl.sim_hw.emulators.server import Server
from beamctl.sim_hw.options import SimOptions
from tests.support import ANALOG


class Source:
    """In place of the simulator: a tone at `level_dbm`, with a phase whose cosine is 0.6."""

    array, options = ANALOG, SimOptions()

    def __init__(self, level_dbm=-40.0):
        self.level_dbm, self.samples, self.frequency_hz = level_dbm, 0, ANALOG.frequency

    def tune(self, frequency_hz):
        self.frequency_hz = frequency_hz

    def read_dbm(self):
        self.samples += 1
        return self.level_dbm

    def read_iq(self):
        return 10 ** (self.read_dbm() / 20) * (0.6 + 0.8j)


class Scripted(LineEmulator):
    """Gives `results` in turn to `READ?`, and the last of them for ever."""

    def __init__(self, *results):
        self.results = deque(results)

    def answer(self, line):
        if line == "READ?":
            return self.results.popleft() if len(self.results) > 1 else self.results[0]
        return {"*IDN?": "Maker,Model,1,1", "*ESR?": "0", "SYST:ERR?": '0,"No error"'}.get(line)

    def reset(self):
        pass


@contextmanager
def metering(device, wire="loopback", faults=None, **options):
    with (
        Server(device, wire, faults) as server,
        closing(ScpiMeter(ANALOG, address=server.visa_address, **options)) as meter,
    ):
        yield meter, server


@contextmanager
def emulated(profile, wire="loopback", **options):
    source = Source()
    with metering(instrument(profile, source), wire, profile=profile, **options) as (meter, server):
        yield meter, source, server


def write_profile(folder, text=""):
    path = folder / "mine.toml"
    path.write_text(f'fetch = "READ?"\n{text}\n', encoding="utf-8")
    return path
