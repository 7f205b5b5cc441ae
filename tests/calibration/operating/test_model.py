"""The model, on responses that are computed from delays and drifts, each with a random common phase."""

import numpy as np
import pytest

from beamctl.calibration.operating.model import CalibrationModel, Measurement
from beamctl.calibration.operating.point import OperatingPoint, Temperature
from beamctl.calibration.ports.response import AbsoluteLevel, ArrayResponse
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import ideal_states
from tests.chance import assert_rarely_fails

ARRAY = ArraySpec(columns=8, rows=4, polarizations=1, rf_chains=1, attenuator_bits=3)


class Hardware:
    def __init__(self, seed=0, delay_ps=60.0, deg_per_c=0.5, ripple=0.0, array=ARRAY):
        self.rng, self.array, ports = np.random.default_rng(seed), array, array.ports
        self.errors = np.exp(2j * np.pi * self.rng.random(ports))
        self.delays_s = 3e-9 + delay_ps * 1e-12 * self.rng.normal(size=ports)
        self.drifts = np.radians(-3 + deg_per_c * self.rng.normal(size=ports))
        self.echoes = ripple * np.exp(2j * np.pi * self.rng.random(ports))

    def ports(self, ghz, celsius):
        offset_hz = 1e9 * (ghz - 28)
        phases = -2 * np.pi * offset_hz * self.delays_s + self.drifts * (celsius - 25)
        return (
            self.errors * np.exp(1j * phases) * (1 + self.echoes * np.exp(-2j * np.pi * offset_hz * 0.2e-9))
        )

    def measured(self, ghz, celsius, scale="celsius", noise=0.0, **parts):
        ports = self.ports(ghz, celsius) * np.exp(2j * np.pi * self.rng.random())
        ports = ports * np.exp(1j * noise * self.rng.normal(size=len(ports)))
        level = AbsoluteLevel(30 - 0.05 * (celsius - 25) - (ghz - 28), 0.05)
        response = {"ports": ports / np.sqrt(np.mean(np.abs(ports) ** 2)), "chains": np.ones(1, complex)}
        response |= {"states": ideal_states(self.array), "level": level} | parts
        point = OperatingPoint(1e9 * ghz, Temperature(**{scale: celsius}))
        return Measurement(point, ArrayResponse(**response))

    def model(self, *points, **options):
        return CalibrationModel(self.array, [self.measured(*point, **options) for point in points])

    def error_deg(self, model, ghz, celsius):
        found = model.at(1e9 * ghz, Temperature(celsius)).response
        ratio = found.ports * (found.chains @ self.array.wired) / self.ports(ghz, celsius)
        return np.degrees(np.std(ratio / ratio.mean()))


def test_a_measured_point_gives_that_very_response():
    model = Hardware().model((27, 25), (28, 25), (28, 85))
    for each in model.measurements:
        estimate = model.at(each.point.frequency_hz + 1, each.point.temperature)
        assert estimate.response is each.response and not estimate.cautions


def test_delays_and_drifts_are_followed_between_points():
    hardware = Hardware()
    model = hardware.model(*((ghz, celsius) for ghz in (27, 29) for celsius in (25, 85)))
    assert hardware.error_deg(model, 28.3, 60) < 1e-6
    assert model.at(28.3e9, Temperature(60)).response.level.eirp_dbm == pytest.approx(30 - 1.75 - 0.3)


def test_a_third_frequency_gives_the_ripples_curve():
    hardware = Hardware(ripple=0.08)
    two, three = hardware.model((28, 25), (29, 25)), hardware.model((27, 25), (28, 25), (29, 25))
    assert hardware.error_deg(three, 28.5, 25) < 0.7 * hardware.error_deg(two, 28.5, 25)


def test_a_close_pair_unwraps_a_wide_gap():
    def trial(seed):
        hardware = Hardware(seed, delay_ps=400)
        model = hardware.model((27, 25), (27.2, 25), (29, 25), noise=0.01)
        assert not model.doubts() and hardware.error_deg(model, 28.1, 25) < 1

    assert_rarely_fails(trial, 30, 1)


def test_a_very_close_pair_does_not_amplify_its_noise():
    hardware = Hardware()
    model = hardware.model((27, 25), (27.001, 25), (28, 25), noise=0.01)
    assert not model.doubts() and hardware.error_deg(model, 27.5, 25) < 1


@pytest.mark.parametrize("delay_ps", [100, 150, 200, 300, 1000])
def test_an_interpolation_is_right_or_says_that_it_may_not_be(delay_ps):
    def trial(seed):
        hardware = Hardware(seed, delay_ps)
        model = hardware.model((27, 25), (28, 25), (29, 25))
        cautions = model.at(28.5e9, Temperature(25)).cautions
        assert hardware.error_deg(model, 28.5, 25) < 1 or "28 GHz and 29 GHz are too far apart" in cautions[0]

    assert_rarely_fails(trial, 30, 1)


