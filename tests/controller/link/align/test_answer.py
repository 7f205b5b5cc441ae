import numpy as np
import pytest

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.draws import random_weights
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.align.offline import alignment_from, alignment_of
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.sweep import sweep, sweep_json
from beamctl.controller.link.sweep_align import align_by_sweep, transcript
from beamctl.drivers.contract.array import ArraySpec
from tests.controller.link.align.rigs import fresh_rig

LINE = ArraySpec(columns=8, rows=2, rf_chains=1)
MODULE = ArraySpec(columns=6, rows=6, polarizations=1, rf_chains=1)
NARROW = Sector(azimuth_deg=(-20, 20))


def chamber(array, azimuth_deg, **options):
    return fresh_rig(array, channel="chamber", snr_db=25, azimuth_deg=azimuth_deg, elevation_deg=5, **options)


def azimuths(array, found):
    return sorted(direction_deg(array, [found.paths[0].psi, *found.alternatives])[:, 0])


def random_log(rig, rows):
    rng = np.random.default_rng(rows)
    beams = [rig.device.match(random_weights(rng, rig.array.ports), quick=True) for _ in range(rows)]
    return np.array([rig.device.weights(words) for words in beams]), rig.sweep(beams)


@pytest.mark.parametrize("listed", [False, True])
def test_each_grating_lobe_is_given_on_a_grid_or_the_same_places_listed(tmp_path, listed):
    array = ArraySpec(columns=6, rows=2, rf_chains=1, spacing=(0.7, 0.5))
    if listed:
        rows = "".join(f"{k},{left},{up}\n" for k, (left, up) in enumerate(array.element_places))
        (tmp_path / "places.csv").write_text("element,left,up\n" + rows)
        array = ArraySpec(positions=tmp_path / "places.csv", rf_chains=1)
    found = align(chamber(array, 50), Sector())
    assert azimuths(array, found) == pytest.approx([-42, 50], abs=2)
    assert "[sector]" in found.notes[0]


def test_a_spacing_in_millimetres_is_queried():
    array = ArraySpec(columns=4, rows=4, rf_chains=1, spacing=(5.35, 5.35))
    assert "millimetres" in align(chamber(array, 20), Sector()).notes[0]


def test_one_bit_phases_give_the_mirror_image_unless_the_sector_excludes_it():
    array = ArraySpec(columns=8, rows=2, polarizations=1, rf_chains=1, phase_bits=1)
    assert azimuths(array, align(chamber(array, 20), Sector())) == pytest.approx([-20, 20], abs=1)
    found = align(chamber(array, 20), Sector(azimuth_deg=(5, 60)))
    assert azimuths(array, found) == pytest.approx([20], abs=1) and not found.notes


def test_a_peer_outside_the_sector_is_placed_and_the_port_map_is_not_blamed():
    found = align(chamber(LINE, 50), NARROW, 48)
    assert len(found.notes) == 1 and "outside the sector" in found.notes[0]
    assert azimuths(LINE, found) == pytest.approx([50], abs=2)


@pytest.mark.parametrize(("azimuth_deg", "warned"), [(35, True), (12, False)])
def test_a_sweep_says_when_its_winner_is_a_sidelobe(azimuth_deg, warned):
    rig = chamber(LINE, azimuth_deg)
    codebook = design_codebook(rig.device, NARROW, CodebookSettings(method="dft", regions=(4, 3)))
    assert any("outside the sector" in note for note in align_by_sweep(rig, codebook).notes) == warned


@pytest.mark.parametrize(("channel", "named"), [("none", False), ("chamber", True)])
def test_a_sweep_of_broad_beams_names_the_strongest_only_with_a_peer(channel, named):
    rig = fresh_rig(ArraySpec(columns=2, rows=2, rf_chains=1), channel=channel, snr_db=25)
    codebook = design_codebook(rig.device, Sector(), CodebookSettings(method="dft"))
    assert (sweep_json(sweep(rig, codebook))["best"] is not None) == named


def test_short_logs_are_mostly_right_and_a_wrong_one_has_a_note():
    right = noted = 0
    for seed in range(10):
        rig = fresh_rig(
            MODULE, seed=seed, snr_db=25, azimuth_deg=8 * seed - 40, elevation_deg=10, nlos_paths=0
        )
        found = alignment_from(rig.device, Sector(), *random_log(rig, 14))
        is_right = abs(direction_deg(MODULE, found.paths[0].psi)[0] - (8 * seed - 40)) < 3
        assert is_right or found.notes
        right, noted = right + is_right, noted + bool(found.notes)
    assert right >= 9 and noted <= 2


def test_a_long_log_gives_the_direction_and_its_highest_level():
    rig = chamber(MODULE, -25)
    weights, readings = random_log(rig, 500)
    found = alignment_from(rig.device, Sector(), weights, readings)
    assert azimuths(MODULE, found) == pytest.approx([-25], abs=0.5) and not found.notes
    assert found.level_dbm == max(reading.level_dbm for reading in readings)


def test_a_log_of_noise_has_a_note():
    rig = fresh_rig(MODULE, channel="none")
    assert "noise" in alignment_from(rig.device, Sector(), *random_log(rig, 60)).notes[-1]


def test_a_replay_reports_the_best_beam_and_not_the_last():
    rig = chamber(MODULE, 10)
    with transcript(rig) as (beams, readings):
        live = align(rig, Sector())
        rig.sweep(beams[:3])
    again = alignment_of(rig.device, Sector(), beams, readings)
    assert (again.words, again.level_dbm) == (live.words, live.level_dbm)
