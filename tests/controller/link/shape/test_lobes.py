import numpy as np
import pytest

from beamctl.controller.link.shape.lobes import main_lobe, sidelobe_db


def uniform_line_db(angles_deg, peak_deg, count=16):
    psi = np.pi * (np.sin(np.radians(angles_deg)) - np.sin(np.radians(peak_deg)))
    return 20 * np.log10(np.abs(np.exp(1j * np.outer(psi, np.arange(count))).mean(axis=1)) + 1e-9)


def test_a_uniform_line_has_the_textbooks_figures_through_a_rough_meter():
    rng, angles_deg, errors = np.random.default_rng(0), np.arange(-90.0, 91), []
    for peak_deg in rng.uniform(-10, 10, 50):
        levels_db = np.round(2 * (uniform_line_db(angles_deg, peak_deg) + rng.normal(0, 0.2, 181))) / 2
        levels_db[levels_db < -30] = np.nan
        top = int(np.nanargmax(levels_db))
        lobe = main_lobe(angles_deg, levels_db, top)
        width_deg = 6.36 / np.cos(np.radians(peak_deg))
        errors.append(
            [lobe.angle_deg - peak_deg, lobe.width_deg - width_deg, sidelobe_db(levels_db, (top,)) + 13.15]
        )
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < [0.15, 0.25, 0.4]).all()


def test_what_a_cut_does_not_hold_is_not_stated():
    angles_deg = np.arange(-2.0, 6)
    levels_db = uniform_line_db(angles_deg, 0)
    assert main_lobe(angles_deg, levels_db, 2).width_deg is None
    assert sidelobe_db(levels_db, (2,)) is None


def test_a_map_shows_a_lobe_that_lies_off_both_cuts():
    across, down = np.meshgrid(*[np.linspace(-1, 1, 41)] * 2)
    power = np.exp(-40 * (across**2 + down**2)) + 0.1 * np.exp(
        -40 * ((across - 0.7) ** 2 + (down - 0.7) ** 2)
    )
    assert sidelobe_db(10 * np.log10(power), (20, 20)) == pytest.approx(-10, abs=0.01)
