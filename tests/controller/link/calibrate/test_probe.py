import numpy as np
import pytest
from scipy.constants import speed_of_light

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.ports.curvature import curved_as_from_m
from beamctl.controller.design.device import Device
from beamctl.controller.link.calibrate.from_log import calibration_from_log
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.link.calibrate.result import calibration_json
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.rig import Rig
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import analog_gains
from tests.antennas import Dipoles, grid_places
from tests.support import sim_rig

PANEL = ArraySpec(columns=12, rows=6, polarizations=1, rf_chains=1, phase_bits=6)
ELEMENT_DBM, PROBE_DBI, CABLE_DB = 12.0, 15.0, 4.0
LINK = {"probe_gain_dbi": PROBE_DBI, "cable_loss_db": CABLE_DB}


class Range:
    """Point sources in free space. One with a weight of 1 has an EIRP of ELEMENT_DBM."""

    def __init__(self, array, distance_m, azimuth_deg=0.0, slant_deg=0.0, error_deg=360.0):
        self.array, self.rng = array, np.random.default_rng(0)
        self.ports, self.chains = (
            self.rng.uniform(0.8, 1.2, count) * np.exp(1j * np.radians(self.rng.normal(0, error_deg, count)))
            for count in (array.ports, array.rf_chains)
        )
        wavelength_m, azimuth, slant = speed_of_light / array.frequency, *np.radians([azimuth_deg, slant_deg])
        left, up = (array.element_places * wavelength_m).T
        ranges = np.hypot(np.hypot(distance_m * np.sin(azimuth) - left, up), distance_m * np.cos(azimuth))
        paths = wavelength_m / (4 * np.pi * ranges) * np.exp(-2j * np.pi * ranges / wavelength_m)
        self.paths = np.outer([np.cos(slant), np.sin(slant)][: array.polarizations], paths).ravel()

    def radiated(self, words):
        return self.ports * ((words.digital * self.chains) @ analog_gains(self.array, words))

    def level_dbm(self, radiated):
        level_db = 20 * np.log10(np.abs(radiated @ self.paths))
        return ELEMENT_DBM + PROBE_DBI - CABLE_DB + level_db + self.rng.normal(0, 0.05, level_db.shape)

    def apply(self, words):
        self.words = words

    def read_dbm(self):
        return float(self.level_dbm(self.radiated(self.words)))

    def calibrated(self, fixed_drive=False, **keys):
        rig = Rig(Device(self.array, fixed_drive=fixed_drive), self, self)
        return calibrate(rig, CalibrationSettings(**keys))


def phase_error_deg(bench, found):
    ratios = found.response.ports / bench.ports
    return np.angle(ratios / ratios.mean(), deg=True).std()


def test_a_near_probe_is_taken_out_wherever_it_stands():
    bench = Range(PANEL, 0.15, azimuth_deg=30)
    found = bench.calibrated(distance_m=0.15, azimuth_deg=30)
    assert phase_error_deg(bench, found) < 0.5 and found.response.level is None
    assert not calibration_json(found)["notes"]
    assert phase_error_deg(bench, bench.calibrated(azimuth_deg=30)) > 15


def test_without_a_distance_the_accuracy_says_how_far_the_probe_had_to_be():
    summary = calibration_json(Range(PANEL, 1e3).calibrated())
    assert summary["far_field_m"] == pytest.approx(2 * (5.5**2 + 2.5**2) * 0.0107, rel=0.01)
    assert "0.78 m" in summary["notes"][-1]
    bench = Range(PANEL, summary["accurate_beyond_m"])
    assert 1 < phase_error_deg(bench, bench.calibrated()) / summary["phase_std_deg"] < 2


@pytest.mark.parametrize("keys", [{}, {"distance_m": 15}])
def test_phases_that_curve_give_the_distance_away(keys):
    bench = Range(PANEL, 0.15, error_deg=10)
    found = bench.calibrated(**keys)
    (doubt,) = found.doubts
    assert found.suggested_distance_m == pytest.approx(0.15, rel=0.15)
    assert f"stood {found.suggested_distance_m:.2g} m away" in doubt
    assert calibration_json(found)["accurate_beyond_m"] is None
    assert calibration_json(found)["phase_std_deg"] == pytest.approx(phase_error_deg(bench, found), rel=0.2)
    assert not bench.calibrated(distance_m=0.15).doubts


