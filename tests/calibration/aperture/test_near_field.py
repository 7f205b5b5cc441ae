import numpy as np
import pytest

from beamctl.calibration.aperture.near_field import far_field_distance_m, near_field_factors, path_loss_db
from beamctl.drivers.contract.array import ArraySpec

ARRAY = ArraySpec(columns=16, rows=8, polarizations=2)


@pytest.mark.parametrize("direction_deg", [(0, 0), (40, -20)])
def test_a_distant_probe_gets_a_plane_wave(direction_deg):
    assert near_field_factors(ARRAY, 1e4, *direction_deg) == pytest.approx(np.ones(256), abs=1e-3)


def test_at_the_far_field_distance_the_corner_lags_by_a_sixteenth_of_a_turn():
    factors = near_field_factors(ARRAY, far_field_distance_m(ARRAY), 0, 0)
    assert np.angle(factors, deg=True).min() == pytest.approx(-22.5, abs=0.05)


def test_the_elements_on_a_near_probes_side_are_louder():
    factors = np.abs(near_field_factors(ARRAY, 0.2, 45, 0))
    assert factors[0] > 1.1 > 0.9 > factors[127]


def test_a_metre_at_28_ghz_loses_61_db():
    assert path_loss_db(ARRAY, 1.0) == pytest.approx(61.39, abs=0.01)
