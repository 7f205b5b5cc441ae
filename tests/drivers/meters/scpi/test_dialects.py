"""Instruments that stray from the standard, in ways that are harmless and in ways that are not."""

import time
from collections import deque

import pytest

from beamctl.core.errors import HardwareError
from beamctl.sim_hw.emulators.instruments.catalogue import instrument
from tests.drivers import wires
from tests.drivers.meters.scpi.bench import Scripted, Source, emulated, metering, write_profile


def decorated(device, dress, greeting=b""):
    """`dress(command, reply)` gives what is sent. The reply is None if the command has none."""
    unsent = [greeting]

    def answer(line):
        reply = device.answer(line)
        return (unsent.pop() if unsent else b"") + dress(line.encode(), reply and reply.removesuffix(b"\n"))

    return wires.Scripted(answer)


def header(line):
    return line.rpartition(b";")[2].partition(b"?")[0]


DRESSES = {
    "blank lines": lambda line, reply: b"\r\n" + (reply or b"") + b"\r\n",
    "OK for commands": lambda line, reply: (reply or b"OK") + b"\n",
    "CR alone": lambda line, reply: reply + b"\r" if reply else b"",
    "control bytes": lambda line, reply: b"\x13\x02" + reply + b"\x03\r\x00\n\x11" if reply else b"\x06",
    "colours": lambda line, reply: b"\x1b[1;32m" + reply + b"\x1b[0m\n" if reply else b"",
    "prompt": lambda line, reply: (reply + b"\r\n" if reply else b"") + b">",
    "echo and prompt": lambda line, reply: line + b"\r\n" + (reply + b"\r\n" if reply else b"") + b"SCPI> ",
    "headers": lambda line, reply: header(line) + b" " + reply + b"\n" if reply else b"",
    "many lines": lambda line, reply: (
        b"Trace A\n%s\nDone\n" % reply if b"Y?" in line else reply + b"\n" if reply else b""
    ),
}
GREETING = b"\xff\xfb\x01\xff\xfd\x03Welcome, user, to this analyzer, version 2\r\n\r\nType help\r\n"


@pytest.mark.parametrize("dress", DRESSES)
def test_decoration_is_passed_over(dress):
    source = Source()
    device = decorated(instrument("fsv-marker", source), DRESSES[dress], GREETING)
    with metering(device, profile="fsv-marker") as (meter, _):
        assert meter.identify() == "beamctl,FSV emulator,0,1"
        for source.level_dbm in (-30.0, -50.5):
            assert meter.read_dbm() == pytest.approx(source.level_dbm)


@pytest.mark.parametrize("dress", ["blank lines", "echo and prompt", "headers"])
def test_decoration_before_a_block_is_passed_over(dress):
    with metering(decorated(instrument("pna", Source()), DRESSES[dress]), profile="pna", binary=True) as (
        meter,
        _,
    ):
        assert [meter.read_dbm(), meter.read_dbm()] == pytest.approx([-40, -40])


def test_an_unusual_prompt_and_line_end_have_keys():
    device = decorated(
        instrument("u2000", Source()), lambda line, reply: reply + b"|ready:" if reply else b""
    )
    with metering(device, profile="u2000", reply_end="|", prompt="ready:") as (meter, _):
        assert meter.read_dbm() == pytest.approx(-40)


@pytest.mark.parametrize("profile", ["fsv-marker", "fsv-channel-power", "x-series-marker"])
def test_an_overload_is_never_a_level(profile):
    with emulated(profile) as (meter, source, _):
        source.level_dbm = 20.0
        with pytest.raises(HardwareError, match="reports an overload"):
            meter.read_dbm()
        source.level_dbm = -55.0
        assert meter.read_dbm() == pytest.approx(-55)


def test_a_users_marker_profile_is_checked_for_overload_too(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'setup = ["INIT:CONT OFF", "FREQ:CENT {frequency_hz}"]\ntrigger = "INIT;*OPC?"\n'
        'peak_search = "CALC:MARK:MAX"\nfetch = "CALC:MARK:Y?"'
    )
    with (
        metering(instrument("fsv-marker", Source(20.0)), profile=path) as (meter, _),
        pytest.raises(HardwareError, match="reports an overload"),
    ):
        meter.read_dbm()


def test_an_instrument_without_the_overload_register_is_read_with_a_warning(tmp_path, caplog):
    profile = write_profile(tmp_path, 'setup = ["INIT:CONT OFF"]\noverload = {"STAT:QUES:POW?" = [0]}')
    with metering(instrument("u2000", Source()), profile=profile, timeout_s=1.2) as (meter, _):
        assert [meter.read_dbm(), meter.read_dbm()] == pytest.approx([-40, -40])
    assert caplog.text.count("does not answer `STAT:QUES:POW?`") == 1


def questioning(error, result):
    """A sensor whose first reading is `result`, with an error."""
    errors, results = deque(), Scripted(result, "-40")

    def answer(line):
        if line == "READ?" and (len(results.results) > 1 or "Overload" in error):
            errors.append(error)
        if line == "*ESR?":
            return str(16 * bool(errors))
        return errors.popleft() if errors and line == "SYST:ERR?" else results.answer(line)

    return wires.Scripted(answer)


@pytest.mark.parametrize("result", ["9.91E37", "-9.9E37", "-99.99"])
def test_a_sensor_below_its_zero_heard_nothing(tmp_path, result):
    device = questioning('-231,"Data questionable;CALC1 log error"', result)
    with metering(device, profile=write_profile(tmp_path)) as (meter, _):
        assert [meter.read_dbm(), meter.read_dbm()] == [None, -40]


def test_a_sensors_overload_has_the_same_code_and_is_a_fault(tmp_path):
    device = questioning('-231,"Data questionable;Input Overload"', "20")
    with (
        metering(device, profile=write_profile(tmp_path)) as (meter, _),
        pytest.raises(HardwareError, match="Input Overload"),
    ):
        meter.read_dbm()


@pytest.mark.parametrize("key", ["done_bit", "busy_bit"])
def test_a_bit_that_is_set_when_done(tmp_path, key):
    state = {"polls": 9, "sweeps": 0}

    def answer(line):
        if line == "INIT":
            state.update(polls=0, sweeps=state["sweeps"] + 1)
        state["polls"] += line == "OPER?"
        done = state["polls"] > 3
        return {"OPER?": str(256 * done), "READ?": str(-state["sweeps"] if done else 0)}.get(
            line, Scripted().answer(line.replace("READ?", ""))
        )

    profile = write_profile(tmp_path, f'trigger = "INIT"\npoll = "OPER?"\n{key} = 8')
    with metering(wires.Scripted(answer), profile=profile) as (meter, _):
        assert [meter.read_dbm() for _ in range(3)] == pytest.approx([-1, -2, -3])


@pytest.mark.parametrize("keys", [{"gap_s": 0.02}, {}])
def test_an_instrument_that_takes_one_command_from_each_packet(tmp_path, keys):
    device = Scripted("-40")
    receive = device.receive
    device.receive = lambda data: receive(b"".join(data.partition(b"\n")[:2]))
    profile = write_profile(tmp_path, 'setup = ["INIT:CONT OFF"]\ntrigger = "INIT"')
    with metering(device, profile=profile, timeout_s=1.5, **keys) as (meter, _):
        start = time.monotonic()
        assert meter.read_dbm() == -40
        assert time.monotonic() - start >= 3 * 0.02
