"""The faults that drivers of this kind are known to have had, and a long run of random ones."""

import time
from contextlib import closing

import numpy as np
import pytest

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.boards.serial_board import SerialBoard
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words
from beamctl.drivers.meters.text_meter import TextMeter
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators import framed
from beamctl.sim_hw.emulators.aperture import Aperture
from beamctl.sim_hw.emulators.faults import Fault, Faults
from beamctl.sim_hw.emulators.serial_board import SerialBoardEmulator
from beamctl.sim_hw.emulators.server import Server
from beamctl.sim_hw.emulators.text import RadioEmulator
from tests.drivers.wires import (
    DRIVERS,
    LONG_TIMEOUT,
    SMALL,
    Babbler,
    Scripted,
    Witness,
    random_beams,
    wired_board,
)

BEAMS = random_beams(SMALL, 8)
QUICK = {"serial": {"retry_s": 0.01}, "adar1000": {"retry_s": 0.01}, "text": {"timeout_s": 2}}
every_board = pytest.mark.parametrize("driver", DRIVERS)


@pytest.mark.slow
@pytest.mark.parametrize(("driver", "options"), [("serial", {}), ("adar1000", {"beam_ram": True})])
def test_ten_thousand_exchanges_with_5_percent_faults(driver, options):
    # A beam for the serial board takes two frames here, so that there is a partial one to latch.
    array = SMALL if driver == "adar1000" else ArraySpec(phase_bits=8)
    beams, rng = random_beams(array, 60), np.random.default_rng(0)
    witness = Witness(array, beams)
    with wired_board(driver, witness, **QUICK[driver], **options) as (board, server):
        board.store(beams[:6])
        server.faults = Faults(0.05, delay_s=0.025, seed=1)
        while server.faults.counts.total() < 10_000:
            number = int(rng.integers(6) if rng.random() < 0.5 else rng.integers(60))
            if number < 3 and driver == "serial":
                assert board.read_stored_dbm(number) == -number
            elif number < 6:
                board.select(number)
            else:
                board.apply(beams[number])
            assert board.read_dbm() == -number
    assert witness.played == {None, *range(60)}
    assert witness.readings > 1500
    assert all(server.faults.counts[fault] > 40 for fault in Fault)


def test_a_sweep_that_runs_a_beam_ahead_credits_each_level_to_its_own_beam():
    witness = Witness(SMALL, BEAMS)
    with wired_board("serial", witness, retry_s=0.01) as (board, server):
        board.store(BEAMS)
        server.faults = Faults(0.1, delay_s=0.025, seed=2)
        for _ in range(30):
            assert list(board.sweep_stored_dbm(8)) == [-number for number in range(8)]
        assert all(server.faults.counts[fault] for fault in Fault)
        server.faults = Faults()
        with closing(board.sweep_stored_dbm(8)) as levels:
            next(levels)
        board.store(BEAMS[::-1])
        assert board.read_stored_dbm(1) == -6


@every_board
def test_each_port_reaches_its_own_channel(driver):
    simulator, channels = SimBoard(SMALL), [3, 0, 7, 1, 6, 2, 5, 4]
    words = Words(3 * np.arange(1, 9)[None], *list(vars(BEAMS[0]).values())[1:])
    with wired_board(driver, simulator, port_map=channels) as (board, _):
        board.apply(words)
    assert simulator.words.phase[0].tolist() == [6, 12, 18, 3, 24, 21, 15, 9]


@every_board
def test_a_map_that_names_a_channel_twice_is_rejected(driver):
    with (
        pytest.raises(InputError, match="port_map"),
        wired_board(driver, SimBoard(SMALL), port_map=[0, 0, 2, 3, 4, 5, 6, 7]),
    ):
        pass


def test_a_failed_spi_write_raises_and_the_array_is_rewritten():
    def fail(select, data):
        raise framed.Refusal(framed.FAILED)

    with wired_board("adar1000", Witness(SMALL, BEAMS)) as (board, server):
        board.apply(BEAMS[1])
        server.emulator.transact = fail
        with pytest.raises(HardwareError, match="refused SPI"):
            board.apply(BEAMS[2])
        del server.emulator.transact
        assert board.has_reset()
        assert board.read_dbm() == -2


@every_board
def test_a_late_reply_does_not_answer_the_next_query(driver):
    with wired_board(driver, Witness(SMALL, BEAMS), **QUICK[driver]) as (board, server):
        server.faults.delay_s = 2.05 if driver == "text" else 0.1
        for number in (1, 2, 3):
            board.apply(BEAMS[number])
            server.faults.cue(Fault.DELAY if number == 1 else None)
            assert board.read_dbm() == -number


@pytest.mark.slow
def test_without_a_hello_a_late_level_is_an_error_and_then_passed_over():
    levels = iter(["-1", "-2"])
    with (
        Server(Scripted(lambda line: next(levels)), "pty", Faults(delay_s=3)) as server,
        closing(TextMeter(SMALL, address=server.address, read="?", timeout_s=2)) as meter,
    ):
        server.faults.cue(Fault.DELAY)
        with pytest.raises(HardwareError, match="no whole reply"):
            meter.read_dbm()
        assert meter.read_dbm() == -2


