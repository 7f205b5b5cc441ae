import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.boards.text_board import TextBoard
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.protocols import Switchable
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.drivers.meters.text_meter import TextMeter
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.bench import BenchPlan, serve_bench
from beamctl.sim_hw.emulators.faults import Fault
from beamctl.sim_hw.emulators.server import Server
from tests.drivers.wires import (
    LONG_TIMEOUT,
    SMALL,
    Babbler,
    Scripted,
    Witness,
    random_beams,
    same_beam,
    wired_board,
)

PAIR = ArraySpec(columns=2, rows=1, polarizations=1, rf_chains=1, attenuator_bits=3, switches=True)
WORDS = Words(np.array([[1, 12]]), np.array([[0, 3]]), np.array([[True, False]]), fixed_digital(PAIR))
ONE_LINE = ["{phases} {attenuations} {enables}"]


@contextmanager
def talking(driver, device, **options):
    with (
        Server(device, "pty") as server,
        closing(driver(PAIR, address=server.address, **LONG_TIMEOUT | options)) as it,
    ):
        yield it


@pytest.mark.parametrize(
    ("options", "lines"),
    [
        (
            {"beam": ["SET {channel} {phase} {attenuation} {enabled}", "GO"], "setup": ["INIT"]},
            ["INIT", "SET 0 1 0 1", "SET 1 12 3 0", "GO"],
        ),
        (
            {"beam": ["C{channel:02}={phase_deg:g},{attenuation_db:.1f}", "{{{enables}}}"], "count_from": 1},
            ["C01=22.5,0.0", "C02=270,1.5", "{1,0}"],
        ),
        ({"beam": ["W {phases:02X} {attenuations} {enables}"], "separator": ""}, ["W 010C 03 10"]),
    ],
)
def test_transcripts(options, lines):
    device = Scripted(lambda line: "OK")
    with talking(TextBoard, device, **options) as board:
        board.apply(WORDS)
        assert not isinstance(board, Switchable)
    assert device.heard == lines


def test_echoes_blank_lines_and_log_messages_are_passed_over():
    device = Scripted(lambda line: f"{line}\r\n\r\n# debug\r\n{'-41.5' if line == 'R' else 'done 1'}\r")
    with talking(TextBoard, device, beam=ONE_LINE, ack="done *", ignore=["#*"], read="R") as board:
        board.apply(WORDS)
        assert board.read_dbm() == -41.5


def test_a_board_that_acknowledges_nothing():
    device = Scripted(lambda line: "-3" if line == "R" else None)
    with talking(TextBoard, device, beam=ONE_LINE, ack="", read="R") as board:
        board.apply(WORDS)
        assert board.read_dbm() == -3
    assert device.heard == ["1,12 0,3 1,0", "R"]


def test_an_unacknowledged_beam_has_left_the_port_when_apply_returns():
    with talking(TextBoard, Scripted(lambda line: None), beam=ONE_LINE, ack="", baud=1200) as board:
        start = time.monotonic()
        board.apply(WORDS)
        assert time.monotonic() - start >= len("1,12 0,3 1,0\n") * 10 / 1200


def test_an_unacknowledged_beam_is_followed_by_the_hello():
    device = Scripted(lambda line: "me" if line == "ID" else None)
    with talking(TextBoard, device, beam=ONE_LINE, ack="", hello="ID", hello_reply="me") as board:
        board.apply(WORDS)
        assert device.heard[-2:] == ["1,12 0,3 1,0", "ID"]


def test_a_refused_command_is_quoted():
    with (
        talking(TextBoard, Scripted(lambda line: "ERR 7"), beam=ONE_LINE) as board,
        pytest.raises(HardwareError, match="answered '1,12 0,3 1,0' with 'ERR 7'"),
    ):
        board.apply(WORDS)


@pytest.mark.parametrize(
    ("beam", "message"),
    [
        (["GO"], "never sends the phase"),
        (["{phases} {enables}"], "never sends the attenuation"),
        (["{phases} {attenuations}"], "never sends the enabled"),
        ([*ONE_LINE, "{phse}"], "there is no {phse}"),
        ([*ONE_LINE, "{phase.real}"], "there is no"),
        ([*ONE_LINE, "{phase"], "literal brace"),
        ([*ONE_LINE, "{phase_deg:02X}"], "Use a format"),
    ],
)
def test_wrong_templates_are_refused_before_the_port_is_opened(tmp_path, beam, message):
    with pytest.raises(InputError, match=message):
        TextBoard(PAIR, address=str(tmp_path / "absent"), beam=beam)


def test_one_command_for_each_channel_and_its_index_base():
    simulator, (words,) = SimBoard(SMALL), random_beams(SMALL, 1)
    commands = ["PHASE {channel} {phase}", "LATCH"]
    with wired_board("text", simulator, beam=commands, count_from=1) as (board, _):
        board.apply(words)
        assert same_beam(simulator.words, words)
        board.off()
    with (
        wired_board("text", simulator, beam=commands) as (board, _),
        pytest.raises(HardwareError, match="ERROR"),
    ):
        board.apply(words)
    assert simulator.words is None


@pytest.mark.parametrize("wire", ["loopback", "pty"])
def test_a_board_over_visa_survives_a_reset(wire):
    array = ArraySpec(columns=2, rows=2, rf_chains=2, attenuator_bits=2, switches=True)
    beams = random_beams(array, 3)
    with serve_bench(Witness(array, beams), BenchPlan("text", wire=wire)) as bench:
        (server,) = bench.servers
        keys = bench.board | {"address": server.visa_address, **LONG_TIMEOUT}
        del keys["driver"]
        with closing(TextBoard(array, **keys)) as board:
            assert board.identify() == "beamctl emulated text board"
            board.apply(beams[2])
            server.faults.cue(Fault.RESET)
            assert board.read_dbm() == -2


def test_counts_are_scaled_and_averaged_in_power():
    replies = iter(["20", "none", "40", "none", "none", "none"])
    options = {"read": "R", "silent_reply": "none", "scale_db": 0.5, "offset_dbm": -70, "averages": 3}
    with talking(TextMeter, Scripted(lambda line: next(replies)), **options) as meter:
        assert meter.read_dbm() == pytest.approx(10 * np.log10((1e-6 + 1e-5) / 2))
        assert meter.read_dbm() is None


def test_a_radio_that_restarts_is_set_up_again():
    replies = iter(["OK", "BOOT", "OK", "-50"])
    device = Scripted(lambda line: next(replies))
    with talking(TextMeter, device, read="R", setup=["TUNE"], banner="BOOT", timeout_s=1) as meter:
        assert meter.read_dbm() == -50
    assert device.heard == ["TUNE", "R", "TUNE", "R"]


def test_a_stream_that_never_fits_is_quoted():
    with (
        talking(TextMeter, Babbler(b"rssi=-40\n" * 3), timeout_s=1) as meter,
        pytest.raises(HardwareError, match=r"printed 'rssi=-40', which does not fit '{level}'"),
    ):
        meter.read_dbm()
