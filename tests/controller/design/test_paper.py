"""The check values come from a separate implementation of the paper, with L = 7 and B = 3."""

import numpy as np
import pytest

from beamctl.calibration.aperture.geometry import polarize, steering
from beamctl.controller.design import paper, pattern
from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.quality import assess
from beamctl.controller.design.regions import Regions
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.channel import complex_normal
from tests.support import HYBRID

REGIONS = Regions.covering(HYBRID, Sector(), (6, 6))


def below_ideal_db(array, regions, shape):
    gains = pattern.gain(array, shape, *np.linspace(*regions.bounds[regions.middle], 29).T)
    return 10 * np.log10(regions.ideal_gain(array) / gains.min())


@pytest.mark.parametrize(
    ("columns", "rows", "counts", "region", "error", "worst_db"),
    [
        (8, 16, (6, 6), (3, 3), 1.2111, 7.21),
        (6, 10, (5, 5), (3, 3), 3.1979, 7.89),
        (4, 8, (5, 4), (3, 2), 10.2311, 7.66),
    ],
)
def test_the_digital_codeword_has_the_check_values(columns, rows, counts, region, error, worst_db):
    array = ArraySpec(columns=columns, rows=rows)
    regions = Regions.covering(array, Sector(), counts)
    best = paper.shortlist(array, regions)[0]
    assert divmod(regions.middle, counts[1]) == (region[0] - 1, region[1] - 1)
    assert pattern.squared_error(array, regions, regions.middle, best) == pytest.approx(error, abs=5e-5)
    assert below_ideal_db(array, regions, best) == pytest.approx(worst_db, abs=5e-3)


def test_the_dft_beam_has_the_check_values():
    shape = design_codebook(Device(HYBRID), Sector(), CodebookSettings(method="dft")).shapes[REGIONS.middle]
    assert pattern.squared_error(HYBRID, REGIONS, REGIONS.middle, shape) == pytest.approx(4.2236, abs=5e-5)
    assert below_ideal_db(HYBRID, REGIONS, shape) == pytest.approx(27.91, abs=5e-3)


def test_four_chains_of_four_bits_do_as_well_as_the_check_values():
    device = Device(HYBRID)
    quality = assess(design_codebook(device, Sector(), CodebookSettings(method="paper")), device)
    assert 1.2 < quality.squared_error < 1.23
    assert 7.0 < quality.ideal_gain_db - quality.worst_gain_db < 7.6


def test_the_final_choice_is_by_the_hybrid_beam():
    device = Device(ArraySpec(rf_chains=2, phase_bits=2))
    candidates, jones = paper.shortlist(HYBRID, REGIONS), pattern.slant(HYBRID)

    def errors(shortlist):
        beams = [paper.codeword(device, REGIONS, shortlist, index)[1] for index in range(6)]
        shapes = [pattern.copolar(device.weights(words), jones) for words in beams]
        return np.array([pattern.squared_error(HYBRID, REGIONS, n, shape) for n, shape in enumerate(shapes)])

    saved = errors(candidates[:1]) - errors(candidates)
    assert saved.min() >= 0 and saved.max() > 0.01


def test_a_codeword_is_the_rotated_product_of_rho_and_one_shape():
    device, phi = Device(ArraySpec(phase_bits=10)), np.radians(45)
    rho = np.sqrt(np.array([1, 0.3]) / 1.3) * np.exp([0.4j, 2j])
    rotation = np.array([[np.cos(phi), -np.sin(phi)], [np.sin(phi), np.cos(phi)]])
    codebook = design_codebook(device, Sector(), CodebookSettings(method="paper", regions=(3, 3)))
    expected = np.kron(rotation, np.eye(HYBRID.elements)) @ np.kron(rho, codebook.shapes[2])
    assert abs(np.vdot(expected, device.weights(codebook.beam(device, 2, rotation @ rho)))) > 0.9999


def test_lemma_1_bounds_the_integral_of_gain_and_a_matched_polarization_reaches_it():
    rng, psi = np.random.default_rng(0), np.linspace(-np.pi, np.pi, 64, endpoint=False)
    jones = complex_normal(rng, 2)
    jones /= np.linalg.norm(jones)

    def integral(weights):
        shape = pattern.copolar(weights / np.linalg.norm(weights), jones)
        return pattern.gain(HYBRID, shape, psi, psi).mean() * (2 * np.pi) ** 2

    bound = (2 * np.pi) ** 2 / HYBRID.elements
    assert max(integral(complex_normal(rng, HYBRID.ports)) for _ in range(20)) < 0.7 * bound
    assert integral(polarize(complex_normal(rng, HYBRID.elements), jones)) == pytest.approx(bound)


@pytest.mark.parametrize("snr", [0.1, 10, 1000])
def test_lemma_2_bounds_the_mean_rate_over_a_region(snr):
    ideal = REGIONS.ideal_gain(HYBRID)
    assert ideal == pytest.approx(36 * np.sqrt(2) / 128)
    inside = REGIONS.bounds[REGIONS.middle, 0] + np.outer((np.arange(40) + 0.5) / 40, REGIONS.size)
    shapes = [*paper.shortlist(HYBRID, REGIONS), steering(HYBRID, REGIONS.centres[REGIONS.middle])]
    rates = np.log2(1 + snr * pattern.gain(HYBRID, np.array(shapes), *inside.T)).mean(axis=(1, 2))
    assert 0.6 * np.log2(1 + snr * ideal) < rates.max() < np.log2(1 + snr * ideal)
