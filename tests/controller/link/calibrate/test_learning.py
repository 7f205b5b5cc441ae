import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.cli.results.calibration import print_calibration
from beamctl.controller.link.calibrate.procedure import calibrate, calibration_of
from beamctl.controller.link.calibrate.result import calibration_json
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.sweep_align import transcript
from beamctl.controller.storage.calibration_journal import CalibrationJournal
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import ideal_states
from tests.controller.link.calibrate.real_chips import (
    ALL_FLAWS,
    FLAWS,
    PROBE,
    bench,
    calibrated,
    learned,
    level_error_db,
    panel,
    weight_error_db,
)
from tests.support import run_json, sim_rig

FIXTURES = Path(__file__).parents[3] / "fixtures"


@pytest.fixture(scope="module")
def flawed():
    return calibrated(panel(), **ALL_FLAWS)


def test_every_effect_is_learned_at_its_true_size(flawed):
    rig, found = flawed
    effects = calibration_json(found)["effects"]
    assert learned(found) == set(FLAWS) and not found.notes
    assert effects["leakage"]["level_db"] == pytest.approx(-12, abs=1)
    assert effects["drift"]["span_db"] == pytest.approx(0.95, abs=0.2) and effects["drift"]["settled"]
    assert weight_error_db(rig, found.response) < -32 and abs(level_error_db(rig, found.response)) < 0.2
    assert weight_error_db(rig, replace(found.response, attenuators=None)) > -22


def test_the_tables_keep_one_gauge(flawed):
    response = flawed[1].response
    assert response.attenuators[0] == 1 and np.abs(response.states).max() == pytest.approx(1)
    assert np.angle(response.states / ideal_states(panel())).mean() == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("effect", [*FLAWS, None])
def test_only_what_is_there_is_kept(effect):
    _, found = calibrated(panel(), **FLAWS.get(effect, {}))
    assert learned(found) == {effect} - {None}
    as_rated = np.allclose(found.response.attenuator_gains(panel()), 10 ** (-np.arange(32) / 40))
    assert as_rated == (effect != "attenuator_table")
    # Steps that were confirmed are a table too, so that a limit on EIRP may count on them.
    assert found.response.level and found.response.attenuators is not None
    assert np.array_equal(found.response.states, ideal_states(panel())) == (effect != "phase_table")


def test_the_terminal_says_what_was_learned_and_dropped(capsys):
    _, found = calibrated(panel(), 6, **FLAWS["drift"])
    print_calibration(calibration_json(found))
    shown = " ".join("".join(capsys.readouterr()).split())
    assert "Source drift taken out: 0." in shown and "Dropped phase table, leakage" in shown
    assert "Not tested attenuator table (try --readings 384)" in shown and "dBm EIRP" in shown


