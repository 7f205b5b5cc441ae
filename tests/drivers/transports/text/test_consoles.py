"""Shells, modems and radios as they talk: no decoration is a fault, and none is a level."""

import time
from contextlib import closing, contextmanager
from itertools import count

import pytest
import serial

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.boards.text_board import TextBoard
from beamctl.drivers.meters.text_meter import TextMeter
from beamctl.drivers.transports.decoration import plain
from beamctl.drivers.transports.serial_port import SerialPort
from beamctl.drivers.transports.text.conversation import Conversation
from beamctl.drivers.transports.text.options import ConversationOptions
from beamctl.sim_hw.emulators.server import Server
from tests.drivers.wires import SMALL, Scripted, random_beams

(WORDS,) = random_beams(SMALL, 1)


class Console(Scripted):
    """Prints `script` for each line, with the line and a falling level filled in. It pauses at each |."""

    def __init__(self, script):
        super().__init__(lambda line: script.format(line=line, level=next(levels)).encode("latin-1"))
        levels = count(-41, -1)
        self.pieces_left = 0

    def receive(self, data):
        for reply in super().receive(data):
            pieces = reply.split(b"|")
            for place, piece in enumerate(pieces):
                time.sleep(0.004 * bool(place))
                self.pieces_left = len(pieces) - place - 1
                yield piece


@contextmanager
def talking(driver, device, visa=False, **keys):
    with Server(device, "pty") as server:
        address = server.visa_address if visa else server.address
        with closing(driver(SMALL, address=address, **{"timeout_s": 10} | keys)) as it:
            yield it


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (b"\x1b[1;32m-4\x1b[0m7\x1b[K", "-47"),
        (b"\x1b]0;title\x07\x1b[?2004l-47", "-47"),
        (b"\xff\xfd\x18\xff\xfa\x18\x01\xff\xf0-47", "-47"),
        (b"\xfe\x00\x02-4\x117\x03", "-47"),
        (b"-48\x087", "-47"),
        ("\ufeff−47".encode(), "-47"),
        (b"12\x1b[8C47", "12 47"),
        (b"-\x147.5", "-\ufffd7.5"),
    ],
)
def test_a_line_reads_as_a_terminal_shows_it(data, text):
    assert plain(data) == text


@pytest.mark.parametrize(
    ("script", "keys"),
    [
        ("{level}\r", {}),
        ("{level};", {"reply_end": ";"}),
        ("\r\n\x00{level}\r\x00\n\n", {}),
        ("{level}\r\n|> ", {}),
        ("> {level}\r\n> ", {}),
        ("cmd:{level}\r\n", {"prompt": "cmd:"}),
        ("{line}\r\n\x1b[32m{level}\x1b[m\r\n|\x1b[32muart:~$ \x1b[m", {"ignore": ["uart:~$*"]}),
        (
            "Station 1\n\ttx failed:\t3\n\tsignal: {level} dBm\n|\tavg: -9 dBm\n",
            {"level_reply": "signal: {level} dBm"},
        ),
        ("{level}\n|tx failed: 3\n# ", {"prompt": "#"}),
        ("-9\n|{level}\n|-8\n", {"level_line": 2}),
        ("# temperature 45\nat {level}\n", {"level_reply": "* {level}", "ignore": ["#*"]}),
        ("error in log\nRSSI {level}\n", {"level_reply": "RSSI {level}", "ignore": ["*"]}),
    ],
)
@pytest.mark.parametrize("visa", [False, True], ids=["pyserial", "visa"])
def test_each_query_gets_its_own_level(script, keys, visa):
    with talking(TextMeter, Console(script), visa, read="rssi", **keys) as meter:
        assert [meter.read_dbm() for _ in range(3)] == [-41, -42, -43]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (">{level}\n", "'>-41', which does not fit"),
        ("Overload\n{level}\n", "'Overload', which does not fit"),
        ("{level}\n-9\n", "both '-41' and '-9'"),
        ("{level};", "'-41;' with no line end"),
    ],
)
def test_a_doubtful_reply_is_refused_and_shown(script, message):
    with (
        talking(TextMeter, Console(script), read="rssi", timeout_s=0.7) as meter,
        pytest.raises(HardwareError, match=message),
    ):
        meter.read_dbm()


def test_a_stream_with_repeated_headers():
    device = Scripted(None)
    device.receive = lambda data: [b"time,rssi\r\n----,----\r\n12,-47\r\n"]
    with talking(TextMeter, device, level_reply="*,{level}", averages=2) as meter:
        assert meter.read_dbm() == pytest.approx(-47)


@pytest.mark.parametrize(
    ("reply", "keys", "level_dbm"),
    [
        ("3C", {"level_reply": "{level:x}", "scale_db": -1}, -60),
        ("reg 0x1e = 0xB5", {"level_reply": "*= {level:X}", "signed_bits": 8}, -75),
        ("-47,5 dBm", {"level_reply": "{level:,} dBm"}, -47.5),
        ("127", {"silent_reply": "127"}, None),
        ("85", {"level_range_dbm": [0, 100]}, 85),
    ],
)
def test_ways_of_writing_a_level(reply, keys, level_dbm):
    with talking(TextMeter, Scripted(lambda line: reply), read="?", **keys) as meter:
        assert meter.read_dbm() == level_dbm


