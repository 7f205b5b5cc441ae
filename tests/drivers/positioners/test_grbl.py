"""Interrupted patterns on a stand-in for GRBL 1.1, which counts steps from wherever it was last reset."""

import re
import socketserver
import threading
from contextlib import closing, suppress

import pytest

from beamctl import ArraySpec, HardwareError, open_bench
from beamctl.controller.config.file import load_config
from beamctl.drivers.positioners.text_positioner import TextPositioner
from tests.support import run, write_config

LINE = {"columns": 8, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
CHAMBER = {"channel": "chamber", "snr_db": 40}
KEYS = {
    "ack": "ok",
    "move": "$J=G90 G53 X{azimuth:.2f} F600",
    "position": "?",
    "position_reply": "<*|MPos:{azimuth},*",
    "motion": "?",
    "still_reply": "<Idle|*",
    "bare_queries": True,
    "stop": r"\x85",
    "timeout_s": 20,
}


class Grbl(socketserver.BaseRequestHandler):
    """The server holds the state. Its `mishaps` are keyed by the goal that brings them on, once."""

    def handle(self):
        state, line = self.server, b""
        if state.resets_on_connecting:
            self.reset()
        with suppress(OSError):
            while byte := self.request.recv(1):
                state.heard += byte
                if byte == b"?":
                    self.say(f"<Idle|MPos:{state.shaft - state.origin:.3f},0.000,0.000>")
                elif byte == b"!":
                    state.is_held = True
                elif byte == b"\n" and not state.is_held:
                    self.obey(line.decode("ascii", "replace"))
                    line = b""
                elif byte != b"\x85":
                    line += byte

    def obey(self, line):
        state = self.server
        if not (jog := re.search(r"X(\S+)", line)):
            self.say("[VER:1.1h]" if line == "$I" else "ok")
        elif mishap := state.mishaps.pop(float(jog[1]), None):
            mishap(self)
        else:
            state.shaft = state.origin + float(jog[1])
            state.stops.append(state.shaft)
            self.say("ok")

    def reset(self):
        self.server.origin, self.server.is_held = self.server.shaft, False
        self.say("Grbl 1.1h ['$' for help]")

    def refuse(self):
        self.say("error:9")

    def hang_up(self):
        raise ConnectionError

    def say(self, text):
        self.request.sendall(f"{text}\r\n".encode())


@pytest.fixture
def grbl():
    with socketserver.TCPServer(("127.0.0.1", 0), Grbl) as server:
        vars(server).update(shaft=0, origin=0, is_held=False, resets_on_connecting=True)
        vars(server).update(heard=b"", stops=[], mishaps={})
        server.keys = KEYS | {"address": f"socket://127.0.0.1:{server.server_address[1]}"}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def pattern(grbl, keys=None, **arguments):
    positioner = {"driver": "text", **grbl.keys, **(keys or {})}
    with open_bench({"array": LINE, "board": CHAMBER, "positioner": positioner}) as bench:
        return bench.pattern(azimuth_deg=(-90, 90), step_deg=30, **arguments)


@pytest.mark.slow
def test_no_command_moves_a_table_whose_zero_was_lost_until_the_user_has_checked_it(grbl, tmp_path):
    grbl.mishaps[-30], out = Grbl.refuse, tmp_path / "out.csv"
    with pytest.raises(HardwareError, match="error:9"):
        pattern(grbl, out=out)
    for arguments in ({"out": out}, {"out": out, "restart": True}, {}):
        with pytest.raises(HardwareError, match="lost its zero"):
            pattern(grbl, **arguments)
    assert grbl.stops[-1] == -60
    grbl.shaft = 0
    assert pattern(grbl, out=out, trust_position=True)["resumed"] == 2
    assert (min(grbl.stops), max(grbl.stops), grbl.shaft) == (-90, 90, 0)
    assert pattern(grbl)["resumed"] == 0, "a finished run needs no trust"


def test_the_command_line_names_the_flag_and_takes_it(grbl, tmp_path):
    grbl.mishaps[-30] = Grbl.refuse
    write_config(tmp_path / "b.toml", array=LINE, board=CHAMBER, positioner={"driver": "text", **grbl.keys})
    command = ("pattern", "-c", "b.toml", "--step", "30", "--out", "cut.txt")
    run(*command, status=3, cwd=tmp_path)
    assert "--trust-position" in run(*command, status=3, cwd=tmp_path).stderr
    grbl.shaft = 0
    run(*command, "--trust-position", cwd=tmp_path)
    assert max(map(abs, grbl.stops)) == 90


@pytest.mark.parametrize("mishap", [Grbl.reset, Grbl.hang_up])
def test_a_move_is_not_repeated_after_a_reset(grbl, mishap):
    grbl.mishaps[-60] = mishap
    with pytest.raises(HardwareError, match="lost its zero"):
        pattern(grbl, {"hello": "$I", "hello_reply": "[VER:*"})
    assert grbl.stops[-1] == -90


def test_a_move_is_repeated_after_a_hang_up_that_kept_the_zero(grbl):
    grbl.mishaps[-60], grbl.resets_on_connecting = Grbl.hang_up, False
    pattern(grbl, {"hello": "$I", "hello_reply": "[VER:*"})
    assert grbl.stops == [0, -90, -60, -30, 0, 30, 60, 90, 0]


def test_a_stop_by_feed_hold_does_not_leave_a_jogged_table_suspended(grbl, tmp_path):
    grbl.mishaps[-30], grbl.resets_on_connecting = Grbl.refuse, False
    with pytest.raises(HardwareError, match="error:9"):
        pattern(grbl, {"stop": "!"}, out=tmp_path / "out.csv")
    assert pattern(grbl, {"stop": "!"}, out=tmp_path / "out.csv")["resumed"] == 2
    assert b"\x85" in grbl.heard


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        (r"'\x85'", b"\x85"),
        (r'"\u0085"', b"\x85"),
        (r"['\x02S\xFF', 'M5']", b"\x02S\xffM5\n"),
        ('"!"', b"!\n"),
    ],
)
def test_a_stop_may_be_raw_bytes(grbl, tmp_path, typed, sent):
    (tmp_path / "b.toml").write_text(f"[positioner]\nstop = {typed}\n")
    keys = grbl.keys | load_config(tmp_path / "b.toml").positioner.options | {"move": "G0 X{azimuth}"}
    with closing(TextPositioner(ArraySpec(), **keys | {"timeout_s": 0.5})) as driver:
        driver.stop()
        driver.position_deg()
    assert grbl.heard == sent + b"?"
