import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.device import Device
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import check_words, fixed_digital
from beamctl.sim_hw.channel import complex_normal
from tests.support import ANALOG, HYBRID, sim_rig


@st.composite
def arrays(draw):
    chains = draw(st.sampled_from([1, 2, 3, 4]))
    return ArraySpec(
        columns=chains * draw(st.integers(1, 3)),
        rows=draw(st.integers(1, 4)),
        polarizations=draw(st.integers(1, 2)),
        wiring=draw(st.sampled_from(["fully-connected", "sub-array"])),
        rf_chains=chains,
        phase_bits=draw(st.integers(1, 12)),
        attenuator_bits=draw(st.sampled_from([0, 1, 5])),
        switches=draw(st.booleans()),
        power_limit=draw(st.sampled_from(["total", "per-element"])),
    )


@settings(max_examples=150, deadline=None, derandomize=True)
@given(arrays(), st.integers(0, 2**32), st.booleans(), st.booleans(), st.sampled_from([0, 0.5, 1]))
def test_codes_are_in_range_and_the_power_limit_holds(array, seed, fixed_drive, calibrated, zeros):
    rng = np.random.default_rng(seed)
    response = None
    if calibrated:
        sizes = (array.ports, array.rf_chains, 2**array.phase_bits)
        response = ArrayResponse(*(np.exp(6j * rng.random(n)) * rng.uniform(0.5, 1, n) for n in sizes))
    device = Device(array, response, fixed_drive)
    target = complex_normal(rng, array.ports) * (rng.random(array.ports) >= zeros)
    for words in (device.approximate(target), device.match(target)):
        check_words(array, words)
        assert np.abs(device.weights(words)).max() > 0
        if fixed_drive:
            assert np.array_equal(words.digital, fixed_digital(array))


@pytest.mark.parametrize(
    ("array", "fixed_drive", "most_db"),
    [
        (HYBRID, False, 0.01),
        (ANALOG, False, 0.01),
        (ArraySpec(power_limit="per-element"), False, 0.07),
        (ArraySpec(power_limit="per-element"), True, 0.07),
        (ArraySpec(power_limit="per-element", wiring="sub-array", phase_bits=2), False, 0.92),
        (ArraySpec(rf_chains=1, phase_bits=6, attenuator_bits=6), False, 0.02),
        (ArraySpec(phase_bits=1), False, 0.6),
    ],
)
def test_a_matched_beam_nears_the_best_possible(array, fixed_drive, most_db):
    for seed in range(5):
        rig = sim_rig(array, seed=seed, fixed_drive=fixed_drive)
        truth = rig.board.truth()
        assert -1e-9 < truth.loss_db(rig.device.match(truth.gains.conj())) < most_db


def test_a_calibration_undoes_port_chain_and_state_errors():
    errors = {"port_phase_error_deg": 360, "chain_phase_error_deg": 60, "state_phase_error_deg": 20}
    truth = sim_rig(**errors).board.truth()
    channel = (truth.gains / truth.impairments.ports).conj()
    calibrated = Device(HYBRID, ArrayResponse(**vars(truth.impairments)))
    assert truth.loss_db(calibrated.match(channel)) < 0.3
    assert truth.loss_db(Device(HYBRID).match(channel)) > 10
