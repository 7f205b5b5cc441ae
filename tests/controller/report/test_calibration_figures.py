"""The plots of a calibration's tables, band and temperatures show the numbers that its model holds."""

from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration.operating.model import CalibrationModel, Measurement
from beamctl.calibration.operating.point import OperatingPoint, Temperature
from beamctl.calibration.ports.response import AbsoluteLevel, ArrayResponse
from beamctl.controller.report.calibration_figures import model_figures, whole_calibration_figure
from beamctl.drivers.contract.array import ArraySpec

ARRAY = ArraySpec(columns=5, rows=1, polarizations=1, rf_chains=1, attenuator_bits=3, attenuator_step_db=2)
IDEAL = ArrayResponse.ideal(ARRAY)
SPREAD = np.array([-1, -0.5, 0.5, 1, 0])


def measured(frequency_hz=28e9, temperature=(), turn_deg=0.0, common_deg=0.0, **changes):
    """The last port is dead."""
    ports = np.exp(1j * np.radians(turn_deg * SPREAD + common_deg)) * (SPREAD != 0)
    point = OperatingPoint(frequency_hz, Temperature(**dict(temperature)))
    return Measurement(point, replace(IDEAL, ports=ports, **changes))


def figures_of(*measurements):
    return model_figures(CalibrationModel(ARRAY, measurements))


def curves(axes):
    return np.array([line.get_ydata() for line in axes.lines])


def test_a_plain_calibration_has_only_its_ports():
    assert figures_of(measured()) == {}


def test_the_tables_are_drawn_as_errors():
    steps = 10 ** (-1.8 * np.arange(8) / 20) * np.exp(1j * np.radians(40 * np.arange(8)))
    states = IDEAL.states * np.where(np.arange(16) == 3, 0.5j, np.arange(16) != 5)
    shifter, attenuator = figures_of(measured(states=states, attenuators=steps)).values()
    assert [curves(axes)[0, 3] for axes in shifter.axes] == pytest.approx([-6.02, 90], abs=0.01)
    assert curves(shifter.axes[0]).shape == (1, 15)
    assert [curves(axes)[0, -1] for axes in attenuator.axes] == pytest.approx([1.4, 280])


def test_the_band_is_drawn_without_the_common_phase():
    points = [(27e9, -40, 170, 30.0), (28e9, 0, -20, 31.0), (29e9, 40, 90, 29.0)]
    band = [
        measured(hertz, (), turn, common, level=AbsoluteLevel(dbm, 0.1))
        for hertz, turn, common, dbm in points
    ]
    _, phase, level = figures_of(*band)["Each port across the band"].axes
    assert curves(phase)[:, [0, -1]] == pytest.approx(np.outer(SPREAD[:4], [-40, 40]), abs=0.01)
    assert curves(level)[0, [0, -1]] == pytest.approx([30, 29])
    assert len(whole_calibration_figure(CalibrationModel(ARRAY, band), band[0]).subfigs) == 2


@pytest.mark.parametrize(
    ("scale", "label"), [("celsius", "Temperature (°C)"), ("code", "Temperature sensor's code")]
)
def test_a_sensors_code_is_never_called_degrees(scale, label):
    (figure,) = figures_of(measured(temperature={scale: 30}), measured(28e9, {scale: 70}, 25, 100)).values()
    assert figure.axes[1].get_xlabel() == label and ("°C" in figure.get_suptitle()) == (scale == "celsius")
    assert curves(figure.axes[1])[:, -1] == pytest.approx(25 * SPREAD[:4], abs=0.01)
