from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.device import Device
from beamctl.controller.link.shape.shaped_beam import design_shaped, shaped_json
from beamctl.controller.link.shape.tapers import Shape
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


@pytest.mark.parametrize("slant_deg", [90, 75, -45])
def test_by_default_an_array_with_little_v_sends_its_own_polarization(tmp_path, slant_deg):
    truth = Dipoles(grid_places(4, 4), (slant_deg,), 0.3)
    device, fields = Device(truth.array(tmp_path)), truth.fields(-40, -25)
    steered = design_steering(device, -40, -25)
    sent = np.linalg.norm(device.weights(steered.words) @ fields)
    assert 20 * np.log10(np.linalg.norm(fields, 2) / sent) < 0.2
    assert steered.notes == [
        f"This array sends little V, so the beam is in its own polarization, {steered.polarization}."
    ]
    assert design_steering(device, -40, -25, steered.polarization).gain_db == steered.gain_db


def test_v_from_an_array_of_h_elements_says_what_it_costs(tmp_path):
    device = Device(Dipoles(grid_places(4, 4), (90,), 0.3).array(tmp_path))
    assert design_steering(device, 0, 0).polarization == "H"
    assert "dB weaker than the strongest" in design_steering(device, -40, -25, "V").notes[-1]
    assert (
        design_steering(Device(Dipoles(grid_places(4, 4), (0,)).array(tmp_path)), 50, 40).polarization == "V"
    )


@pytest.mark.parametrize("polarization", ["V", "H", 30])
@pytest.mark.parametrize("keys", [{"power_limit": "per-element"}, {"power_limit": "total"}, {"rf_chains": 4}])
def test_unequal_ports_are_not_turned_down_to_the_weakest(keys, polarization):
    array, rng = (
        ArraySpec(**{"rows": 8, "rf_chains": 1, "phase_bits": 6, "attenuator_bits": 6} | keys),
        np.random.default_rng(0),
    )
    gains = 10 ** (rng.normal(0, 2, array.ports) / 20) * np.exp(2j * np.pi * rng.random(array.ports))
    gains[[5, 70]] = 0.02
    response = replace(ArrayResponse.ideal(array), ports=gains / np.abs(gains).mean())
    ideal, calibrated = (design_steering(Device(array, it), 20, 5, polarization) for it in (None, response))
    assert calibrated.gain_db > ideal.gain_db - 0.4 and calibrated.cross_polar_db < -27


def test_unequal_patterns_are_not_turned_down_either(tmp_path):
    feeds = 10 ** (np.random.default_rng(0).normal(0, 2, 32) / 20)
    truth = Dipoles(grid_places(4, 4), feeds=feeds)
    device = Device(truth.array(tmp_path, **ANALOG_KEYS, attenuator_bits=6))
    v, h = np.abs(device.weights(design_steering(device, 20, 0).words) @ truth.fields(20, 0))
    assert 20 * np.log10(np.abs(truth.fields(20, 0)[:16, 0]).sum() / 32**0.5 / v) < 0.3 and h < 0.03 * v


@pytest.mark.parametrize(
    ("keys", "azimuth_deg", "taper", "cause"),
    [
        ({"spacing": (0.8, 0.5)}, 35, "taylor", "grating lobe toward azimuth -4"),
        ({"spacing": (0.8, 0.5)}, 35, None, "grating lobe toward azimuth -4"),
        ({}, 55, "taylor", "grating lobe toward azimuth -"),
        ({"phase_bits": 2}, 11, "taylor", "The phase bits"),
        ({}, 20, None, None),
    ],
)
def test_a_note_on_sidelobes_names_their_cause(keys, azimuth_deg, taper, cause):
    array = ArraySpec(
        **{"rows": 4, "polarizations": 1, "rf_chains": 1, "attenuator_bits": 6, "phase_bits": 6} | keys
    )
    device, shape = Device(array), Shape(taper)
    notes = shaped_json(device, design_shaped(device, azimuth_deg, 0, "V", shape), shape)["notes"]
    assert [cause in note for note in notes] == [True] * bool(cause)


def test_an_array_too_wide_to_map_is_steered_with_no_figure_for_its_sidelobes(tmp_path):
    device = Device(positioned(tmp_path, [(0, 0), (0.5, 0), (800, 800), (800.5, 800)], polarizations=1))
    result = shaped_json(device, design_shaped(device, 10, 0, "V", Shape()), Shape())
    assert result["gain_db"] == pytest.approx(6, abs=0.1) and result["sidelobe_db"] is None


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