def test_a_repeated_request_is_acted_on_once():
    witness = Witness(SMALL, BEAMS)
    with wired_board("serial", witness, retry_s=0.01) as (board, server):
        server.faults.cue(Fault.DROP, Fault.CORRUPT, Fault.CUT)
        board.read_dbm()
    assert witness.readings == 1


@pytest.mark.parametrize(
    "reply", ["9.9e37", "-9.9e+37", "1e999", "127", "99", "-999", "nan", "ERROR 3", "-47,5", "-4\x147"]
)
def test_a_non_reading_is_never_a_number(reply):
    with (
        Server(Scripted(lambda line: reply), "pty") as server,
        closing(TextMeter(SMALL, address=server.address, read="?", timeout_s=0.7)) as meter,
        pytest.raises(HardwareError, match=r"no level|does not fit"),
    ):
        meter.read_dbm()


def test_a_line_cut_short_is_not_read():
    with (
        Server(Scripted(lambda line: b"-4"), "pty") as server,
        closing(TextMeter(SMALL, address=server.address, read="?", timeout_s=0.2)) as meter,
        pytest.raises(HardwareError, match="no whole reply"),
    ):
        meter.read_dbm()


@pytest.mark.timeout(60)
@pytest.mark.parametrize("noise", [b"7" * 3000, b"\n" * 300, b"\x01\x02\0" * 300])
def test_a_babbling_port_times_out(noise):
    with Server(Babbler(noise), "pty") as server:
        with pytest.raises(HardwareError, match=r"no valid reply within 0.2 s"):
            SerialBoard(SMALL, address=server.address, timeout_s=0.2)
        with (
            closing(TextMeter(SMALL, address=server.address, read="?", timeout_s=0.2)) as meter,
            pytest.raises(HardwareError, match=r"no whole reply within 0.2 s"),
        ):
            meter.read_dbm()


def test_the_end_of_an_overlong_line_is_not_a_reply():
    with (
        Server(Scripted(lambda line: "x" * 5000 + " -40"), "pty") as server,
        closing(
            TextMeter(SMALL, address=server.address, read="?", level_reply="* {level}", timeout_s=1)
        ) as meter,
        pytest.raises(HardwareError, match="does not fit"),
    ):
        meter.read_dbm()


def test_the_greeting_is_retried_while_a_board_boots():
    with Server(SerialBoardEmulator(Aperture(SimBoard(SMALL))), "pty") as server:
        server.faults.cue(Fault.RESET, Fault.DROP, Fault.DROP)
        with closing(SerialBoard(SMALL, address=server.address, retry_s=0.02, **LONG_TIMEOUT)) as board:
            assert board.identify() == "beamctl emulated board (8 channels)"


@every_board
@pytest.mark.parametrize("wire", ["pty", "loopback"])
@pytest.mark.parametrize("fault", [Fault.RESET, Fault.HANG_UP])
def test_after_a_reset_or_a_hang_up_the_beam_is_reloaded_before_it_is_read(driver, wire, fault):
    with wired_board(driver, Witness(SMALL, BEAMS), wire, **QUICK[driver]) as (board, server):
        board.apply(BEAMS[5])
        server.faults.cue(fault)
        assert board.read_dbm() == -5


@every_board
def test_a_reset_is_reported_until_a_beam_is_applied(driver):
    with wired_board(driver, SimBoard(SMALL)) as (board, server):
        board.apply(BEAMS[0])
        assert not board.has_reset()
        server.emulator.reset()
        assert board.has_reset() and board.has_reset()
        board.apply(BEAMS[0])
        assert not board.has_reset()


@every_board
def test_a_reset_that_a_separate_meter_may_have_read_through_is_an_error(driver):
    witness = Witness(SMALL, BEAMS)
    with wired_board(driver, witness) as (board, server):
        board.apply(BEAMS[1])
        server.emulator.reset()
        with pytest.raises(HardwareError, match="last reading may not be of its beam"):
            board.apply(BEAMS[2])
        board.apply(BEAMS[3])
    assert witness.read_dbm() == -3


def test_levels_printed_before_the_beam_changed_are_skipped():
    witness = Witness(SMALL, BEAMS)
    with (
        Server(RadioEmulator(witness, streaming=True), "pty") as server,
        closing(
            TextMeter(SMALL, address=server.address, level_reply="RSSI {level} dBm", **LONG_TIMEOUT)
        ) as meter,
    ):
        for number, words in enumerate(BEAMS[:3]):
            time.sleep(0.15)
            witness.apply(words)
            assert meter.read_dbm() == -number


@pytest.mark.parametrize("driver", ["serial", "adar1000"])
def test_a_board_that_dies_gets_one_timeout_and_not_two(driver):
    with wired_board(driver, SimBoard(SMALL), timeout_s=1, retry_s=0.1) as (board, server):
        server.faults = Faults(1.0, [Fault.DROP])
        for _ in range(2):
            with pytest.raises(HardwareError, match="no valid reply within 1 s"):
                board.apply(BEAMS[0])
    assert server.faults.counts[Fault.DROP] <= 10 + 2


def test_a_board_that_always_resets_is_given_up():
    with wired_board("serial", SimBoard(SMALL), retry_s=0.01) as (board, server):
        server.emulator._handlers[framed.LATCH] = lambda payload: server.faults.cue(Fault.RESET) or b""
        with pytest.raises(HardwareError, match=r"has reset. Check its power supply"):
            board.apply(BEAMS[0])
