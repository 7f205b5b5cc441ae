import numpy as np
import pytest

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.link.steer import steer
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import nominal_weights
from beamctl.sim_hw.channel import element_phases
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
    words = steer(sim_rig(ANALOG), 25, 0, "V").words
    grid = [(azimuth, elevation) for azimuth in range(-90, 91, 5) for elevation in range(-90, 91, 5)]
    strongest_v, strongest_h = np.abs(far_field(ANALOG, words, *grid)).max(axis=0)
    assert 20 * np.log10(strongest_h / strongest_v) < -8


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