@pytest.mark.parametrize("error_deg", [5, 40, 360])
def test_random_errors_seldom_look_like_a_curve(error_deg):
    array, rng = ArraySpec(columns=4, rows=4, rf_chains=1), np.random.default_rng(error_deg)
    draws = np.exp(1j * np.radians(rng.normal(0, error_deg, (100, array.ports))))
    assert sum(curved_as_from_m(array, gains, None, 0, 0) is not None for gains in draws) <= 1


def level_error_db(bench, response):
    """Stated less true EIRP, of a beam to boresight."""
    device, psi = Device(bench.array, response), spatial_frequency(bench.array, 0, 0)
    words = device.match(device.aperture.channel(psi, [1, 0.5][: bench.array.polarizations]))
    stated = np.linalg.norm(device.aperture.field(psi, device.weights(words)))
    true = np.linalg.norm(bench.radiated(words).reshape(bench.array.polarizations, -1).sum(axis=1))
    return response.level.eirp_dbm - ELEMENT_DBM + 20 * np.log10(stated / true)


@pytest.mark.slow
@pytest.mark.parametrize("fixed_drive", [False, True])
@pytest.mark.parametrize(("wiring", "chains"), [("sub-array", 1), ("sub-array", 4), ("fully-connected", 3)])
@pytest.mark.parametrize(
    ("polarizations", "slant"), [(1, {}), (1, {"slant_deg": 45}), (2, {"slant_deg": -30})]
)
def test_the_absolute_level_is_the_true_eirp(polarizations, slant, wiring, chains, fixed_drive):
    array = ArraySpec(columns=4, rows=4, polarizations=polarizations, wiring=wiring, rf_chains=chains)
    bench = Range(array, 0.2, **slant)
    found = bench.calibrated(fixed_drive, distance_m=0.2, **LINK | slant)
    assert abs(level_error_db(bench, found.response)) < 0.1 and found.response.level.std_db < 0.1


@pytest.mark.parametrize("slants_deg", [(0,), (45, -45)])
def test_the_level_of_patterned_elements_holds_in_other_directions(tmp_path, slants_deg):
    angles = range(-60, 61, 10)
    path = Dipoles(grid_places(4, 3), slants_deg, 0.2).write(tmp_path / "patterns.csv", angles, angles)
    array = ArraySpec(patterns=path, polarizations=len(slants_deg), rf_chains=1)
    place = LINK | {"distance_m": 0.5, "azimuth_deg": 30}
    rig = sim_rig(array, channel="chamber", elevation_deg=0, probe_deg=0, snr_db=40, step_db=0, **place)
    device = Device(array, calibrate(rig, CalibrationSettings(slant_deg=0, **place)).response)
    psi = spatial_frequency(array, -10, 5)
    words = device.match(device.aperture.channel(psi, np.ones(array.polarizations)))
    stated_db = 20 * np.log10(np.linalg.norm(device.aperture.field(psi, device.weights(words))))
    true_dbm = rig.board.eirp_dbm(words, [-10, 5])
    assert device.response.level.eirp_dbm + stated_db == pytest.approx(true_dbm, abs=0.15)


def test_a_log_gives_the_level_and_says_what_that_assumes():
    bench = Range(PANEL, 0.15)
    weights = np.exp(2j * np.pi * bench.rng.random((450, 72))) / np.sqrt(72)
    levels_dbm = bench.level_dbm(weights * bench.ports * bench.chains)
    probe = CalibrationSettings(distance_m=0.15, **LINK)
    found = calibration_from_log(Device(PANEL), probe, 3 * weights, levels_dbm)
    assert phase_error_deg(bench, found) < 0.5 and abs(level_error_db(bench, found.response)) < 0.1
    assert "power limit" in found.notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (LINK, "Add calibration.distance_m"),
        ({"distance_m": 0.003}, "among the elements"),
        (LINK | {"distance_m": 1, "slant_deg": 90}, "crossed"),
    ],
)
def test_a_probe_that_cannot_work_is_refused_before_any_beam(keys, message):
    bench = Range(PANEL, 1)
    with pytest.raises(InputError, match=message):
        bench.calibrated(**keys)
    assert not hasattr(bench, "words")
