"""NR Type I, against the formulas of TS 38.214 and values from an independent implementation."""

import itertools
import json

import numpy as np
import pytest

import beamctl
from beamctl.controller.design import nr_type1
from beamctl.controller.design.codebook import regions_for
from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.quality import assess, cautions
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.evaluation.comparison import compare, comparison_json
from beamctl.controller.link.sweep_align import align_by_sweep
from beamctl.controller.storage.codebook_cache import cached_design
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from tests.antennas import Dipoles, grid_places, positioned, spiral_places
from tests.support import run, run_json, sim_rig, write_config

NR = CodebookSettings(method="nr-type1")
WORDS = {
    (2, 1): 32, (2, 2): 256, (4, 1): 64, (3, 2): 384, (6, 1): 96, (4, 2): 512, (8, 1): 128,
    (4, 3): 768, (6, 2): 768, (12, 1): 192, (4, 4): 1024, (8, 2): 1024, (16, 1): 256, (1, 1): 4,
}  # fmt: skip


def analog(columns, rows, **keys):
    return ArraySpec(**{"columns": columns, "rows": rows, "rf_chains": 1, "phase_bits": 6} | keys)


def played(array, settings=NR, **sector):
    device = Device(array)
    codebook = design_codebook(device, Sector(**sector), settings)
    return np.array([device.weights(words) for words in codebook.codewords(device)])


def standard(n1, n2, o1=4, o2=4):
    """Every word, in the order of (i11, i12, i2)."""
    for i11, i12, i2 in itertools.product(range(o1 * n1), range(o2 * n2), range(4)):
        across, down = (
            np.exp(2j * np.pi * i * np.arange(n) / (o * n)) for i, n, o in ((i11, n1, o1), (i12, n2, o2))
        )
        yield np.kron([1, 1j**i2], np.kron(across, down)) / np.sqrt(2 * n1 * n2)


@pytest.mark.parametrize(
    ("layout", "indices", "phases_deg"),
    [
        ((2, 2), (1, 2, 1), [0, 90, 45, 135, 90, 180, 135, 225]),
        ((4, 2), (3, 1, 0), [0, 45, 67.5, 112.5, 135, 180, 202.5, 247.5] * 2),
        ((1, 1), (0, 0, 3), [0, 270]),
    ],
)
def test_words_have_the_check_values(layout, indices, phases_deg):
    i11, i12, i2 = indices
    word = played(analog(*layout))[(i11 * 4 * layout[1] + i12) * 4 + i2]
    assert word / word[0] == pytest.approx(np.exp(1j * np.radians(phases_deg)))
    assert np.linalg.norm(word) == pytest.approx(1)


@pytest.mark.parametrize(("layout", "count"), WORDS.items())
def test_each_layout_of_the_standard_has_its_count_and_is_no_extension(layout, count):
    array = analog(*layout)
    assert len(nr_type1.word_regions(regions_for(array, Sector(), NR).shape)) == count
    assert nr_type1.departures(array, NR.oversampling) == []


@pytest.mark.parametrize("keys", [{}, {"rf_chains": 2}, {"rf_chains": 2, "wiring": "sub-array"}])
def test_every_word_is_the_standards_whatever_the_sector(keys):
    words = played(analog(2, 2, **keys), azimuth_deg=(10, 20), elevation_deg=(0, 5))
    assert np.abs((words.conj() * list(standard(2, 2))).sum(axis=1)) == pytest.approx(np.ones(256))


def test_lower_oversampling_and_other_layouts_are_named_as_such():
    array, settings = analog(3, 5, phase_bits=12), CodebookSettings(method="nr-type1", oversampling=(1, 2))
    likeness = np.abs((played(array, settings).conj() * list(standard(3, 5, 1, 2))).sum(axis=1))
    assert likeness == pytest.approx(np.ones(120), abs=1e-5)
    layout, fewer = cautions(design_codebook(Device(array), Sector(), settings), Device(array))
    assert "extension" in layout and "3 × 5" in layout and "fewer beams" in fewer
    assert "stops at 32 ports" in nr_type1.departures(analog(8, 4), (4, 4))[0]


def test_the_worst_gain_is_half_way_between_four_beams():
    device = Device(analog(4, 2))
    quality = assess(design_codebook(device, Sector(), NR), device)
    corner = np.prod([np.sin(np.pi / 8) / (n * np.sin(np.pi / 8 / n)) for n in (4, 2)])
    assert quality.ideal_gain_db == pytest.approx(10 * np.log10(8))
    assert quality.worst_gain_db - quality.ideal_gain_db == pytest.approx(20 * np.log10(corner))


