"""Codebooks on arrays that are no plain grid, judged by physics of the tests' own."""

import json
from pathlib import Path

import numpy as np
import pytest

from beamctl.controller.config.file import Config
from beamctl.controller.design.device import Device
from beamctl.controller.design.fields import samples_at
from beamctl.controller.design.grating import grating_lobes
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.quality import assess, cautions, slant_weights
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.estimate import estimate
from beamctl.controller.storage.codebook_file import load_codebook, save_codebook
from beamctl.controller.storage.last_beam import LastBeam
from beamctl.controller.storage.recording import RecordingWriter, load_recording
from beamctl.core.errors import InputError
from beamctl.core.folders import state_folder
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.channel import complex_normal
from tests.antennas import ANALOG_KEYS, Dipoles, grid_places, positioned, spiral_places, towards
from tests.support import sim_rig

SECTOR = Sector(azimuth_deg=(-5, 45), elevation_deg=(-15, 15))
WITHIN = np.meshgrid(np.linspace(-5, 45, 21), np.linspace(-15, 15, 11))
# Every third port is reversed, and every third is a quarter turn late, as a module's feeds may be.
SLANTED = Dipoles(grid_places(4, 4), (45, -45), 0.2, feeds=np.resize([1, -1, 1j], 32))


def designed(array, sector=SECTOR, **settings):
    return design_codebook(Device(array), sector, CodebookSettings(regions=(2, 1), **settings))


def test_max_min_covers_the_sector_from_scattered_elements_and_beats_the_others(tmp_path):
    places, worst_db = spiral_places(30, 0.3), {}
    array = positioned(tmp_path, places, polarizations=1, **ANALOG_KEYS)
    for method in ("max-min", "paper", "dft"):
        codebook = designed(array, method=method)
        sent = (
            np.exp(2j * np.pi * towards(*WITHIN)[..., :2] @ places.T)
            @ slant_weights(codebook, Device(array)).T
        )
        worst_db[method] = 20 * np.log10(np.abs(sent).max(axis=-1).min())
        assert worst_db[method] > assess(codebook, Device(array)).worst_gain_db - 0.05
    assert worst_db["max-min"] > max(worst_db["paper"], worst_db["dft"], 5) + 0.5


def test_a_grid_with_a_sidelobe_cap_does_as_well_when_given_by_its_positions(tmp_path):
    arrays = ArraySpec(columns=8, rows=1), positioned(tmp_path, grid_places(8, 1))
    grid, listed = (assess(designed(array, sidelobe_db=18), Device(array)) for array in arrays)
    assert listed.worst_gain_db > grid.worst_gain_db - 0.2 and listed.sidelobe_db > 17.5


def test_patterns_undo_reversed_feeds_and_give_the_polarization_asked_for(tmp_path):
    def worst_db(truth, array):
        weights = slant_weights(designed(array), Device(array))
        return 20 * np.log10(np.linalg.norm(weights @ truth.fields(*WITHIN), axis=-1).max(axis=-1).min())

    array, plain = SLANTED.array(tmp_path), ArraySpec(columns=4, rows=4)
    assert worst_db(SLANTED, array) > worst_db(Dipoles(SLANTED.places, (45, -45), 0.2), plain) - 0.1
    assert worst_db(SLANTED, plain) < worst_db(SLANTED, array) - 5
    device = Device(array)
    words = designed(array, method="dft").radiating(device, (0, 1))[0]
    v, h = np.abs(device.weights(words) @ SLANTED.fields(6.5, 0))
    assert h > 20 * v


def test_a_slanted_array_estimates_the_peers_true_polarization(tmp_path):
    rig = sim_rig(SLANTED.array(tmp_path), channel="chamber", azimuth_deg=20, elevation_deg=10, snr_db=30)
    fields = SLANTED.fields(20, 10)
    true = np.linalg.lstsq(fields, rig.board.truth().gains, rcond=None)[0].conj()
    assert abs(np.vdot(true, estimate(rig, (20, 10)).polarization.jones)) > 0.998 * np.linalg.norm(true)


def test_a_sector_is_covered_as_far_as_the_patterns_go(tmp_path):
    array = Dipoles(grid_places(2, 2)).array(tmp_path)
    codebook = designed(array, Sector(azimuth_deg=(0, 88)), method="dft")
    assert "reaches beyond" in cautions(codebook, Device(array))[0]
    with pytest.raises(InputError, match=r"the \[sector\] is outside"):
        designed(array, Sector(azimuth_deg=(82, 88)))


