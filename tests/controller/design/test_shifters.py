from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.device import Device
from beamctl.controller.design.protect.settings import ProtectSettings
from beamctl.controller.design.shifters import Shifters
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import check_words, ideal_states

ARRAY = ArraySpec(columns=8, rows=4, polarizations=1, rf_chains=1, phase_bits=5, attenuator_bits=5)
TURNS = ideal_states(ARRAY)
STATES = (TURNS + 0.08 / TURNS + 0.04j) / 1.1
ATTENUATORS = np.exp(np.arange(32) * (-0.05 + 0.03j) + 0.1j * (np.arange(32) >> 2 & 1))
REAL = replace(ArrayResponse.ideal(ARRAY), states=STATES, attenuators=ATTENUATORS)


def wanted_gains(*shape):
    rng = np.random.default_rng(0)
    return 1.2 * rng.random(shape) * np.exp(2j * np.pi * rng.random(shape))


@pytest.mark.parametrize("switches", [False, True])
def test_no_other_pair_of_codes_is_nearer(switches):
    states, wanted = STATES * (np.arange(32) != 7), wanted_gains(3, 100)
    found = Shifters(ARRAY.model_copy(update={"switches": switches}), states, ATTENUATORS).nearest(wanted)
    every = np.append(np.outer(states[states != 0], ATTENUATORS), [0] * switches)
    assert np.abs(found.gains - wanted) == pytest.approx(np.abs(wanted[..., None] - every).min(axis=-1))
    assert found.gains == pytest.approx(states[found.phase] * ATTENUATORS[found.attenuation] * found.enabled)
    assert found.enabled.all() != switches


@pytest.mark.parametrize("shape_amplitude", [False, True])
@pytest.mark.parametrize("table", [None, ATTENUATORS])
def test_a_least_attenuation_is_kept_and_counts_as_full_gain(table, shape_amplitude):
    shifters = Shifters(ARRAY, STATES, table, least_attenuation=9)
    found = shifters.nearest(wanted_gains(100), shape_amplitude)
    levels = 10 ** (-np.arange(32) / 40) if table is None else table
    assert found.attenuation.min() == shifters.attenuated(found.attenuation, -1).min() == 9
    assert found.gains == pytest.approx(STATES[found.phase] * levels[found.attenuation] / levels[9])


@pytest.mark.parametrize("wiring", [{}, {"rf_chains": 2}, {"rf_chains": 2, "wiring": "sub-array"}])
def test_a_taper_and_a_null_hold_on_real_codes(wiring):
    array = ARRAY.model_copy(update=wiring)
    real = replace(REAL, chains=np.ones(array.rf_chains, complex))
    knowing, unknowing = Device(array, real), Device(array, replace(real, attenuators=None))
    steering = knowing.aperture.steering(spatial_frequency(array, [20, -15], 0))
    target = steering[0] * np.repeat(np.hanning(12)[2:-2], 4)

    def error(device):
        made = knowing.weights(device.approximate(target))
        return 1 - abs(np.vdot(target, made)) ** 2 / (np.vdot(target, target) * np.vdot(made, made)).real

    assert error(knowing) < min(0.003, error(unknowing) / 3)
    protect = ProtectSettings(directions_deg=[(-15, 0)], depth_db=50)
    words = Device(array, real, protect=protect).approximate(target)
    check_words(array, words)
    assert abs(np.vdot(steering[1], knowing.weights(words))) < 10 ** (-50 / 20)
