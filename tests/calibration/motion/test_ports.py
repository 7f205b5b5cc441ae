import numpy as np
import pytest

from beamctl.calibration.motion.dead_ports import DeadPorts
from beamctl.calibration.motion.port_drift import PortDrift

NOISE = 0.08


def left_after_learning(rates, rng):
    """The variance of the errors that remain after 1200 pairs in 400 s."""
    drift = PortDrift(np.zeros(len(rates)), np.ones((len(rates), 1)), 0.0)
    for time_s in np.arange(1, 1201) / 3:
        mode, pattern = drift.pattern(rng)
        further = np.mean((rates * time_s - drift.phases) * pattern) + NOISE * rng.normal()
        drift.update(time_s, mode, further, NOISE**2)
    return np.var(rates * time_s - drift.phases)


@pytest.mark.parametrize(
    "chips",
    [np.arange(128) // 4, np.arange(128) % 64 // 16 * 4 + np.arange(128) % 8 // 2, np.arange(72) // 8],
    ids=["runs of four", "tiles on both polarizations", "72 ports"],
)
def test_the_drift_of_chips_is_learned_without_being_told_their_ports(chips):
    rng = np.random.default_rng(0)
    rates = 1.5e-3 * rng.normal(size=chips.max() + 1)[chips]
    assert left_after_learning(rates, rng) < 0.15 * np.var(400 * rates)


def test_a_sound_array_is_left_alone():
    assert left_after_learning(np.zeros(128), np.random.default_rng(0)) < 0.003


def test_only_a_dead_port_is_called_dead_and_it_is_seen_to_revive():
    rng, health, gains = np.random.default_rng(0), DeadPorts(np.zeros(32, bool)), np.ones(32, complex)

    def dead_after(pairs):
        for _ in range(pairs):
            ports = health.choose(np.ones(32, bool), 4, rng)
            effects = 0.27 * (np.exp(1j * np.radians(rng.choice([120, 240], 4))) - 1) * [1, -1, 1, -1]
            health.update(ports, effects, (effects @ (gains[ports] - 1)).real + 0.5 * rng.normal(), 0.25)
        return np.flatnonzero(health.dead).tolist()

    assert dead_after(300) == []
    gains[[3, 9, 20]] = 0, 1j, 0.6
    assert dead_after(900) == [3]
    gains[3] = 1
    assert dead_after(900) == []