def test_temperatures_too_far_apart_are_doubted_until_one_is_added_between():
    hardware = Hardware(deg_per_c=1.0)
    wide, closer = hardware.model((28, -40), (28, 85)), hardware.model((28, -40), (28, -10), (28, 85))
    assert "-40 °C and 85 °C are too far apart" in wide.doubts()[0]
    assert wide.at(28e9, Temperature(20)).cautions and not wide.at(28e9, Temperature(85)).cautions
    assert not closer.doubts() and hardware.error_deg(closer, 28, 40) < 1e-6


def test_outside_the_band_is_refused():
    with pytest.raises(InputError, match=r"measured at 27 to 28 GHz, and says nothing of 28.01 GHz"):
        Hardware().model((27, 25), (28, 25)).at(28.01e9, Temperature())


def test_a_frequency_with_one_temperature_borrows_the_drift_of_another():
    hardware = Hardware()
    model = hardware.model((27, 26), (28, 25), (29, 27), (28, 85))
    assert hardware.error_deg(model, 28.6, 70) < 1e-6 and not model.at(28.6e9, Temperature(70)).cautions


def test_frequencies_that_share_no_temperature_give_no_drift():
    model = Hardware().model((27, 25), (29, 85))
    assert not model.follows_temperature and model.at(28e9, Temperature(55)).outside


def test_beyond_the_temperatures_the_drift_goes_on_a_little_with_a_caution():
    hardware = Hardware()
    model = hardware.model((28, 25), (28, 65))
    hot, cold = (model.at(28e9, Temperature(celsius)) for celsius in (80, -40))
    assert hot.outside and "at 80 °C, outside the temperatures measured (25 to 65 °C)" in hot.cautions[0]
    assert hardware.error_deg(model, 28, 80) < 1e-6 < hardware.error_deg(model, 28, 120)
    level = cold.response.level
    assert level.eirp_dbm < 30 + 0.05 * 65 < level.eirp_dbm + 3 * level.std_db


def test_an_unknown_temperature_is_said_and_widens_the_level():
    model = Hardware().model((28, -20), (28, 30), (28, 80))
    estimate = model.at(28e9, Temperature(code=100))
    assert estimate.outside is None and "taken to be at 30 °C" in estimate.cautions[0]
    assert 3 * estimate.response.level.std_db > 0.05 * 50


def test_codes_interpolate_and_are_never_called_celsius():
    hardware = Hardware()
    model = hardware.model((28, 140), (28, 180), scale="code")
    ratio = model.at(28e9, Temperature(code=150)).response.ports / hardware.ports(28, 150)
    assert np.std(ratio) < 1e-9
    cautions = [model.at(28e9, each).cautions[0] for each in (Temperature(code=200), Temperature(60))]
    assert all("sensor code" in caution and "°C" not in caution for caution in cautions)


def test_tables_interpolate_whatever_their_common_phase():
    hardware, ideal = Hardware(), ideal_states(ARRAY)
    bend, codes = 0.1 * np.cos(2 * np.angle(ideal)), np.arange(8)

    def tables(share, turn):
        return {
            "states": ideal * np.exp(1j * (share * bend + turn)),
            "attenuators": np.exp((-0.06 + 0.1j * share) * codes),
        }

    ends = [hardware.measured(27, 25, **tables(1, 0)), hardware.measured(29, 25, **tables(2, 3))]
    found = CalibrationModel(ARRAY, ends).at(28e9, Temperature()).response
    assert np.std(found.states / tables(1.5, 0)["states"]) < 1e-9
    assert found.attenuators == pytest.approx(tables(1.5, 0)["attenuators"])
    partly = CalibrationModel(ARRAY, [ends[0], hardware.measured(29, 25, level=None)])
    found = partly.at(28.5e9, Temperature()).response
    assert found.attenuators == pytest.approx(ends[0].response.attenuators) and found.level is None


def test_a_port_that_is_dead_at_one_point_is_as_at_the_nearer():
    model = Hardware().model((27, 25), (29, 25))
    model.measurements[1].response.ports[3] = 0
    near, far = (abs(model.at(hertz, Temperature()).response.ports[3]) for hertz in (27.4e9, 28.6e9))
    assert (near, far) == pytest.approx((1, 0))


def test_a_sub_arrays_chains_and_ports_are_interpolated_as_their_product():
    array = ArraySpec(columns=8, rows=4, polarizations=1, rf_chains=4, wiring="sub-array")
    hardware, measurements = Hardware(array=array), []
    for ghz in (27, 29):
        chains = np.exp(2j * np.pi * hardware.rng.random(4))
        ports = hardware.ports(ghz, 25) / (chains @ array.wired)
        measurements.append(hardware.measured(ghz, 25, ports=ports, chains=chains))
    assert hardware.error_deg(CalibrationModel(array, measurements), 28.2, 25) < 1e-6
