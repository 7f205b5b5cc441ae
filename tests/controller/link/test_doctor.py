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
    rig.use_clock(clock or ManualClock())
    return dict(zip(CHECKS, examine(rig), strict=False))


def statuses(found):
    return {verdict.status for verdict in found.values()}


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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bench", "check", "remedy"),
    [({"jitter_db": 2.5}, "noise", "average"), ({"saturation_dbm": -72}, "level", "saturated")],
)
def test_a_noisy_or_saturated_meter_is_warned_of(bench, check, remedy):
    verdict = verdicts(sim_rig(SMALL, **UNCALIBRATED, **bench))[check]
    assert verdict.status == "warn" and remedy in verdict.remedy


@pytest.mark.parametrize(
    ("meter", "expected"),
    [
        ({"lag_s": 0.02}, {"delay_s": 0.02, "average_s": 0, "refresh_s": 0}),
        ({"lag_s": 4}, {"delay_s": 4, "average_s": 0, "refresh_s": 0}),
        ({"refresh_s": 1}, {"average_s": 0, "refresh_s": 1}),
        ({"average_s": 0.5, "average": "exponential"}, {"average_s": 0.5, "averages_power": False}),
        ({"average_s": 0.5, "average": "exponential", "average_of": "power"}, {"averages_power": True}),
    ],
    ids=str,
)
def test_a_meter_that_is_slow_in_seconds_is_timed(meter, expected):
    board = SimBoard(SMALL, clock := ManualClock(), step_db=0.5, **UNCALIBRATED | {"snr_db": 40}, **meter)
    found = verdicts(Rig(Device(SMALL), board, board), clock)
    figures = found["settling"].figures
    assert found["level"].status == "pass" and found["settling"].status == "warn"
    assert {name: figures[name] for name in expected} == pytest.approx(expected, rel=0.3)
    assert figures["step_db"] == 0.5 and figures["extra_settle_s"] > max(expected.values()) * 0.9


def test_dead_ports_are_found_through_a_meter_that_answers_for_the_beam_before():
    board = SimBoard(SMALL, dead_ports=1, **UNCALIBRATED)
    found = verdicts(Rig(Device(SMALL), board, QueuedMeter(board)))
    assert "is 1 reading late" in found["settling"].finding and "afresh" in found["settling"].remedy
    assert (
        found["ports"].figures["dead_ports"] == np.flatnonzero(board.truth().impairments.ports == 0).tolist()
    )
