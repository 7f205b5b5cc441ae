from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("matplotlib", reason="needs the plot extra")

from beamctl.calibration.aperture.geometry import polarize, spatial_frequency, steering
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.sweep import Sweep, sweep
from beamctl.controller.report.beam_figures import beam_figure, sweep_figure
from beamctl.controller.report.bench_figures import calibration_figure, polarization_figure
from beamctl.drivers.contract.array import ArraySpec
from tests.support import HYBRID, sim_rig


def drawn_at(figure, azimuth_deg, elevation_deg):
    """The value that the first map shows at a direction, and the highest that it shows."""
    (image,) = figure.axes[0].images
    values, (least_azimuth, most_azimuth, lowest, highest) = image.get_array(), image.get_extent()
    row = (elevation_deg - lowest) / (highest - lowest) * (values.shape[0] - 1)
    column = (azimuth_deg - least_azimuth) / (most_azimuth - least_azimuth) * (values.shape[1] - 1)
    assert image.origin == "lower" and figure.axes[0].xaxis_inverted()
    return values[round(row), round(column)], values.max()


def test_a_beam_is_drawn_where_it_points():
    weights = polarize(steering(HYBRID, spatial_frequency(HYBRID, 40, -30)), [0.6, 0.8j])
    there, peak = drawn_at(beam_figure(HYBRID, weights, "Beam"), 40, -30)
    assert there == peak == pytest.approx(10 * np.log10(128))


@pytest.mark.parametrize("spacing", [0.5, 0.9])
def test_a_sweep_is_brightest_at_the_peer(spacing):
    rig = sim_rig(ArraySpec(spacing=(spacing, 0.5)), channel="chamber", azimuth_deg=55, elevation_deg=-22)
    codebook = design_codebook(rig.device, Sector(), CodebookSettings(method="dft", regions=(8, 12)))
    there, peak = drawn_at(sweep_figure(sweep(rig, codebook)), 55, -22)
    assert there == peak


def test_a_silent_sweep_says_so():
    codebook = design_codebook(Device(HYBRID), Sector(), CodebookSettings(method="dft", regions=(2, 2)))
    assert "nothing heard" in sweep_figure(Sweep(codebook, np.full((2, 4), np.nan))).axes[0].get_title()


def test_port_errors_are_drawn_at_their_column_and_row():
    ports = np.ones(HYBRID.ports, complex)
    ports[128 + 5 * 16 + 3], ports[2 * 16 + 9] = 2j, 0
    figure = calibration_figure(HYBRID, replace(ArrayResponse.ideal(HYBRID), ports=ports))
    _, h_gain, _, h_phase = (axes.images[0].get_array() for axes in figure.axes[:4])
    assert (h_gain[3, 5], h_phase[3, 5]) == pytest.approx((6.02, 90), abs=0.01)
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[2, 9]]


def test_the_ellipse_has_the_polarizations_axes():
    horizontal, vertical = polarization_figure(np.array([4, 3j])).axes[0].lines[1].get_data()
    assert (horizontal.max(), vertical.max()) == pytest.approx((0.6, 0.8))


def test_a_right_handed_wave_turns_clockwise_as_it_leaves():
    axes = polarization_figure(np.array([1, 1j])).axes[0]
    across, up = axes.transData.transform(axes.lines[1].get_xydata()).T
    assert across[:-1] @ up[1:] - across[1:] @ up[:-1] < 0 and "from behind" in axes.get_title()


@pytest.mark.parametrize(("columns", "rows", "direction"), [(16, 1, (25, 0)), (1, 16, (0, 25))])
def test_a_line_array_is_drawn_as_one_cut(columns, rows, direction):
    array = ArraySpec(columns=columns, rows=rows, polarizations=1)
    (axes,) = beam_figure(array, steering(array, spatial_frequency(array, *direction)), "Beam").axes
    angles_deg, gains_db = axes.lines[0].get_data()
    assert angles_deg[gains_db.argmax()] == 25 and axes.xaxis_inverted() == (rows == 1)
