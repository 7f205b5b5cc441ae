"""Real processes on one board: who owns it, and what is left on it when a run ends badly."""

import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from beamctl.controller.bench.diagnosis import diagnose
from beamctl.controller.bench.opening.connect import open_rig
from beamctl.controller.bench.opening.ownership import board_key, owning_board
from beamctl.controller.bench.switch_off import switch_off
from beamctl.controller.config.file import Config, load_config
from beamctl.controller.link.steer import steer
from beamctl.core.errors import HardwareError, InputError
from tests.support import BEAMCTL, run, run_json, write_config

DRIVER = """
import sys, time

class Board:
    def __init__(self, array, address, trouble="fault"):
        self.log, self.trouble = open(address, "a", buffering=1), trouble
    def apply(self, words):
        print("beam", words.phase.tolist(), words.enabled.any(), words.digital.any(), file=self.log)
    def read_dbm(self):
        if self.trouble == "fault":
            raise OSError("cable out")
        print("waiting", file=sys.stderr, flush=True)
        while True:
            time.sleep(0.01)
    def close(self):
        print("closed", file=self.log)
        self.log.close()

class Talkative(Board):
    def apply(self, words):
        print("applying", file=sys.stderr, flush=True)
        super().apply(words)

class FixedDrive(Board):
    fixed_drive = True

class Switched(FixedDrive):
    def off(self):
        print("off", file=self.log)
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def log(tmp_path):
    return lambda: (tmp_path / "log").read_text().splitlines()


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "board.py").write_text(DRIVER)

    def bench(driver="Board", switches=False, **options):
        array = {"columns": 4, "rows": 1, "polarizations": 1, "rf_chains": 1, "switches": switches}
        board = {"driver": f"board.py:{driver}", "address": str(tmp_path / "log"), **options}
        return write_config(tmp_path / "bench.toml", array=array, board=board)

    return bench


@contextmanager
def stuck_in_a_reading(config, ignored=()):
    def set_signals():
        """A test run in the background inherits some as ignored."""
        for number in (signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
            signal.signal(number, signal.SIG_IGN if number in ignored else signal.SIG_DFL)

    with subprocess.Popen(
        [*BEAMCTL, "doctor", "--config", config],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=set_signals,
    ) as process:
        try:
            assert process.stderr.readline() == "waiting\n"
            yield process
        finally:
            process.kill()


def test_a_fault_puts_back_the_last_good_beam_and_closes(bench, log):
    assert run_json("steer", "--azimuth", -30, "--config", bench())["gain_db"] == pytest.approx(6, abs=0.1)
    failed = run("doctor", "--config", bench(), status=3)
    assert "cable out" in " ".join(failed.stdout.split())
    good, _, probe, *ending = log()
    assert probe != good and ending == [good, "closed"]


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
def test_a_signal_puts_back_the_last_good_beam_and_closes(bench, log, name):
    number = getattr(signal, name)
    run("steer", "--azimuth", 30, "--config", bench())
    with stuck_in_a_reading(bench(trouble="hang")) as process:
        process.send_signal(number)
        assert process.wait(60) == 128 + number
        assert "Traceback" not in process.stderr.read()
    good, _, probe, *ending = log()
    assert probe != good and ending == [good, "closed"]


@posix_only
def test_a_closed_terminal_does_not_stop_a_driver_that_prints_from_putting_the_beam_back(bench, log):
    run("steer", "--azimuth", 30, "--no-read", "--config", config := bench("Talkative", trouble="hang"))
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [*BEAMCTL, "doctor", "--config", config],
        stdout=terminal,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        with os.fdopen(screen) as lines:
            assert any("waiting" in line for line in lines)
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 128 + signal.SIGHUP
    good, _, probe, *ending = log()
    assert probe != good and ending == [good, "closed"]


@posix_only
def test_a_run_under_nohup_outlives_its_terminal(bench):
    with stuck_in_a_reading(bench(trouble="hang"), ignored=[signal.SIGHUP]) as process:
        process.send_signal(signal.SIGHUP)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 128 + signal.SIGTERM


@posix_only
def test_a_second_process_is_told_who_has_the_board_until_that_one_dies(bench, log):
    with stuck_in_a_reading(bench(trouble="hang")) as owner:
        before = log()
        assert f"process {owner.pid} (beamctl doctor" in run("off", "--config", bench(), status=3).stderr
        assert log() == before
    assert switch_off(load_config(bench())).method == "drive"


def board(address):
    return Config(board={"driver": "serial", "address": address})


@pytest.mark.parametrize(
    "spellings",
    [
        ["COM3", "com3", "ASRL3::INSTR", "ASRLCOM3::INSTR", r"\\.\COM3"],
        ["socket://127.0.0.1:7000", "rfc2217://localhost:7000?timeout=1", "TCPIP0::127.0.0.1::7000::SOCKET"],
        ["/dev/ttyUSB0", "ASRL/dev/ttyUSB0::INSTR", ["/dev/ttyUSB0"]],
    ],
)
def test_every_spelling_of_an_address_is_one_board(spellings):
    keys = {board_key(board(address)) for address in spellings}
    assert len(keys) == 1 and not keys & {
        board_key(board("COM30")),
        board_key(board("socket://127.0.0.1:700")),
    }


def test_each_board_of_a_tiled_array_is_owned(tmp_path):
    first, second, third = (str(tmp_path / name) for name in "abc")
    with owning_board(board([first, second])), owning_board(board(third)):
        with pytest.raises(HardwareError, match="in use"), owning_board(board(second)):
            pass
        assert board_key(board([first, second])) != board_key(board(first))


@pytest.mark.parametrize(
    ("driver", "switches", "method", "sent"),
    [
        ("Switched", False, "board", "off"),
        ("FixedDrive", True, "switches", "False True"),
        ("Board", False, "drive", "True False"),
    ],
)
def test_off_uses_what_the_board_has_and_no_later_run_undoes_it(bench, log, driver, switches, method, sent):
    config = load_config(bench(driver, switches))
    with open_rig(config, metered=False) as rig:
        steer(rig, 30, 0)
    assert switch_off(config).method == method
    assert log()[2].endswith(sent) and log()[3:] == ["closed"]
    assert diagnose(config).failed == ["connection"]
    assert log()[0] not in log()[1:]


def test_off_says_so_when_the_board_cannot(bench, log):
    with pytest.raises(InputError, match=r"still on.*supply"):
        switch_off(load_config(bench("FixedDrive")))
    assert log() == ["closed"]