@pytest.mark.parametrize(("replies", "is_true"), [("-60 0", False), ("0 -60", False), ("-5 -60 0", True)])
def test_a_zero_among_weak_levels_is_not_the_best_beam(replies, is_true):
    unsent = replies.split()
    with talking(TextMeter, Scripted(lambda line: unsent.pop(0)), read="?") as meter:
        if is_true:
            assert [meter.read_dbm() for _ in range(3)] == [-5, -60, 0]
        else:
            with pytest.raises(HardwareError, match=r"gave '0'.*silent_reply"):
                meter.read_dbm(), meter.read_dbm()


@pytest.mark.parametrize(
    ("script", "keys"),
    [
        ("{line}\r\n|ch> ", {"ack": "ch>"}),
        ("{line}\r\n|working\r\n|\x1b[1mready: \x1b[m", {"prompt": "ready:"}),
        ("|root@node1:~# ", {"ack": "root@*#"}),
        ("{line}\r\n|<OK>\r\n", {"ack": "<OK>"}),
        ("[12.5] loaded, 0 errors\r\n|OK\r\n", {}),
        ("|OK\r\n", {"ignore": ["OK"], "setup": ["ATE0"]}),
    ],
)
def test_a_beam_is_applied_only_once_the_board_says_so(script, keys):
    device = Console(script)
    with talking(TextBoard, device, beam="beam {phases}", **keys) as board:
        for done in range(1, 4):
            board.apply(WORDS)
            assert device.pieces_left == 0 and len(device.heard) == done + len(keys.get("setup", []))


@pytest.mark.parametrize("complaint", ["beam?", "sh: beam: not found", "usage: beam LIST"])
def test_a_prompt_after_a_complaint_is_no_acknowledgement(complaint):
    with (
        talking(TextBoard, Console(complaint + "\r\nch> "), beam="beam {phases}", prompt="ch>") as board,
        pytest.raises(HardwareError, match=complaint),
    ):
        board.apply(WORDS)


def test_the_ok_after_a_modems_level_does_not_acknowledge_the_next_beam():
    device = Console("+CSQ: {level}\r\n|OK\r\n")
    with talking(
        TextBoard, device, beam="AT+B={phases}", read="AT+CSQ", level_reply="+CSQ: {level}"
    ) as board:
        board.read_dbm()
        time.sleep(0.3)
        for _ in range(4):
            board.apply(WORDS)
            assert device.pieces_left == 0
            board.read_dbm()


@pytest.mark.parametrize("keys", [{"gap_s": 0.02}, {"settle_s": 0.16}])
def test_a_board_that_never_answers_gets_a_pause_between_commands(monkeypatch, keys):
    times, write = [], SerialPort.write
    monkeypatch.setattr(SerialPort, "write", lambda *given: times.append(time.monotonic()) or write(*given))
    with talking(TextBoard, Scripted(lambda line: None), beam="P {channel} {phase}", ack="", **keys) as board:
        board.apply(WORDS)
    assert len(times) == 8 and min(map(float.__sub__, times[1:], times)) >= 0.02


def test_parity_and_data_bits_reach_the_port(monkeypatch):
    asked, open_port = [], serial.serial_for_url

    def without_framing(address, baud, *framing, **keys):
        """A pty has no parity."""
        asked.append(framing)
        return open_port(address, baud, **keys)

    monkeypatch.setattr(serial, "serial_for_url", without_framing)
    even = bytes(byte | 0x80 * (byte.bit_count() % 2) for byte in b"-47\r\n")
    with talking(TextMeter, Scripted(lambda line: even), read="?", data_bits=7, parity="even") as meter:
        assert meter.read_dbm() == -47
    assert asked == [(7, "E", 1)]


def test_a_fixed_beam_is_selected_by_its_index():
    device = Scripted(lambda line: "OK")
    with talking(TextBoard, device, select=["BEAM {index:02X}", "GO"]) as board:
        board.select(43)
        with pytest.raises(InputError, match="only selects fixed beams"):
            board.apply(WORDS)
    assert device.heard == ["BEAM 2B", "GO"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "board.beam is needed"),
        ({"select": "GO"}, "never sends the index"),
        ({"select": "{i}"}, "Use index"),
    ],
)
def test_a_board_needs_a_command_for_its_beams(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        TextBoard(SMALL, address=str(tmp_path / "absent"), **keys)


def test_a_bare_query_has_no_line_end():
    device = Scripted(None)
    device.receive = lambda data: [b"ok\r\n<Idle>\r\n"] * (data == b"?")
    with (
        Server(device, "pty") as server,
        closing(Conversation(ConversationOptions(address=server.address))) as it,
    ):
        assert it.ask("?", "<*>", bare=True) == "<Idle>"


def test_a_stop_goes_out_although_a_reply_is_owed():
    device = Scripted(lambda line: None)
    with Server(device, "pty") as server:
        with closing(Conversation(ConversationOptions(address=server.address, timeout_s=0.1))) as it:
            with pytest.raises(HardwareError):
                it.tell(["GO"])
            it.interrupt(["STOP"])
        while len(device.heard) < 2:
            time.sleep(0.01)
    assert device.heard == ["GO", "STOP"]
