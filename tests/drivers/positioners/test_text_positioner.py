"""Against stand-ins, on loopback, for a GRBL controller and for a table with ETS-Lindgren's commands."""

import re
import socket
import threading
from contextlib import closing, contextmanager, suppress

import pytest

from beamctl import ArraySpec, HardwareError, InputError, open_bench
from beamctl.drivers.positioners.text_positioner import TextPositioner

LINE = {"columns": 8, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
GRBL = {
    "ack": "ok",
    "move": "$J=G90 G53 X{azimuth:.2f} Y{elevation:.2f} F600",
    "position": "?",
    "position_reply": "<*|MPos:{azimuth},{elevation},*",
    "motion": "?",
    "still_reply": "<Idle|*",
    "bare_queries": True,
    "stop": "!",
}
ETS = {"line_end": "\r", "ack": "", "move": "SK {azimuth:.1f}", "position": "CP?", "stop": "ST"}


class Table:
    """It covers up to 4° on each axis between two queries."""

    def __init__(self):
        self.at, self.goal, self.heard, self.mute = [0.0, 0.0], [0.0, 0.0], [], False

    def answer(self, command):
        self.heard.append(command)
        if command in ("?", "CP?") and not self.mute:
            self.at = [at + max(-4, min(4, goal - at)) for at, goal in zip(self.at, self.goal, strict=True)]
            state = "Idle" if self.at == self.goal else "Jog"
            status = f"<{state}|MPos:{self.at[0]:.3f},{self.at[1]:.3f},7.000|FS:0,0>\r\n"
            return status if command == "?" else f"{self.at[0]:.1f}\r"
        if jog := re.fullmatch(r"\$J=G90 G53 X(\S+) Y(\S+) F600", command):
            self.goal = [float(jog[1]), float(jog[2])]
            return "ok\r\n"
        if command.startswith("SK "):
            self.goal[0] = float(command[3:])
        return ""


@contextmanager
def served(table):
    def serve():
        with suppress(OSError), server.accept()[0] as connection:
            pending = ""
            while letter := connection.recv(1).decode():
                pending += letter
                if letter in "\r\n" or pending == "?":
                    connection.sendall(table.answer(pending.strip()).encode())
                    pending = ""

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        thread = threading.Thread(target=serve)
        thread.start()
        yield f"socket://127.0.0.1:{server.getsockname()[1]}"
        thread.join()


@pytest.mark.parametrize(("dialect", "tilt_deg"), [(GRBL, -6), (ETS, 0)])
def test_a_pattern_is_read_only_where_the_table_has_arrived(dialect, tilt_deg):
    with served(table := Table()) as address:
        positioner = {"driver": "text", "address": address, **dialect}
        with open_bench(
            {"array": LINE, "board": {"channel": "chamber", "snr_db": 40}, "positioner": positioner}
        ) as bench:
            (beam,) = bench.pattern(azimuth_deg=(-10, 10), elevation_deg=-tilt_deg, step_deg=10)["beams"]
    assert beam["points"]["azimuth_deg"] == [-10, 0, 10] and set(beam["points"]["elevation_deg"]) == {
        -tilt_deg
    }
    assert beam["measured"]["azimuth_deg"] == pytest.approx(0, abs=0.5)
    assert ("$J=G90 G53 X10.00 Y-6.00 F600" if tilt_deg else "SK 10.0") in table.heard and table.at == [0, 0]


def test_a_table_that_has_stopped_answering_is_still_told_to_stop():
    with (
        served(table := Table()) as address,
        closing(TextPositioner(ArraySpec(), address=address, timeout_s=0.2, **ETS)) as driver,
    ):
        table.mute = True
        with pytest.raises(HardwareError, match="no whole reply"):
            driver.position_deg()
        driver.stop()
    assert table.heard[-1] == "ST"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"move": "SK {az}"}, "not a template"),
        ({"move": "SK 10"}, "needs a command with"),
        ({"move": "GO {azimuth} {elevation}"}, "position_reply must hold"),
        ({"motion": "DIR?"}, "go together"),
    ],
)
def test_wrong_templates_are_refused_before_the_port_is_opened(keys, words, tmp_path):
    positioner = {"driver": "text", "address": str(tmp_path / "port"), **ETS, **keys}
    with open_bench({"positioner": positioner}) as bench, pytest.raises(InputError, match=words):
        bench.pattern()
