"""No fault of an instrument or its wire becomes a number, a hang, or another beam's reading."""

import os
import socket
import struct
import threading
from contextlib import contextmanager, suppress

import pytest

from beamctl.core.errors import HardwareError
from beamctl.drivers.meters.scpi.meter import ScpiMeter
from beamctl.sim_hw.emulators.faults import Fault
from beamctl.sim_hw.emulators.instruments.catalogue import instrument
from beamctl.sim_hw.emulators.server import Server
from tests.drivers.meters.scpi.bench import Scripted, Source, emulated, metering, write_profile
from tests.support import ANALOG, run, write_config

PTY = pytest.param("pty", marks=pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs ptys"))


@pytest.mark.parametrize("wire", ["loopback", PTY])
def test_a_late_reply_does_not_answer_the_next_query(tmp_path, wire):
    device = Scripted("-10", "-20")
    with metering(device, wire, profile=write_profile(tmp_path), timeout_s=1.5) as (meter, server):
        server.faults.delay_s = 0.75
        server.faults.cue(Fault.DELAY)
        assert [meter.read_dbm(), meter.read_dbm()] == [-20, -20]


@pytest.mark.parametrize("wire", ["loopback", PTY])
def test_a_line_cut_short_is_not_a_reading(tmp_path, wire):
    device = Scripted(b"-4", "-47.5")
    with metering(device, wire, profile=write_profile(tmp_path), timeout_s=0.9) as (meter, _):
        assert meter.read_dbm() == -47.5


@pytest.mark.parametrize(
    ("unit", "result", "message"),
    [
        ("dBm", "9.9E37", "overload"),
        ("dBm", "-9.9E37", "overload"),
        ("W", "+9.91000000E+037", "overload"),
        ("complex", "0.1,0.1,0.1,9.91E37", "overload"),
        ("complex", "0.1,0.1,0.1", "does not fit"),
        ("dBm", "2.8E10", "does not fit"),
        ("dBm", "127", "does not fit"),
        ("dBm", "-999.0", "does not fit"),
        ("dBm", "2.5E-09", "does not fit"),
        ("W", "-47.5", "does not fit"),
        ("dBm", "ERROR 3\n-10", "'ERROR 3', which is not a number"),
        ("dBm", "-47.5\n0", "several lines"),
        ("dBm", "-47.5 dBuV", "not a number"),
    ],
)
def test_a_non_reading_is_an_error(tmp_path, unit, result, message):
    with (
        metering(Scripted(result), profile=write_profile(tmp_path, f'unit = "{unit}"')) as (meter, _),
        pytest.raises(HardwareError, match=message),
    ):
        meter.read_dbm()


@pytest.mark.slow
def test_a_block_without_a_line_end_needs_its_setting(tmp_path):
    device = Scripted(b"#18" + struct.pack("<d", -41.0))
    options = {"profile": write_profile(tmp_path, 'binary = ["FORM REAL"]'), "binary": True}
    with metering(device, block_terminated=False, **options) as (meter, _):
        assert [meter.read_dbm(), meter.read_dbm()] == [-41, -41]
    with (
        metering(device, timeout_s=0.6, **options) as (meter, _),
        pytest.raises(HardwareError, match="block_terminated = false"),
    ):
        meter.read_dbm()


@pytest.mark.parametrize("profile", ["x-series-marker", "nrp", "pna"])
def test_an_instrument_that_restarted_between_readings_is_set_up_again(profile):
    with emulated(profile, timeout_s=1.5) as (meter, source, server):
        meter.read_dbm()
        server.emulator.reset()
        source.level_dbm = -55.0
        assert meter.read_dbm() == pytest.approx(-55)


def test_an_ignored_trigger_does_not_yield_the_last_beams_level():
    with emulated("u2000") as (meter, source, server):
        meter.read_dbm()
        server.emulator.answer("INIT:CONT ON;:FETC?")
        source.level_dbm = -55.0
        assert meter.read_dbm() == pytest.approx(-55)


def test_a_measurement_that_never_ends_is_given_up(tmp_path):
    profile = write_profile(tmp_path, 'poll = "READ?"')
    with (
        metering(Scripted("16"), profile=profile, timeout_s=0.9) as (meter, _),
        pytest.raises(HardwareError, match="still measuring"),
    ):
        meter.read_dbm()


@contextmanager
def babbling(chunk, gap_s):
    """A loopback port that sends for ever, and never a line end."""
    done = threading.Event()

    def babble():
        with listener.accept()[0] as host, suppress(OSError):
            while not done.wait(gap_s):
                host.sendall(chunk)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=babble, daemon=True).start()
        try:
            yield f"TCPIP0::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        finally:
            done.set()


@pytest.mark.timeout(60)
@pytest.mark.parametrize(("chunk", "gap_s"), [(b"7", 0.01), (b"7" * 4096, 0)], ids=["trickle", "flood"])
def test_a_babble_meets_the_deadline(chunk, gap_s):
    with babbling(chunk, gap_s) as address, pytest.raises(HardwareError, match=r"no line end|no whole reply"):
        ScpiMeter(ANALOG, address=address, profile="nrp", timeout_s=0.3)


def test_a_closed_port_is_named():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"TCPIP0::127.0.0.1::{unheard.getsockname()[1]}::SOCKET"
        with pytest.raises(HardwareError, match=f"{address} cannot be reached"):
            ScpiMeter(ANALOG, address=address, profile="nrp")


def test_a_silent_instrument_is_asked_only_as_often_as_its_timeout_allows():
    with emulated("fsv-marker", timeout_s=0.9) as (meter, source, server):
        server.faults.cue(*[Fault.DROP] * 3)
        with pytest.raises(HardwareError, match=r"no whole reply for 0\.9 s"):
            meter.read_dbm()
        assert server.faults.counts[Fault.DROP] <= 3
        source.level_dbm = -55.0
        assert meter.read_dbm() == -55


@pytest.mark.slow
def test_a_dead_instrument_gives_exit_status_3(tmp_path):
    with Server(instrument("nrp", Source())) as server:
        server.faults.rate, server.faults.kinds = 1.0, [Fault.DROP]
        meter = {"driver": "scpi", "address": server.visa_address, "profile": "nrp", "timeout_s": 0.3}
        array = {"columns": 4, "rows": 4}
        done = run("sweep", "--config", write_config(tmp_path / "b.toml", array=array, meter=meter), status=3)
    assert "no whole reply for 0.3 s" in " ".join(done.stderr.split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "wire", "exchanges", "options"),
    [
        ("x-series-marker", "loopback", 4000, {}),
        ("nrp", "loopback", 2000, {}),
        ("u2000", "loopback", 1500, {}),
        ("pna", "loopback", 2000, {"binary": True}),
        pytest.param("fsv-channel-power", "pty", 500, {}, marks=PTY.marks),
    ],
)
def test_with_five_percent_faults_no_reading_goes_to_the_wrong_beam(profile, wire, exchanges, options):
    """The timeout is short, so that a busy machine may fail a reading; it may never falsify one."""
    with emulated(profile, wire, **options) as (meter, source, server):
        meter._session.line.timeout_s = 0.02 if wire == "loopback" else 0.1
        server.faults.rate, server.faults.delay_s = 0.05, 1.5 * meter._session.line.timeout_s
        asked = read = 0
        while server.faults.counts.total() < exchanges and asked < exchanges:
            asked += 1
            source.level_dbm = -10 - asked / 32
            with suppress(HardwareError):
                assert meter.read_dbm() == pytest.approx(source.level_dbm, abs=1e-6)
                read += 1
        assert set(server.faults.counts) == {None, *Fault}
        assert read > asked / 2
