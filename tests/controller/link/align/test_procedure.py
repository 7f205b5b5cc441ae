from contextlib import suppress

import numpy as np
import pytest

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.offline import alignment_of
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.alignment_summary import alignment_json
from beamctl.controller.link.settings import LinkSettings
from beamctl.controller.link.sweep_align import transcript
from beamctl.core.errors import InputError, NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from tests.controller.link.align.rigs import fresh_rig as sim_rig
from tests.support import ANALOG, HYBRID

SQUARE = ArraySpec(rows=8)
SMALL = ArraySpec(columns=4, rows=4)
ANYWHERE = Sector()


def excess_db(rig, alignment):
    """The loss beyond what the array's own quantization costs."""
    truth = rig.board.truth()
    assert rig.board.words is alignment.words is rig.good
    return truth.loss_db(alignment.words) - truth.loss_db(rig.device.match(truth.gains.conj()))


def runs(array, seeds, readings=None, **options):
    rigs = [sim_rig(array, seed=seed, **options) for seed in range(seeds)]
    return [(rig, align(rig, ANYWHERE, readings)) for rig in rigs]


def two_paths(tmp_path):
    path = tmp_path / "paths.csv"
    path.write_text("az_deg,el_deg,v_re,v_im,h_re,h_im\n25,10,1,0,0,0.5\n-30,-15,0,0.3,0.5,0\n")
    return {"channel": "paths", "paths": path, "snr_db": 20}


def test_256_ports_come_within_half_a_db_in_16_readings():
    close = 0
    for seed in range(20):
        rig = sim_rig(HYBRID, seed=seed)
        with suppress(NoLinkError):
            close += rig.board.truth().loss_db(align(rig, ANYWHERE, 16).words) < 0.5
        assert rig.readings <= 16
    assert close >= 16


@pytest.mark.slow
@pytest.mark.parametrize(
    ("array", "options"),
    [
        (ANALOG, {}),
        (ArraySpec(rows=8, wiring="sub-array"), {}),
        (ArraySpec(rows=8, power_limit="per-element"), {}),
        (ArraySpec(rows=8, rf_chains=1, phase_bits=1), {}),
        (ArraySpec(rows=8, rf_chains=1, phase_bits=12, attenuator_bits=5, switches=True), {}),
        (ArraySpec(rows=1, polarizations=1, rf_chains=1), {"snr_db": 20}),
        (ArraySpec(columns=2, rows=2, polarizations=1, rf_chains=1), {"snr_db": 20}),
        (ArraySpec(rows=8, spacing=(0.9, 0.7)), {}),
        (SQUARE, {"fixed_drive": True}),
        (SQUARE, {"coherent": True}),
        (SQUARE, {"step_db": 3, "jitter_db": 1}),
        (SQUARE, {"floor_dbm": -76}),
        (SQUARE, {"sensitivity_dbm": -76}),
        (SQUARE, {"snr_db": 100, "step_db": 0, "nlos_paths": 0}),
    ],
)
def test_every_kind_of_array_and_meter(array, options):
    losses = [excess_db(*run) for run in runs(array, 3, **options)]
    assert np.median(losses) < 0.4 and max(losses) < 1


@pytest.mark.parametrize("options", [{"saturation_dbm": -72}, {"snr_db": 40, "saturation_dbm": -65}])
def test_a_saturated_meter_is_survived_and_reported(options):
    done = runs(SQUARE, 3, **options)
    assert np.median([excess_db(*run) for run in done]) < 0.5
    assert all("saturated" in found.notes[-1] for _, found in done)


@pytest.mark.parametrize(("rate", "spoil"), [(0.25, lambda level: None), (0.03, lambda level: level - 25)])
def test_readings_lost_or_spoiled_at_random(rate, spoil):
    losses, rng = [], np.random.default_rng(1)
    for seed in range(4):
        rig = sim_rig(SQUARE, seed=seed)
        rig.board.read_dbm = lambda read=rig.board.read_dbm: spoil(read()) if rng.random() < rate else read()
        losses.append(excess_db(rig, align(rig, ANYWHERE)))
    assert np.median(losses) < 0.4 and max(losses) < 1.5


def test_it_stops_when_sure_and_takes_more_at_low_snr():
    strong, weak = (
        np.median([found.readings for _, found in runs(SQUARE, 3, snr_db=snr)]) for snr in (10, -4)
    )
    assert strong <= 48 and weak > 1.5 * strong


def test_phase_sharpens_the_estimate():
    def spread(coherent):
        done = runs(SQUARE, 4, 48, coherent=coherent, snr_db=3, nlos_paths=0)
        return np.median([found.paths[0].polarization_std_deg for _, found in done])

    assert spread(True) < 0.95 * spread(False)


def test_a_second_path_is_reported_and_kept_as_a_backup(tmp_path):
    rig = sim_rig(SQUARE, **two_paths(tmp_path))
    found = align(rig, ANYWHERE, 80)
    first, second = alignment_json(found, SQUARE, LinkSettings())["paths"][:2]
    assert (first["azimuth_deg"], first["elevation_deg"]) == pytest.approx((25, 10), abs=0.5)
    assert (second["azimuth_deg"], second["elevation_deg"]) == pytest.approx((-30, -15), abs=1)
    assert second["level_dbm"] - first["level_dbm"] == pytest.approx(10 * np.log10(0.34 / 1.25), abs=0.5)
    assert abs(np.vdot(found.paths[0].jones, np.array([1, -0.5j]) / np.sqrt(1.25))) > 0.995
    truth = rig.board.truth()
    assert truth.loss_db(found.words) < 0.1
    assert truth.loss_db(found.backups[0]) == pytest.approx(10 * np.log10(1.59 / 0.34), abs=0.5)