def test_arrays_that_can_have_none_are_told_what_to_do(tmp_path):
    for array, remedy in [
        (analog(4, 2, polarizations=1), 'use codebook.method = "dft"'),
        (positioned(tmp_path, spiral_places(8)), "rectangular grid"),
        (Dipoles(spiral_places(4)).array(tmp_path, columns=2, rows=2), "rectangular grid"),
        (analog(32, 16), r"32,768 words.*Set codebook.oversampling = \[2, 2\]"),
        (analog(64, 64), "Use another codebook.method"),
    ]:
        with pytest.raises(InputError, match=remedy):
            design_codebook(Device(array), Sector(), NR)
    assert nr_type1.objection(Dipoles(grid_places(2, 2)).array(tmp_path, columns=2, rows=2), (4, 4)) is None


def test_the_new_key_leaves_other_methods_files_alone_and_has_its_own_cache_entry():
    assert "oversampling" not in CodebookSettings(oversampling=(2, 2)).by_method("max-min").model_dump_json()
    device = Device(analog(2, 1))
    for factor in (4, 2, 4, 2):
        settings = CodebookSettings(method="nr-type1", oversampling=(factor, 1))
        assert len(cached_design(device, Sector(), settings)) == 8 * factor


def test_alignment_leaves_the_best_word_and_finds_the_peer():
    array = analog(4, 2)
    rig = sim_rig(array, channel="chamber", azimuth_deg=-22, elevation_deg=14, snr_db=50)
    codebook = design_codebook(rig.device, Sector(), NR)
    found = align_by_sweep(rig, codebook)
    words, truth = codebook.codewords(rig.device), rig.board.truth()
    assert found.words in words
    assert truth.loss_db(found.words) < min(map(truth.loss_db, words)) + 0.1
    assert found.paths[0].psi == pytest.approx([-3 * np.pi / 8, np.pi / 4])
    with pytest.raises(InputError, match=r"512 to sweep.*lower codebook\.oversampling"):
        align_by_sweep(rig, codebook, 100)


def test_a_numbered_word_keeps_its_own_polarization():
    with beamctl.open_bench(
        {"array": {"columns": 2, "rows": 1}, "codebook": {"method": "nr-type1"}}
    ) as bench:
        swept = bench.sweep()
        assert swept["readings"] == len(swept["beams"]) == 32
        assert [beam["azimuth_deg"] for beam in swept["beams"][:9:4]] == pytest.approx(
            [0, 14.48, 30], abs=0.01
        )
        bench.select(5)
        weights = bench.weights()
        assert weights / weights[0] == pytest.approx(np.exp(1j * np.radians([0, 45, 90, 135])), abs=0.01)
    device = Device(analog(2, 1))
    with pytest.raises(InputError, match="its own polarization"):
        design_codebook(device, Sector(), NR).radiating(device, (1, 0))


@pytest.mark.slow
def test_evaluate_has_it_where_the_array_allows():
    def evaluated(array):
        return comparison_json(compare(Device(array), Sector(), CodebookSettings(regions=(2, 1)), 200, 0))

    methods = evaluated(analog(4, 1))["methods"]
    assert (methods["nr-type1"]["sweep_readings"], methods["dft"]["sweep_readings"]) == (64, 4)
    assert methods["nr-type1"]["rate"]["p5_bps_hz"][-1] > methods["dft"]["rate"]["p5_bps_hz"][-1] + 1
    single = evaluated(analog(4, 1, polarizations=1))
    assert "nr-type1" not in single["methods"] and "nr-type1 is left out" in single["notes"][-1]


@pytest.mark.slow
def test_a_saved_codebook_is_swept_exported_replayed_and_drawn(tmp_path):
    array, board = {"columns": 2, "rows": 2, "rf_chains": 1}, {"channel": "chamber", "azimuth_deg": -30}
    write_config(tmp_path / "a.toml", array=array)
    write_config(tmp_path / "b.toml", array=array, board=board | {"snr_db": 50}, codebook={"file": "nr.json"})
    designed = run("design", "--config", "a.toml", "--method", "nr-type1", "--out", "nr.json", cwd=tmp_path)
    assert "8 × 8 beams in 4 co-phases: 256 words" in designed.stdout
    shown = run("sweep", "--config", "b.toml", "--record", "run.jsonl", cwd=tmp_path).stdout.splitlines()
    heading, best = (next(line for line in shown if mark in line) for mark in ("el \\ az", "["))
    assert heading[best.index("[") : best.index("]")].strip() == "-30°"
    assert run_json("replay", "run.jsonl", cwd=tmp_path)["readings"] == 256
    run("export", "nr.json", "--out", "words.json", cwd=tmp_path)
    assert len(json.loads((tmp_path / "words.json").read_text())["beams"]) == 256
    pytest.importorskip("matplotlib", reason="needs the plot extra")
    for subject, file in (("sweep", "run.jsonl"), ("beam", "nr.json")):
        run("plot", subject, file, cwd=tmp_path)
