import numpy as np
import pytest

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.device import Device
from beamctl.controller.link.steer import design_steering, steer
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import nominal_weights
from beamctl.sim_hw.channel import element_phases
from tests.antennas import ANALOG_KEYS, Dipoles, grid_places, positioned, spiral_places, towards
from tests.support import ANALOG, HYBRID, sim_rig

SWITCHED = ArraySpec(rows=8, rf_chains=1, phase_bits=6, switches=True)
SUB_ARRAY = ArraySpec(wiring="sub-array", power_limit="per-element")


def far_field(array, words, *angles_deg):
    """(V, H) toward each direction, by the simulator's physics."""
    weights = nominal_weights(array, words).reshape(array.polarizations, -1)
    return element_phases(array, np.array(angles_deg, float)) @ weights.T


@pytest.mark.parametrize("array", [HYBRID, ANALOG, SWITCHED, SUB_ARRAY])
@pytest.mark.parametrize(
    ("polarization", "jones"),
    [("V", (1, 0)), ("h", (0, 1)), (-45, (1, -1)), ("RHCP", (1, 1j)), ("30:-90", (3**0.5, -1j))],
)
def test_the_beam_has_the_direction_and_polarization_asked_for(array, polarization, jones):
    rig = sim_rig(array)
    steered = steer(rig, 25, -10, polarization)
    assert rig.board.words is rig.good is steered.words
    field, mirrored = far_field(array, steered.words, (25, -10), (-25, 10))
    wanted = abs(np.vdot(jones, field)) / np.linalg.norm(jones)
    assert wanted > 0.99 * np.linalg.norm(field) > 4 * np.linalg.norm(mirrored)
    assert steered.gain_db == pytest.approx(20 * np.log10(wanted))
    assert steered.gain_db > 10 * np.log10(array.elements) - 3.3
    assert steered.cross_polar_db < -17


def test_ports_that_cannot_be_silenced_form_no_second_beam():
    steered = steer(sim_rig(ANALOG), 25, 0, "V")
    words, (note,) = steered.words, steered.notes
    grid = [(azimuth, elevation) for azimuth in range(-90, 91, 5) for elevation in range(-90, 91, 5)]
    strongest_v, strongest_h = np.abs(far_field(ANALOG, words, *grid)).max(axis=0)
    assert 20 * np.log10(strongest_h / strongest_v) < -8
    assert note.startswith("50% of the power leaves on H")
    assert int(note.partition("lobe is ")[2].split()[0]) == pytest.approx(
        20 * np.log10(strongest_v / strongest_h), abs=1
    )
    assert not steer(sim_rig(ANALOG), 25, 0, 45).notes and not steer(sim_rig(HYBRID), 25, 0, "V").notes


def test_scattered_elements_add_up_in_the_direction_asked_for(tmp_path):
    device = Device(positioned(tmp_path, spiral_places(20), polarizations=1))
    weights = device.weights(design_steering(device, -35, 20).words)
    assert abs(np.exp(2j * np.pi * spiral_places(20) @ towards(-35, 20)[:2]) @ weights) ** 2 > 19.9


@pytest.mark.parametrize("slants_deg", [(0, 90), (45, -45)])
@pytest.mark.parametrize(("keys", "most_db"), [({}, 0.05), (ANALOG_KEYS, 3.9)])
def test_with_patterns_the_polarization_is_pure_at_little_cost(tmp_path, slants_deg, keys, most_db):
    """Against the strongest pure beam of any weights, which a phase-only array cannot make."""
    truth = Dipoles(grid_places(4, 4), slants_deg, 0.3, feeds=np.resize([1, -1, 1j], 32))
    device = Device(truth.array(tmp_path, **keys))
    for direction in [(0, 0), (37, -28), (-52, 14)]:
        for polarization, jones in [("V", (1, 0)), ("H", (0, 1)), ("RHCP", (0.5**0.5, 1j * 0.5**0.5))]:
            steered = design_steering(device, *direction, polarization)
            weights, fields = device.weights(steered.words), truth.fields(*direction)
            co, cross = fields @ np.conj(jones), fields @ [-jones[1], jones[0]]
            best = np.linalg.norm(co - cross * np.vdot(cross, co) / np.vdot(cross, cross))
            assert 20 * np.log10(abs(cross @ weights) / abs(co @ weights)) < -35
            assert 20 * np.log10(best / abs(co @ weights)) < most_db


def test_one_port_on_each_element_sends_its_own_polarization_and_says_so(tmp_path):
    truth = Dipoles(grid_places(3, 3), (45,))
    device = Device(truth.array(tmp_path))
    steered = design_steering(device, 0, 0, "V")
    assert "50% of what arrives is in the opposite" in steered.notes[0]
    assert np.linalg.norm(device.weights(steered.words) @ truth.fields(0, 0)) ** 2 > 8.9
    assert not design_steering(device, 0, 0, 45).notes
    with pytest.raises(InputError, match=r"patterns\.csv covers azimuths -80° to 80° .* azimuth 85°"):
        design_steering(device, 85, 0)


def test_the_calibration_is_applied():
    bench = {"channel": "chamber", "azimuth_deg": 20, "port_phase_error_deg": 360}
    truth = sim_rig(ANALOG, **bench).board.truth()
    rig = sim_rig(ANALOG, ArrayResponse(**vars(truth.impairments)), **bench)
    assert truth.loss_db(steer(rig, 20, 0, 45).words) < 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((91, 0, "V"), "azimuth is 91"),
        ((0, float("nan"), "V"), "elevation is nan"),
        ((0, 0, "circular"), "RHCP"),
        ((0, 0, "inf"), "not a polarization"),
        ((0, 0, "H"), "one polarization"),
    ],
)
def test_a_wrong_request_leaves_the_board_alone(arguments, message):
    rig = sim_rig(ArraySpec(polarizations=1))
    with pytest.raises(InputError, match=message):
        steer(rig, *arguments)
    assert rig.board.words is None