@pytest.mark.parametrize(
    ("places", "sector", "warned"),
    [
        (grid_places(6, 6)[1:-1], Sector(), False),
        (spiral_places(40, 0.6), Sector(), False),
        (grid_places(6, 6, 0.7)[1:-1], Sector(), True),
        (grid_places(6, 1, 0.7), Sector(), True),
        (grid_places(6, 6, 0.7)[1:-1], Sector(azimuth_deg=(-15, 15), elevation_deg=(-15, 15)), False),
    ],
)
def test_grating_lobes_are_found_in_any_layout(tmp_path, places, sector, warned):
    assert bool(grating_lobes(positioned(tmp_path, places), sector)) == warned


@pytest.mark.parametrize("patterned", [False, True])
def test_the_gradient_and_the_influence_of_a_port_agree_with_the_field(tmp_path, patterned):
    array, rng = (
        SLANTED.array(tmp_path) if patterned else positioned(tmp_path, spiral_places(7)),
        np.random.default_rng(0),
    )
    samples = samples_at(array, rng.uniform(-1, 1, (9, 2)), np.array([0.6, 0.8j]))
    weights, slope = complex_normal(rng, array.ports), complex_normal(rng, 2, 9)
    assert np.vdot(slope, samples.sent(weights)) == pytest.approx(np.vdot(samples.pull(slope), weights))
    influence = samples.influence(np.arange(array.ports), np.arange(9))
    assert np.allclose(np.tensordot(weights, influence, 1), samples.sent(weights))


def test_stored_files_open_without_the_tables_and_the_last_beam_stays_small(tmp_path):
    array = SLANTED.array(tmp_path, positions=positioned(tmp_path, SLANTED.places).positions)
    codebook, device = designed(array, method="dft"), Device(array)
    save_codebook(tmp_path / "book.json", codebook)
    with RecordingWriter(tmp_path / "run.jsonl", device, Config(array=array), "sweep", codebook):
        LastBeam("board", array).save(codebook.words[0])
    for name in ("patterns.csv", "elements.csv"):
        (tmp_path / name).unlink()
    for stored in load_codebook(tmp_path / "book.json"), load_recording(tmp_path / "run.jsonl").codebook:
        assert stored.array == array and np.array_equal(stored.array.patterns.fields, array.patterns.fields)
        assert np.array_equal(stored.array.element_places, array.element_places)
    assert LastBeam("board", array).load() == codebook.words[0]
    assert (state_folder() / "beams" / "board.json").stat().st_size < 2000
    with pytest.raises(
        InputError, match=r"another array: .*patterns is patterns\.csv \(\w+\) in the file and not set"
    ):
        load_codebook(tmp_path / "book.json", ArraySpec(columns=16, rows=1))
    document = json.loads((tmp_path / "book.json").read_text())
    document["array"]["patterns"]["fields"]["data"] = document["array"]["patterns"]["centres"]["data"]
    (tmp_path / "book.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"book\.json"):
        load_codebook(tmp_path / "book.json")


def test_a_saved_codebook_with_patterns_and_protection_still_opens():
    codebook = load_codebook(Path(__file__).parents[2] / "fixtures" / "codebook-v1-patterns.json")
    device = Device(codebook.array, protect=codebook.protect)
    assert codebook.beams(device, (1, 1)) == list(codebook.words)
    truth = Dipoles(grid_places(4, 1), (0,))
    assert np.allclose(codebook.array.element_places, truth.places)
    for words in codebook.words:
        assert np.linalg.norm(device.weights(words) @ truth.fields(-30, 0)) < 2 * 10 ** (-30 / 20)


def test_a_single_measured_cut_is_enough_to_design_and_align(tmp_path):
    path = Dipoles(grid_places(6, 1), (0,), 0.2).write(tmp_path / "cut.csv", range(-60, 61, 5), [0])
    array = ArraySpec(patterns=path, polarizations=1)
    assert np.isfinite(assess(designed(array, method="dft"), Device(array)).worst_gain_db)
    rig = sim_rig(array, channel="chamber", azimuth_deg=20, elevation_deg=0, snr_db=25)
    assert rig.board.truth().loss_db(align(rig, Sector(), 24).words) < 0.2
