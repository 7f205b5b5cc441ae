import numpy as np
import pytest

from beamctl.controller.design.device import Device
from beamctl.controller.link.doctor.procedure import CHECKS, examine
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock
from tests.support import ANALOG, HYBRID, sim_rig

SMALL = ArraySpec(columns=4, rows=2, rf_chains=1, phase_bits=6)
UNCALIBRATED = {"channel": "chamber", "port_phase_error_deg": 360, "port_gain_error_db": 1, "snr_db": 25}


def verdicts(rig, clock=None):
    return dict(zip(CHECKS, examine(rig, clock or ManualClock()), strict=False))


def statuses(found):
    return {verdict.status for verdict in found.values()}


class SlowBoard(SimBoard):
    """A beam reaches the air `lag_s` after `apply` returns."""

    def __init__(self, clock, lag_s):
        super().__init__(SMALL, **UNCALIBRATED)
        self.time, self.lag_s, self.pending = clock, lag_s, []

    def apply(self, words):
        self.pending.append((self.time.now() + self.lag_s, words))

    def read_dbm(self):
        while self.pending and self.pending[0][0] <= self.time.now():
            super().apply(self.pending.pop(0)[1])
        return super().read_dbm()


class QueuedMeter:
    def __init__(self, board):
        self.board, self.queued = board, None

    def read_dbm(self):
        level, self.queued = self.queued, self.board.read_dbm()
        return level


@pytest.mark.parametrize("seed", range(4))
def test_a_sound_bench_passes(seed):
    found = verdicts(sim_rig(SMALL, seed=seed, jitter_db=0.5, **UNCALIBRATED))
    assert len(found) == len(CHECKS) and statuses(found) == {"pass"}
    assert found["noise"].figures["noise_db"] == pytest.approx(0.55, abs=0.25)


@pytest.mark.parametrize(("array", "seed"), [(HYBRID, 0), (ANALOG, 1), (SMALL, 2)])
def test_dead_ports_are_named_exactly_through_a_coarse_rssi(array, seed):
    rig = sim_rig(array, seed=seed, dead_ports=3, step_db=1, jitter_db=0.3, **UNCALIBRATED)
    ports = verdicts(rig)["ports"]
    dead = np.flatnonzero(rig.board.truth().impairments.ports == 0).tolist()
    assert ports.status == "fail" and ports.figures == {"dead_ports": dead, "undecided_ports": []}
    assert "port_map" in ports.remedy


@pytest.mark.parametrize(
    "bench",
    [
        {"snr_db": 0},
        {"snr_db": 30, "k_factor_db": 0},
        {"snr_db": 40, "chi": 0, "phi_deg": 0, "phi_jitter_deg": 0},
    ],
    ids=["weak signal", "reflections", "one polarization heard"],
)
def test_sound_ports_that_are_hard_to_hear_are_not_called_dead(bench):
    array = ArraySpec(columns=4, rows=8, rf_chains=1, phase_bits=6)
    ports = verdicts(sim_rig(array, **bench))["ports"]
    assert ports.status == "unknown" and ports.remedy and not ports.figures.get("dead_ports")


@pytest.mark.parametrize("bench", [{"channel": "none"}, {"floor_dbm": 0}, {"sensitivity_dbm": 0}])
def test_a_level_that_ignores_the_beam_fails_and_ends_the_checks(bench):
    found = verdicts(sim_rig(SMALL, **bench))
    assert (
        list(found)[-1] == "level" and found["level"].status == "fail" and "source" in found["level"].remedy
    )


@pytest.mark.parametrize(
    ("bench", "check", "remedy"),
    [({"jitter_db": 2.5}, "noise", "average"), ({"saturation_dbm": -72}, "level", "saturated")],
)
def test_a_noisy_or_saturated_meter_is_warned_of(bench, check, remedy):
    verdict = verdicts(sim_rig(SMALL, **UNCALIBRATED, **bench))[check]
    assert verdict.status == "warn" and remedy in verdict.remedy


@pytest.mark.parametrize(("lag_s", "found_s"), [(0.001, 0.002), (0.02, 0.03), (0.2, 0.25)])
def test_settling_time_is_measured(lag_s, found_s):
    board = SlowBoard(clock := ManualClock(), lag_s)
    found = verdicts(Rig(Device(SMALL), board, board), clock)
    assert found["level"].status == "pass" and "ports" not in found
    assert found["settling"].figures == {"extra_settle_s": found_s} and "settle_s" in found["settling"].remedy


def test_a_meter_that_answers_for_the_beam_before_is_caught():
    board = SimBoard(SMALL, **UNCALIBRATED)
    settling = verdicts(Rig(Device(SMALL), board, QueuedMeter(board)))["settling"]
    assert settling.status == "fail" and "afresh" in settling.remedy
