"""END ends a reply, and one timeout or hang-up is survived, on each kind of VISA connection."""

from contextlib import closing
from itertools import count

import pytest

from beamctl.drivers.meters.scpi.meter import ScpiMeter
from beamctl.drivers.meters.text_meter import TextMeter
from beamctl.sim_hw.emulators.faults import Fault
from beamctl.sim_hw.emulators.instruments.catalogue import instrument
from beamctl.sim_hw.emulators.server import Server
from tests.drivers.buses import on_bus
from tests.drivers.meters.scpi.bench import Source, emulated
from tests.drivers.wires import Scripted
from tests.support import ANALOG

MISHAPS = [
    ("vxi11", "late"),
    ("vxi11", "hang-up"),
    ("no-clear", "late"),
    ("hislip", "drop"),
    ("hislip", "hang-up"),
]


@pytest.mark.parametrize(("bus", "mishap"), MISHAPS)
def test_an_instrument_on_a_bus_survives_one_mishap(bus, mishap):
    source = Source()
    with (
        on_bus(bus, instrument("pna", source), "DATA?") as (address, mishaps),
        closing(ScpiMeter(ANALOG, address=address, profile="pna", binary=True, timeout_s=1.5)) as meter,
    ):
        mishaps.extend([None, None, mishap])
        for source.level_dbm in (-30.0, -50.0, -70.0):
            assert meter.read_dbm() == pytest.approx(source.level_dbm)
    assert not mishaps


@pytest.mark.parametrize(("bus", "mishap"), MISHAPS)
def test_a_radio_on_a_bus_survives_one_mishap_without_a_hello(bus, mishap):
    levels = count(-1, -1)
    with (
        on_bus(bus, Scripted(lambda line: str(next(levels)))) as (address, mishaps),
        closing(TextMeter(ANALOG, address=address, read="?", timeout_s=0.5)) as meter,
    ):
        mishaps.extend([None, mishap])
        assert [meter.read_dbm() for _ in range(3)] == [-1, -3, -4]


@pytest.mark.slow
@pytest.mark.parametrize("wire", ["loopback", "pty"])
@pytest.mark.parametrize("fault", [Fault.DROP, Fault.HANG_UP])
def test_a_stream_survives_one_mishap(wire, fault):
    with emulated("u2000", wire, timeout_s=1.5) as (meter, _, server):
        server.faults.cue(fault)
        assert meter.read_dbm() == pytest.approx(-40)
    levels = count(-1, -1)
    with (
        Server(Scripted(lambda line: str(next(levels))), wire) as server,
        closing(TextMeter(ANALOG, address=server.visa_address, read="?", timeout_s=0.4)) as meter,
    ):
        server.faults.cue(None, fault)
        assert [meter.read_dbm() for _ in range(3)] == [-1, -3, -4]
