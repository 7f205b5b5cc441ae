import socket
import threading
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import serial
import serial.rfc2217

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.boards.serial_board import SerialBoard
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.protocols import BeamTable, Resettable, Switchable
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.aperture import Aperture
from beamctl.sim_hw.emulators.faults import Fault
from beamctl.sim_hw.emulators.serial_board import SerialBoardEmulator
from beamctl.sim_hw.emulators.server import Server
from tests.drivers.wires import LONG_TIMEOUT, SMALL, Witness, random_beams, same_beam, wired_board

RICH = ArraySpec(columns=3, rows=2, rf_chains=3, phase_bits=12, attenuator_bits=8, switches=True)
SUB_ARRAY = ArraySpec(columns=4, rows=2, wiring="sub-array", phase_bits=3, attenuator_bits=2)


@pytest.mark.parametrize(
    ("array", "tiles"),
    [(ArraySpec(), 1), (RICH, 1), (RICH, 4), (SUB_ARRAY, 1), (SUB_ARRAY, 2), (SUB_ARRAY, 8)],
)
def test_beams_arrive_whether_sent_or_stored(array, tiles):
    simulator, beams = SimBoard(array), random_beams(array, 4, fixed_drive=False)
    with wired_board("serial", simulator, tiles=tiles) as (board, *_):
        assert not board.fixed_drive
        assert all(isinstance(board, kind) for kind in (BeamTable, Resettable, Switchable))
        board.apply(beams[0])
        board.store(beams[1:])
        assert same_beam(simulator.words, beams[0])
        board.select(2)
        assert same_beam(simulator.words, beams[3])
        board.off()
        assert simulator.words is None


def test_a_board_without_digital_weights_says_so():
    with wired_board("serial", SimBoard(SMALL, fixed_drive=True), fixed_drive=False) as (board, _):
        assert board.fixed_drive


def test_a_port_map_may_cross_a_sub_arrays_chains():
    simulator, (words,) = SimBoard(SUB_ARRAY), random_beams(SUB_ARRAY, 1, fixed_drive=False)
    channels = np.random.default_rng(1).permutation(SUB_ARRAY.ports)
    with (
        Server(SerialBoardEmulator(Aperture(simulator, np.argsort(channels))), "pty") as server,
        closing(
            SerialBoard(SUB_ARRAY, address=server.address, port_map=channels.tolist(), **LONG_TIMEOUT)
        ) as board,
    ):
        board.apply(words)
    assert same_beam(simulator.words, words)


def test_nothing_heard_is_no_number():
    with wired_board("serial", SimBoard(SMALL, sensitivity_dbm=0)) as (board, _):
        assert board.read_dbm() is None


@pytest.mark.parametrize("driver", ["serial", "text", "adar1000"])
def test_the_sign_and_the_settling_time_apply(driver):
    simulator, (words,) = SimBoard(SMALL), random_beams(SMALL, 1)
    with wired_board(driver, simulator, phase_sign=-1, settle_s=0.1) as (board, _):
        start = time.monotonic()
        board.apply(words)
        assert time.monotonic() - start >= 0.1
    assert np.array_equal(simulator.words.phase, -words.phase % 32)


def test_a_table_that_the_board_holds_is_not_sent_again():
    array = ArraySpec()
    simulator, beams = SimBoard(array), random_beams(array, 8)
    with Server(SerialBoardEmulator(Aperture(simulator)), "pty") as server:
        carried = []
        for table in (beams, beams, beams[::-1]):
            before = server.bytes_carried
            with closing(SerialBoard(array, address=server.address, retry_s=30, **LONG_TIMEOUT)) as board:
                board.store(table)
                board.select(1)
            assert same_beam(simulator.words, table[1])
            carried.append(server.bytes_carried - before)
    assert carried[1] < 200 and min(carried[0], carried[2]) > 8 * 512