CHIPS = {
    "coherent": ({}, {"coherent": True, "source_drift_deg": 120}),
    "sub-array": ({"rf_chains": 4, "wiring": "sub-array", "polarizations": 2}, {}),
    "fully connected": ({"rf_chains": 3, "rows": 8}, {}),
    "fixed drive": ({"rf_chains": 3, "rows": 8}, {"fixed_drive": True}),
    "few bits": (
        {"phase_bits": 2, "attenuator_bits": 2, "attenuator_step_db": 4},
        {"state_phase_error_deg": 9},
    ),
    "switched bits": (
        {"rows": 8},
        {"state_gain_error_db": 0.5, "attenuator_bit_db": 0.3, "attenuator_bit_deg": 5},
    ),
    "far from the data sheet": ({}, {"attenuator_deg_per_db": 10, "attenuator_scale": 1.4}),
    "strong leak": ({}, {"leakage_db": 0}),
    "ports in phase": ({}, {"port_phase_error_deg": 5}),
    "dead ports": ({}, {"dead_ports": 3}),
    "floor": ({}, {"floor_dbm": -63}),
    "saturation": ({}, {"saturation_dbm": -53}),
    "rising source": ({}, {"source_drift_db": -2}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CHIPS)
def test_other_chips_wirings_and_meters(name):
    keys, options = CHIPS[name]
    rig, found = calibrated(panel(**keys), **ALL_FLAWS | options)
    assert learned(found) == set(FLAWS)
    assert weight_error_db(rig, found.response) < -27
    assert abs(level_error_db(rig, found.response)) < 3 * found.response.level.std_db < 1


@pytest.mark.slow
def test_the_stated_errors_are_the_real_ones():
    squares = []
    for seed in range(8):
        rig, found = calibrated(panel(), seed=seed, **ALL_FLAWS)
        truth, summary = rig.board.truth().impairments, calibration_json(found)
        ports, states, attenuators = (
            getattr(found.response, name) / getattr(truth, name)
            for name in ("ports", "states", "attenuators")
        )
        real = [
            np.angle(ratios, deg=True)
            for ratios in (ports / ports.mean(), states / states.mean(), attenuators)
        ]
        stated = [
            summary["phase_std_deg"],
            *(summary["effects"][name]["std_deg"] for name in list(FLAWS)[:2]),
        ]
        squares.append([np.mean((errors / std) ** 2) for errors, std in zip(real, stated, strict=True)])
    assert np.sqrt(np.mean(squares, axis=0)) == pytest.approx([1, 1, 1], abs=0.35)


@pytest.mark.slow
def test_a_flawless_chip_seldom_gets_a_table():
    rssi = {"snr_db": 25, "step_db": 0.5}
    assert sum(bool(learned(calibrated(panel(columns=4), seed=seed, **rssi)[1])) for seed in range(25)) <= 1


def test_leakage_is_not_taken_for_a_table_where_nothing_can_be_attenuated():
    _, found = calibrated(panel(attenuator_bits=0), port_phase_error_deg=5, **FLAWS["leakage"])
    assert learned(found) == {"leakage"}


def misread(change, **options):
    """`change` gets each level, and the number of readings before it."""
    rig = bench(panel(), 384, **options)
    read = rig.board.read_dbm
    rig.board.read_dbm = lambda: change(read(), rig.readings)
    return rig, calibrate(rig, PROBE, 384)


def test_a_meters_own_noise_power_is_not_taken_for_a_table():
    rig, found = misread(lambda level, _: 10 * np.log10(10 ** (level / 10) + 10 ** (-65 / 10)))
    assert not learned(found) and weight_error_db(rig, found.response) < -33


@pytest.mark.slow
@pytest.mark.parametrize("glitch_db", [-30, 10])
def test_a_few_glitches_do_not_bend_the_tables(glitch_db):
    rig, found = misread(lambda level, count: level + glitch_db * (count % 67 == 9), **ALL_FLAWS)
    assert weight_error_db(rig, found.response) < -30


@pytest.mark.slow
@pytest.mark.parametrize("undetected", [lambda count: None, lambda count: -90 + count * 7 % 11])
def test_a_source_that_fails_half_way_is_no_drift(undetected):
    with pytest.raises(NoLinkError, match="no calibration was made"):
        misread(lambda level, count: level if count < 200 else undetected(count), **ALL_FLAWS)


def test_a_source_that_is_still_rising_is_doubted_enough():
    rig, found = calibrated(panel(), source_drift_db=-2, source_drift_s=6)
    assert "had not settled" in found.notes[0]
    assert level_error_db(rig, found.response) + 3 * found.response.level.std_db > 0


def test_where_no_drift_is_fitted_the_level_is_the_loudest():
    rig, found = calibrated(panel(phase_bits=1), port_phase_error_deg=10, source_drift_db=-2)
    assert found.effects["drift"].status == "untested" and "had not settled" in found.notes[-1]
    assert abs(level_error_db(rig, found.response)) < 0.3 < found.response.level.std_db


def test_measured_tables_are_the_start_and_stay_if_they_are_right():
    truth = bench(panel(), 384, **ALL_FLAWS).board.truth().impairments
    states = truth.states / np.abs(truth.states).max()
    known = ArrayResponse.ideal(panel()).with_tables(states, truth.attenuators)
    found = calibrate(bench(panel(), 384, known, **ALL_FLAWS), PROBE, 384)
    assert learned(found) == {"leakage", "drift"} and found.response.attenuators is truth.attenuators


def test_noise_is_not_a_calibration_however_many_readings():
    with pytest.raises(NoLinkError, match="do not follow"):
        calibrate(sim_rig(panel(columns=4), channel="none"), CalibrationSettings(), 192)


def test_the_usual_budget_attenuates_nothing_and_says_what_more_would_do():
    rig = bench(panel(), 192)
    with transcript(rig) as (beams, _):
        found = calibrate(rig, PROBE)
    assert not any(words.attenuation.any() for words in beams)
    assert found.effects["attenuator_table"].status == "untested" and "--readings 384" in found.notes[0]


def test_a_run_that_exercises_the_codes_resumes_and_replays(tmp_path):
    array = panel(columns=4)
    journal, rig = (
        CalibrationJournal(tmp_path / "journal", array),
        bench(array, 192, **FLAWS["attenuator_table"]),
    )
    calibrate(rig, PROBE, 192, journal=journal)
    journal.path.write_text("".join(journal.path.read_text().splitlines(keepends=True)[:151]))
    with transcript(rig) as (beams, readings):
        found = calibrate(rig, PROBE, 192, journal=journal)
    assert found.resumed == 150 and learned(found) == {"attenuator_table"}
    assert calibration_of(rig.device, PROBE, beams, readings).effects == found.effects


def test_an_earlier_releases_run_of_many_readings_resumes_and_replays(tmp_path):
    array = ArraySpec(columns=4, rows=4, polarizations=1, rf_chains=1, attenuator_bits=4)
    path = Path(shutil.copy(FIXTURES / "calibration-ample-journal-v1.jsonl", tmp_path))
    rig = sim_rig(array, channel="chamber", snr_db=35, step_db=0.1, port_phase_error_deg=360)
    found = calibrate(rig, CalibrationSettings(), 192, journal=CalibrationJournal(path, array))
    assert found.resumed == 150 and weight_error_db(rig, found.response) < -35
    replayed = run_json("replay", FIXTURES / "calibration-ample-recording-v1.jsonl")
    assert replayed["residual_db"] == pytest.approx(-34.68, abs=0.01)
