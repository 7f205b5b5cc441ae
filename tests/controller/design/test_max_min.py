"""Beams are judged here through the simulator's own geometry, in true directions."""

from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration.aperture.geometry import polarize
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.device import Device
from beamctl.controller.design.max_min.goal import Goal
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.quality import assess, cautions, slant_weights, worst_gain
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.channel import complex_normal, element_phases
from tests.support import ANALOG

NARROW = Sector(azimuth_deg=(10, 50), elevation_deg=(-25, 5))


def designed(device, sector=NARROW, regions=(2, 1), **settings):
    return design_codebook(device, sector, CodebookSettings(regions=regions, **settings))


def below_ideal_db(codebook, device):
    quality = assess(codebook, device)
    return quality.ideal_gain_db - quality.worst_gain_db


def gains_db(device, beams, azimuths_deg, elevations_deg):
    """Each beam's gain over one element, in both polarizations, shape (beams, directions)."""
    array = device.array
    directions = np.stack(np.meshgrid(azimuths_deg, elevations_deg), axis=-1).reshape(-1, 2)
    weights = np.array([device.weights(words) for words in beams]).reshape(len(beams), -1, array.elements)
    return 10 * np.log10((np.abs(weights @ element_phases(array, directions).T) ** 2).sum(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "rows", "regions", "digital_db"),
    [(8, 16, (6, 6), 3.93), (6, 10, (5, 5), 4.49), (4, 8, (5, 4), 5.05)],
)
def test_the_worst_gain_nears_the_digital_optimum_and_beats_the_papers(columns, rows, regions, digital_db):
    device = Device(ArraySpec(columns=columns, rows=rows))
    ours, papers = (
        below_ideal_db(designed(device, Sector(), regions, method=method), device)
        for method in ("max-min", "paper")
    )
    assert ours < digital_db + 0.12
    assert papers - ours > 2


@pytest.mark.slow
def test_refining_the_words_beats_rounding_them():
    device = Device(ArraySpec(rf_chains=1, phase_bits=2, power_limit="per-element"))
    codebook = designed(device, Sector(), (6, 6))
    rounded = replace(
        codebook, words=[device.approximate(polarize(shape, [1, 1])) for shape in codebook.shapes]
    )
    assert below_ideal_db(codebook, device) < min(6.6, below_ideal_db(rounded, device) - 0.8)


def test_the_sector_is_covered_in_true_directions():
    device = Device(ANALOG.model_copy(update={"spacing": (0.55, 0.4)}))
    codebook = designed(device)
    covered = gains_db(device, codebook.words, np.linspace(10, 50, 41), np.linspace(-25, 5, 31)).max(axis=0)
    assert covered.min() > assess(codebook, device).worst_gain_db - 0.05 > 8
    assert gains_db(device, codebook.words, [-30], [10]).max() < covered.min() - 10


@pytest.mark.slow
@pytest.mark.parametrize("array", [ArraySpec(columns=6, rows=6), ANALOG])
def test_one_beam_can_cover_the_whole_sector(array):
    assert below_ideal_db(designed(Device(array), Sector(), (1, 1)), Device(array)) < 6


def test_a_calibration_with_dead_ports_is_designed_around():
    rng = np.random.default_rng(1)
    ports = np.exp(2j * np.pi * rng.random(ANALOG.ports)) * (rng.random(ANALOG.ports) > 0.08)
    device = Device(ANALOG, replace(ArrayResponse.ideal(ANALOG), ports=ports))
    aware, unaware = (designed(known, Sector(), (3, 2)) for known in (device, Device(ANALOG)))
    rounded = replace(aware, words=[device.approximate(polarize(shape, [1, 1])) for shape in unaware.shapes])
    assert (
        max(below_ideal_db(book, device) for book in (aware, unaware)) < below_ideal_db(rounded, device) - 0.3
    )
    assert "another calibration" in cautions(unaware, device)[0] and not cautions(aware, device)


@pytest.mark.slow
@pytest.mark.parametrize("array", [ArraySpec(rows=8), ANALOG])
@pytest.mark.parametrize("jones", [(1, -1), (1, 0.4 + 0.3j)])
def test_every_beam_keeps_a_null_in_any_polarization(array, jones):
    device = Device(array)
    codebook = designed(device, nulls_deg=[(-5, -8)])
    toward_null = gains_db(device, codebook.beams(device, jones), [-6, -5, -4], [-9, -8, -7])
    quality = assess(codebook, device)
    assert toward_null.max() < quality.worst_gain_db - 28
    assert quality.worst_gain_db > assess(designed(device), device).worst_gain_db - 1.5


def test_a_null_in_the_sector_cuts_a_notch_and_outranks_sidelobes():
    device = Device(ArraySpec(rows=8))
    codebook = designed(device, nulls_deg=[(30, -10)], sidelobe_db=20)
    assert gains_db(device, codebook.words, [30], [-10]).max() < assess(codebook, device).worst_gain_db - 29.5
    assert "notch" in cautions(codebook, device)[0]


def test_a_sidelobe_cap_is_held():
    device, sector = Device(ArraySpec()), Sector(azimuth_deg=(-10, 10), elevation_deg=(-7, 7))
    far = [(np.arange(36, 90), np.arange(-20, 21)), (np.arange(-20, 21), np.arange(-90, -19))]
    loudest_db = {}
    for cap_db in (None, 25):
        codebook = designed(device, sector, (1, 1), sidelobe_db=cap_db)
        top_db = max(gains_db(device, codebook.words, *angles).max() for angles in far)
        loudest_db[cap_db] = top_db - assess(codebook, device).worst_gain_db
    assert loudest_db[25] < -25 and loudest_db[None] > -18
    assert not cautions(codebook, device)


def test_a_cap_out_of_reach_is_reported():
    device = Device(ANALOG)
    (note,) = cautions(designed(device, sidelobe_db=30), device)
    assert note.startswith("Sidelobes are held only") and "30 dB was asked" in note


def test_a_design_is_deterministic():
    first, second = (designed(Device(ANALOG)) for _ in range(2))
    assert first.words == second.words and np.array_equal(first.shapes, second.shapes)


def test_each_polarization_alone_covers_the_region():
    """The search may not raise the gain at slant by making V's and H's patterns differ."""
    device = Device(ANALOG)
    codebook = designed(device)
    weights, bounds = slant_weights(codebook, device)[0], codebook.regions.bounds[0]
    both = worst_gain(ANALOG, weights, bounds, codebook.settings)
    for half in np.split(weights, 2):
        assert worst_gain(ANALOG, np.tile(half, 2), bounds, codebook.settings) > 0.95 * both


def test_the_goals_gradient_matches_its_differences():
    array, rng = ArraySpec(columns=5, rows=6), np.random.default_rng(0)
    settings = CodebookSettings(sidelobe_db=15, nulls_deg=[(40, 10)])
    goal = Goal.of_region(array, np.array([[-0.5, -0.2], [0.3, 0.4]]), settings)
    shapes, step = complex_normal(rng, 2, array.elements), 1e-7 * complex_normal(rng, 2, array.elements)
    cost, slope = goal.cost_and_slope(goal.samples.field(shapes), 10)
    change = goal.cost(goal.samples.field(shapes + step), 10) - cost
    assert change == pytest.approx(np.vdot(goal.samples.gradient(slope), step).real, rel=1e-3)