def test_a_reset_while_the_table_is_replaced_puts_back_the_selected_beam():
    beams = random_beams(SMALL, 6)
    with wired_board("serial", Witness(SMALL, beams), retry_s=0.05) as (board, server):
        board.store(beams[:3])
        board.select(1)
        assert board.read_dbm() == -1
        server.faults.cue(None, Fault.RESET)
        board.store(beams[3:])
        assert board.read_dbm() == -1
        board.select(1)
        assert board.read_dbm() == -4


def test_a_level_is_not_trusted_while_another_tile_has_reset():
    beams = random_beams(SMALL, 3)
    with wired_board("serial", Witness(SMALL, beams), tiles=2) as (board, _, second):
        board.apply(beams[2])
        second.emulator.reset()
        assert board.read_dbm() == -2


@pytest.mark.parametrize(("options", "exchanges"), [({}, 1), ({"settle_s": 0.01}, 2), ({"tiles": 2}, 2)])
def test_a_stored_beam_is_read_in_one_exchange_where_it_can_be(options, exchanges):
    beams = random_beams(SMALL, 3)
    with wired_board("serial", Witness(SMALL, beams), retry_s=30, **options) as (board, server, *_):
        board.store(beams)
        before = server.faults.counts.total()
        assert board.read_stored_dbm(2) == -2
        assert server.faults.counts.total() - before == exchanges


def test_indices_outside_the_table_are_refused():
    with wired_board("serial", SimBoard(SMALL)) as (board, _):
        board.store(random_beams(SMALL, 2))
        for index in (-1, 2):
            with pytest.raises(InputError, match="No beam is stored"):
                board.select(index)
        with pytest.raises(InputError, match="stores 1024 beams"):
            board.store(random_beams(SMALL, 1) * 1025)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"columns": 8}, "16 channels, and the array 32 ports"),
        ({"phase_bits": 6}, "phase_bits is 3 on the board and 6 here"),
        ({"rf_chains": 2}, "rf_chains is 4 on the board and 2 here"),
        ({"switches": True}, "switches is false on the board and true here"),
        ({"attenuator_step_db": 1}, "attenuator_step_db is 0.5 on the board"),
        ({"wiring": "fully-connected"}, "wiring is sub-array on the board"),
    ],
)
def test_the_greeting_is_checked_and_the_port_released(change, message):
    with Server(SerialBoardEmulator(Aperture(SimBoard(SUB_ARRAY))), "pty") as server:
        with pytest.raises(InputError, match=message):
            SerialBoard(SUB_ARRAY.model_copy(update=change), address=server.address, **LONG_TIMEOUT)
        SerialBoard(SUB_ARRAY, address=server.address, **LONG_TIMEOUT).close()


@pytest.mark.parametrize("address", ["", "http://127.0.0.1:1", "socket://127.0.0.1", ["COM3", "COM3"]])
def test_a_wrong_address_is_bad_input(address):
    with pytest.raises(InputError):
        SerialBoard(SMALL, address=address)


def test_a_missing_port_is_a_hardware_fault(tmp_path):
    with pytest.raises(HardwareError, match=r"cannot be reached .No such file"):
        SerialBoard(SMALL, address=str(tmp_path / "ttyUSB0"))


@contextmanager
def terminal_server(emulator):
    """pyserial's own RFC 2217 server, on loopback, in front of an emulator."""

    def serve():
        with listener.accept()[0] as connection:
            manager = serial.rfc2217.PortManager(
                serial.serial_for_url("loop://"), SimpleNamespace(write=connection.sendall)
            )
            while data := connection.recv(4096):
                for reply in emulator.receive(b"".join(manager.filter(data))):
                    connection.sendall(b"".join(manager.escape(reply)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"rfc2217://127.0.0.1:{listener.getsockname()[1]}"


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
def test_through_an_rfc2217_server():
    beams = random_beams(SMALL, 5)
    with (
        terminal_server(SerialBoardEmulator(Aperture(Witness(SMALL, beams)))) as address,
        closing(SerialBoard(SMALL, address=address, **LONG_TIMEOUT)) as board,
    ):
        board.apply(beams[4])
        assert board.read_dbm() == -4
