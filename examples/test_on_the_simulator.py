"""Test your own code with no hardware: pytest test_on_the_simulator.py"""

import numpy as np
import pytest

# In a larger suite, this line goes in the top conftest.py.
pytest_plugins = ["beamctl.testing"]


def strongest_azimuth(bench):
    """Your code under test: a plain scan in azimuth."""

    def level_dbm(azimuth_deg):
        bench.apply(bench.quantize(bench.response(azimuth_deg).conj()))
        return bench.read_dbm() or -np.inf

    return max(range(-60, 61, 2), key=level_dbm)


@pytest.fixture(params=[1, 2, 3])
def beamctl_config(request):
    """Every test runs on three channels, in each of which the mast is knocked after 30 s."""
    knock = {"kind": "knock", "at_s": 30, "turn_deg": [15, 0]}
    return {
        "array": {"columns": 16, "rows": 1, "polarizations": 1},
        "board": {
            "seed": request.param,
            "azimuth_deg": -20,
            "elevation_deg": 0,
            "snr_db": 25,
            "events": [knock],
        },
    }


def test_my_scan_finds_the_peer(simulated_bench):
    assert strongest_azimuth(simulated_bench) == pytest.approx(simulated_bench.truth.azimuth_deg, abs=2)


def test_a_node_mends_the_knock(simulated_node):
    simulated_node.run(40)
    assert "lost" in [event["kind"] for event in simulated_node.take_events()]
    assert simulated_node.status["state"] == "tracking"
    assert simulated_node.truth.loss_db() < 3
