"""The fixtures of `beamctl.testing`, used as a user's tests would use them."""

import pytest

import beamctl
from beamctl.testing import SimulatedNode, simulated_bench, simulated_node  # noqa: F401

LINE = {"columns": 8, "rows": 1, "polarizations": 1, "rf_chains": 1}
EVENTS = [{"kind": "knock", "at_s": 10, "turn_deg": [20, 0]}, {"kind": "fault", "at_s": 20, "duration_s": 2}]
SITE = {
    "array": LINE,
    "board": {"azimuth_deg": 10, "elevation_deg": 0, "snr_db": 25, "reading_s": 0.02, "events": EVENTS},
}


@pytest.fixture
def beamctl_config():
    return SITE


def test_a_held_node_stays_knocked_until_it_is_resumed(request):
    node = request.getfixturevalue("simulated_node")
    assert node.time_s == 0 and node.status["state"] == "acquiring"
    node.run(8)
    assert node.time_s == pytest.approx(8, abs=0.2) and node.status["condition"] == "up"
    node.hold()
    node.run(4)
    assert node.status["state"] == "held" and node.truth.loss_db() > 6
    node.resume()
    node.run(7)
    assert node.truth.loss_db() < 1
    assert node.status["beam"]["azimuth_deg"] == pytest.approx(node.truth.azimuth_deg, abs=3)
    node.take_events()
    node.run(11)
    fault = next(event for event in node.take_events() if event["kind"] == "fault")
    assert fault["time_s"] == pytest.approx(20, abs=0.3) and node.status["state"] == "tracking"


def test_a_run_is_the_same_in_any_number_of_parts():
    whole, in_parts = SimulatedNode(SITE), SimulatedNode(SITE)
    whole.run(12)
    for _ in range(96):
        in_parts.run(0.125)
    assert whole.take_events() == in_parts.take_events() != [] and whole.status == in_parts.status
    with pytest.raises(beamctl.InputError, match="number of seconds"):
        whole.run("1h")


def test_the_bench_is_that_of_the_configuration(request):
    bench = request.getfixturevalue("simulated_bench")
    assert bench.array.ports == 8 and bench.truth.azimuth_deg == pytest.approx(10)


@pytest.mark.parametrize("fixture", ["simulated_bench", "simulated_node"])
@pytest.mark.parametrize("beamctl_config", [{table: {"driver": "a.py:B"}} for table in ("board", "meter")])
def test_real_hardware_is_refused(request, beamctl_config, fixture):
    with pytest.raises(beamctl.InputError, match="only the simulator"):
        request.getfixturevalue(fixture)
