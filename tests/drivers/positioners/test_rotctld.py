"""Against Hamlib's own daemon and its dummy rotator, which turns at 6° a second."""

import shutil
import socket
import subprocess
import time
from contextlib import closing

import pytest

from beamctl import ArraySpec, HardwareError, InputError, open_bench
from beamctl.drivers.positioners.rotctld import Rotctld

pytestmark = pytest.mark.skipif(not shutil.which("rotctld"), reason="needs Hamlib's rotctld")

LINE = {"columns": 32, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}


@pytest.fixture
def daemon():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)]) as process:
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


def bench_on(daemon):
    positioner = {"driver": "rotctld", "address": daemon.address, "tolerance_deg": 0.1, "stall_s": 60}
    return open_bench(
        {"array": LINE, "board": {"channel": "chamber", "snr_db": 40}, "positioner": positioner}
    )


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