def test_the_stated_uncertainty_matches_the_errors():
    scores = []
    for rig, found in runs(SQUARE, 10, 24, nlos_paths=0, azimuth_deg=20, elevation_deg=-10):
        path = alignment_json(found, rig.array, LinkSettings())["paths"][0]
        scores += [
            (path[f"{name}_deg"] - true) / path[f"{name}_std_deg"]
            for name, true in (("azimuth", 20), ("elevation", -10))
        ]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_sector_excludes_a_stronger_path_outside_it(tmp_path):
    rig = sim_rig(SQUARE, **two_paths(tmp_path))
    found = align(rig, Sector(azimuth_deg=(-60, -5)))
    assert direction_deg(SQUARE, found.paths[0].psi) == pytest.approx((-30, -15), abs=2)


def test_a_sector_settles_which_grating_lobe_is_the_peer():
    array = ArraySpec(rows=8, spacing=(1.0, 0.5))
    found = align(sim_rig(array, azimuth_deg=45, elevation_deg=0), Sector(azimuth_deg=(20, 70)))
    assert direction_deg(array, found.paths[0].psi)[0] == pytest.approx(45, abs=1)


def test_an_uncalibrated_array_gets_a_model_free_beam_and_is_told_to_calibrate():
    for rig, found in runs(SMALL, 2, port_phase_error_deg=360, snr_db=20):
        assert rig.board.truth().loss_db(found.words) < 0.7
        assert "beamctl calibrate" in found.notes[0]


def test_a_large_uncalibrated_array_is_measured_port_by_port():
    array = ArraySpec(
        columns=18, rows=18, polarizations=1, rf_chains=1, phase_bits=6, power_limit="per-element"
    )
    [(rig, found)] = runs(array, 1, port_phase_error_deg=360, snr_db=20)
    assert rig.board.truth().loss_db(found.words) < 0.5 and found.readings < 7 * array.ports


def test_a_calibration_restores_the_model():
    errors = {"port_phase_error_deg": 360, "port_gain_error_db": 1, "dead_ports": 2}
    response = ArrayResponse(**vars(sim_rig(ANALOG, **errors).board.truth().impairments))
    rig = sim_rig(ANALOG, response, **errors)
    found = align(rig, ANYWHERE, 40)
    assert rig.board.truth().loss_db(found.words) < 0.5 and not found.notes


@pytest.mark.parametrize("meter", [{}, {"floor_dbm": -89}, {"sensitivity_dbm": -87}, {"step_db": 3}])
def test_noise_is_not_a_link(meter):
    claims = 0
    for seed in range(4):
        rig = sim_rig(SMALL, seed=seed, channel="none", **meter)
        try:
            align(rig, ANYWHERE, 32)
            claims += 1
        except NoLinkError:
            assert rig.good is None and rig.readings <= 32
    assert claims == 0


@pytest.mark.parametrize("spread_db", [0, 0.1, 1])
def test_the_steady_noise_of_an_averaging_meter_is_not_a_link(spread_db):
    rng = np.random.default_rng(0)
    for array in (SMALL, ArraySpec(columns=4, rows=1, polarizations=1), ArraySpec(columns=2, rows=2)):
        rig = sim_rig(array)
        rig.board.read_dbm = lambda: rng.normal(-70, spread_db)
        with pytest.raises(NoLinkError):
            align(rig, ANYWHERE, 32)


def test_a_peer_that_goes_away_is_not_confirmed():
    rig, quiet = sim_rig(SQUARE, snr_db=20), sim_rig(SQUARE, channel="none").board
    rig.board.read_dbm = lambda read=rig.board.read_dbm: read() if rig.readings < 40 else quiet.read_dbm()
    with pytest.raises(NoLinkError, match="lost"):
        align(rig, ANYWHERE, 48)


def test_a_probe_that_reads_better_than_the_fitted_beam_is_kept():
    rig = sim_rig(SQUARE, snr_db=20)
    with transcript(rig) as (beams, _):
        # From the last few readings on, every beam that is new comes out 8 dB low.
        def read(honest=rig.board.read_dbm):
            return honest() - 8 * (rig.readings >= 45 and not any(rig.on_air is old for old in beams[:45]))

        rig.board.read_dbm = read
        found = align(rig, ANYWHERE, 48)
    assert any(found.words is old for old in beams[:45])
    assert "probe was kept" in found.notes[-1]


@pytest.mark.parametrize("readings", [8, 9, 13, 17, 21])
def test_a_small_budget_is_never_exceeded(readings):
    rig = sim_rig(ArraySpec(columns=4, rows=1, polarizations=1), snr_db=30, sensitivity_dbm=-66)
    try:
        align(rig, ANYWHERE, readings)
    except NoLinkError:
        assert rig.good is None
    assert 4 < rig.readings <= readings


def test_too_few_readings_are_refused():
    with pytest.raises(InputError, match="from 8"):
        align(sim_rig(), ANYWHERE, 7)


@pytest.mark.parametrize("options", [{}, {"snr_db": 40, "saturation_dbm": -65}])
def test_the_readings_alone_give_the_same_paths(options):
    rig = sim_rig(SQUARE, **options)
    with transcript(rig) as (beams, readings):
        live = align(rig, ANYWHERE)
    again = alignment_of(rig.device, ANYWHERE, beams, readings)
    assert again.paths[0].psi == pytest.approx(live.paths[0].psi, abs=1e-3)
    assert (again.words, again.level_dbm) == (live.words, live.level_dbm)
