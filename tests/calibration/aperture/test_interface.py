import numpy as np
import pytest

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.drivers.contract.array import ArraySpec


@pytest.mark.parametrize("array", [ArraySpec(columns=4, rows=3), ArraySpec(rows=1, polarizations=1)])
def test_an_apertures_methods_agree_with_its_response(array):
    aperture, rng = aperture_of(array), np.random.default_rng(0)
    transform = aperture.transform((12, 12), rng.integers(-5, 6, (20, 2)))
    psi, response = transform.psi, aperture.response(transform.psi)
    weights = rng.normal(size=(array.ports, 2)) @ [1, 1j]
    gains = rng.normal(size=(20, aperture.components, 2)) @ [1, 1j]
    assert np.allclose(aperture.field(psi, weights), response.conj() @ weights)
    assert np.allclose(transform.spectrum(weights).T, response.conj() @ weights, atol=1e-5)
    assert np.allclose(aperture.channel(psi, gains), np.einsum("nc,ncp->np", gains, response))
    assert np.allclose(transform.synthesize(gains.T), aperture.channel(psi, gains).sum(axis=0))
    for axis, step in enumerate(1e-6 * np.eye(2)):
        slope = (aperture.response(psi + step) - response) / 1e-6
        assert np.allclose(aperture.slopes(psi)[:, axis], slope, atol=1e-4)
