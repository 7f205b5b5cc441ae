import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.drivers.transports.board_protocol import frames
from beamctl.drivers.transports.board_protocol.frames import Frame
from beamctl.drivers.transports.board_protocol.messages import parse_greeting
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.adar1000 import Adar1000Emulator
from beamctl.sim_hw.emulators.aperture import Aperture
from beamctl.sim_hw.emulators.serial_board import SerialBoardEmulator
from tests.drivers.wires import SMALL

seeded = settings(derandomize=True, deadline=None, database=None)
any_frame = st.builds(Frame, st.integers(0, 255), st.integers(0, 255), st.binary(max_size=600))
HELLO = frames.encode(Frame(0, 1, b"abcd"))


@seeded
@given(any_frame)
def test_frames_survive_the_round_trip(frame):
    stuffed, rest = frames.encode(frame).split(b"\0")
    assert frames.decode(stuffed) == frame and rest == b""


@seeded
@given(any_frame, st.integers(0, 10**6), st.binary(max_size=4), st.integers(0, 4))
def test_damage_never_gives_another_frame(frame, place, inserted, removed):
    sent = frames.encode(frame)
    place %= len(sent)
    damaged = sent[:place] + inserted + sent[place + removed :]
    assert {frames.decode(piece) for piece in damaged.split(b"\0")} <= {None, frame}


@seeded
@given(st.binary(max_size=300))
def test_arbitrary_bytes_are_no_frame(data):
    assert frames.decode(data) is None


@seeded
@given(st.binary(max_size=40) | st.binary(min_size=13, max_size=40).map(b"\x01".__add__))
def test_a_greeting_is_usable_or_refused(data):
    try:
        greeting = parse_greeting(data)
    except ValueError:
        return
    assert 48 <= greeting.longest_payload <= 4096 and greeting.name.isprintable()


def test_a_newer_protocol_is_named():
    with pytest.raises(ValueError, match="version 2"):
        parse_greeting(b"\x02")


@pytest.mark.parametrize("emulator", [SerialBoardEmulator, Adar1000Emulator])
@seeded
@given(st.binary(max_size=100), st.integers(0, 12), st.binary(max_size=12))
def test_an_emulator_answers_each_sound_request_once_whatever_came_before(emulator, noise, command, payload):
    device = emulator(Aperture(SimBoard(SMALL)))
    *_, greeting, reply = device.receive(noise + b"\0" + HELLO + frames.encode(Frame(7, command, payload)))
    assert frames.decode(greeting[:-1]).payload.startswith(b"abcd")
    assert frames.decode(reply[:-1]).sequence == 7
    assert 0x80 <= frames.decode(reply[:-1]).code <= 0x85
