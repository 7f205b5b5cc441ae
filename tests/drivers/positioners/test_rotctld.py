"""Against Hamlib's own daemon: with its dummy rotator, which turns at 6° a second, and real back ends."""

import os
import select
import shutil
import socket
import subprocess
import time
from contextlib import closing, contextmanager, suppress

import pytest

from beamctl import ArraySpec, HardwareError, InputError, open_bench
from beamctl.drivers.positioners.rotctld import Rotctld

pytestmark = pytest.mark.skipif(not shutil.which("rotctld"), reason="needs Hamlib's rotctld")

LINE = {"columns": 32, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}


@contextmanager
def rotctld(*options):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with subprocess.Popen(["rotctld", *options, "-T", "127.0.0.1", "-t", str(port)]) as process:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if not probe.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.05)
            process.address = f"127.0.0.1:{port}"
            yield process
        finally:
            process.kill()


@pytest.fixture
def daemon():
    with rotctld("-m", "1") as process:
        yield process


@contextmanager
def back_end(model):
    """The daemon's address, and a function that gives what it has sent to the controller."""
    ours, theirs = os.openpty()
    try:
        with rotctld("-m", str(model), "-r", os.ttyname(theirs)) as process:
            yield (
                process.address,
                lambda wait_s: os.read(ours, 999) if select.select([ours], [], [], wait_s)[0] else b"",
            )
    finally:
        os.close(ours)
        os.close(theirs)


def bench_on(daemon):
    positioner = {"driver": "rotctld", "address": daemon.address, "tolerance_deg": 0.1, "stall_s": 60}
    return open_bench(
        {"array": LINE, "board": {"channel": "chamber", "snr_db": 40}, "positioner": positioner}
    )


@pytest.mark.slow
def test_a_pattern_waits_for_the_rotator_and_keeps_to_its_limits(daemon):
    with bench_on(daemon) as bench:
        with pytest.raises(InputError, match="0° to 90° in elevation"):
            bench.pattern(elevation_deg=(-5, 5))
        (beam,) = bench.pattern(beams=[(1, 0)], azimuth_deg=(-1, 3), step_deg=1)["beams"]
    assert beam["points"]["azimuth_deg"] == pytest.approx([-1, 0, 1, 2, 3], abs=0.1)
    assert beam["measured"]["azimuth_deg"] == pytest.approx(1, abs=0.2)


def test_ctrl_c_stops_the_rotator(daemon, monkeypatch):
    real = Rotctld.position_deg

    def interrupted(self):
        if (position := real(self))[0] > 0.5:
            raise KeyboardInterrupt
        return position

    with monkeypatch.context() as patch, bench_on(daemon) as bench, pytest.raises(KeyboardInterrupt):
        patch.setattr(Rotctld, "position_deg", interrupted)
        bench.pattern(azimuth_deg=(85, 90))
    with closing(Rotctld(ArraySpec(), address=daemon.address)) as rotator:
        stopped = rotator.position_deg()
        time.sleep(0.3)
        assert rotator.position_deg() == stopped and 0.5 < stopped[0] < 85


def test_a_refusal_and_a_lost_daemon_are_named(daemon):
    with closing(Rotctld(ArraySpec(), address=daemon.address)) as rotator:
        assert rotator.limits_deg() == ((-180, 450), (0, 90))
        with pytest.raises(HardwareError, match="out of range"):
            rotator.move_to(500, 0)
        assert rotator.position_deg() == (0, 0)
        daemon.kill()
        daemon.wait()
        with pytest.raises(HardwareError, match="cannot be reached"):
            rotator.position_deg()


@pytest.mark.parametrize("model", [601, 603, 609, 801])
def test_a_back_end_that_would_go_the_long_way_round_has_no_negative_azimuths(model):
    with back_end(model) as (address, sent):
        with closing(Rotctld(ArraySpec(), address=address)) as rotator:
            assert rotator.limits_deg()[0][0] == 0 and rotator.resolution_deg == 1
        with closing(Rotctld(ArraySpec(), address=address, negative_azimuths=True, timeout_s=2)) as rotator:
            assert rotator.limits_deg()[0][0] == -180
            with suppress(HardwareError):  # One back end waits for an answer.
                rotator.move_to(-10, 0)
        assert b"350" in sent(20)


def test_a_rotator_with_no_position_is_moved_only_when_its_speed_is_given():
    with back_end(201) as (address, sent):
        table = {"driver": "rotctld", "address": address, "zero_deg": (180, 0)}
        tables = {"array": LINE, "board": {"channel": "chamber", "snr_db": 40}}
        with open_bench(tables | {"positioner": table}) as bench:
            with pytest.raises(HardwareError, match=r"cannot report its position.*speed_deg_per_s"):
                bench.pattern(azimuth_deg=(-2, 2))
            assert not sent(0)
        with open_bench(tables | {"positioner": table | {"speed_deg_per_s": 1000}}) as bench:
            assert "timed" in bench.pattern(azimuth_deg=(-2, 2), step_deg=2)["notes"][-1]
        assert b"AZ178.0" in sent(20)
