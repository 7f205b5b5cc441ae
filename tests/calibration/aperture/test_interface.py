import numpy as np
import pytest

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import alternating, spatial_frequency
from beamctl.drivers.contract.array import ArraySpec
from tests.antennas import Dipoles, grid_places, positioned, spiral_places

ARRAYS = {
    "grid": lambda folder: ArraySpec(columns=4, rows=3),
    "line": lambda folder: ArraySpec(rows=1, polarizations=1),
    "long line": lambda folder: ArraySpec(columns=130, rows=1),
    "spiral": lambda folder: positioned(folder, spiral_places(9)),
    "coupled": lambda folder: Dipoles(spiral_places(5), coupling=0.2).array(folder),
    "one slant": lambda folder: Dipoles(grid_places(2, 2), (45,)).array(folder),
}


@pytest.mark.parametrize("make", ARRAYS.values(), ids=ARRAYS)
def test_an_apertures_methods_agree_with_its_response(make, tmp_path):
    array = make(tmp_path)
    aperture, rng = aperture_of(array), np.random.default_rng(0)
    transform = aperture.transform((391, 13), rng.integers([-130, -3], [131, 4], (20, 2)))
    psi, response = transform.psi, aperture.response(transform.psi)
    weights = rng.normal(size=(array.ports, 2)) @ [1, 1j]
    gains = rng.normal(size=(20, aperture.components, 2)) @ [1, 1j]
    assert np.allclose(aperture.field(psi, weights), response.conj() @ weights)
    assert np.allclose(transform.spectrum(weights).T, response.conj() @ weights, atol=1e-5)
    assert np.allclose(aperture.channel(psi, gains), np.einsum("nc,ncp->np", gains, response))
    assert np.allclose(transform.synthesize(gains.T), aperture.channel(psi, gains).sum(axis=0), atol=1e-5)
    for axis, step in enumerate(1e-7 * np.eye(2)):
        slope = (aperture.response(psi + step) - response) / 1e-7
        assert np.allclose(aperture.slopes(psi)[:, axis], slope, atol=1e-4)


def test_a_grid_given_by_its_positions_is_the_same_aperture(tmp_path):
    grid, listed = ArraySpec(columns=4, rows=3), positioned(tmp_path, grid_places(4, 3) + 7)
    psi = spatial_frequency(grid, [20, -65], [-10, 40])
    assert np.allclose(aperture_of(grid).response(psi), aperture_of(listed).response(psi))
    assert np.allclose(aperture_of(grid).beamwidth, aperture_of(listed).beamwidth)


def test_patterns_show_where_the_elements_are_and_how_far_they_are_known(tmp_path):
    array = Dipoles(grid_places(6, 1, 0.7), coupling=0.15).array(tmp_path)
    aperture = aperture_of(array)
    assert np.allclose(-aperture.places * array.spacing, grid_places(6, 1, 0.7), atol=0.05)
    assert aperture.resolves.tolist() == [True, False]
    psi = spatial_frequency(array, [80, 81, 0], [60, 0, -61])
    assert aperture.covers(psi).tolist() == [True, False, False]
    assert np.isfinite(aperture.slopes([[9.0, -9.0], [np.pi, 0], [0, np.pi]])).all()


@pytest.mark.parametrize("places", [grid_places(4, 5, 1), grid_places(6, 1, 2), 2 * spiral_places(40)])
def test_alternating_signs_cancel_in_and_around_the_beam(places):
    across = np.linspace(-0.5, 0.5, 5)[:, None] * 2 * np.pi / np.ptp(places[:, 0])
    assert np.abs(np.exp(1j * across * places[:, 0]) @ alternating(places)).max() < 0.25 * len(places)
    assert alternating(places).sum() == 0
