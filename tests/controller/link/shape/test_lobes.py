import numpy as np
import pytest

from beamctl.controller.link.shape.lobes import main_lobe, map_peak_deg, sidelobe_db, top_near
from tests.antennas import towards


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


@pytest.mark.parametrize("peak_deg", [-68, -45, 60])
def test_a_peak_far_from_boresight_is_where_it_was_steered(peak_deg):
    angles_deg = np.arange(-90.0, 91, 2) + 0.7
    levels_db = uniform_line_db(angles_deg, peak_deg, 8)
    lobe = main_lobe(angles_deg, levels_db, int(levels_db.argmax()))
    assert lobe.angle_deg == pytest.approx(peak_deg, abs=0.3)


def test_a_map_finds_the_peak_of_a_lobe_that_lies_aslant():
    directions_deg = np.stack(np.meshgrid(np.arange(0.0, 90, 5), np.arange(0.0, 60, 5)), axis=-1)
    apart = (towards(*directions_deg.T) - towards(53, 32.4)).T[:2]
    levels_db = 20 * np.log10(np.abs(np.sinc(4 * apart).prod(axis=0)))
    top = top_near(directions_deg, levels_db, None)
    assert map_peak_deg(directions_deg, levels_db, top) == pytest.approx((53, 32.4), abs=0.3)
