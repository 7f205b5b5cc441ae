import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.config.file import Config
from beamctl.controller.design.device import Device
from beamctl.controller.design.quality import assess
from beamctl.controller.storage import codebook_cache
from beamctl.controller.storage.codebook_cache import codebook_for
from beamctl.controller.storage.codebook_file import load_codebook, save_codebook
from beamctl.core.errors import InputError
from beamctl.core.folders import state_folder
from beamctl.drivers.contract.array import ArraySpec

SAMPLE = Path(__file__).parents[2] / "fixtures" / "codebook-v1.json"
ARRAY = ArraySpec(columns=4, rows=2, rf_chains=2, attenuator_bits=2, switches=True)


def obtain(device=None, regions=(2, 2), **tables):
    """The codebook, and whether it had to be designed."""
    config, steps = Config(array=ARRAY, codebook={"method": "dft", "regions": regions}, **tables), []
    return codebook_for(config, device or Device(ARRAY), lambda: steps.append(1)), bool(steps)


def cached_files():
    return list((state_folder() / "codebooks").iterdir())


def test_the_first_version_opens():
    codebook = load_codebook(SAMPLE)
    device = Device(codebook.array)
    assert (codebook.settings.method, codebook.regions.shape) == ("max-min", (2, 1))
    assert codebook.sector.azimuth_deg == (-40, 40) and codebook.settings.nulls_deg == ((70, 0),)
    assert codebook.beam(device, 1, (1, 1)).phase[0].tolist() == [
        28,
        21,
        30,
        27,
        2,
        5,
        4,
        11,
        28,
        21,
        29,
        27,
        3,
        5,
        4,
        11,
    ]
    assert assess(codebook, device).worst_gain_db == pytest.approx(0.26, abs=0.01)


def test_a_saved_codebook_is_used_in_place_of_the_keys(tmp_path):
    codebook, _ = obtain()
    save_codebook(tmp_path / "book.json", codebook)
    loaded = codebook_for(Config(array=ARRAY, codebook={"file": tmp_path / "book.json"}), Device(ARRAY))
    assert (loaded.settings, loaded.words) == (codebook.settings, codebook.words)
    assert np.array_equal(loaded.shapes, codebook.shapes)


def test_another_array_is_refused():
    with pytest.raises(InputError, match="made for another array: columns is 4 in the file and 8 here"):
        load_codebook(SAMPLE, ArraySpec())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"version": 2}, "Upgrade beamctl"),
        ({"words": []}, "a beam for each of 2 regions"),
        ({"shapes": [[[float("nan"), 0]] * 8] * 2}, "NaN"),
        ({"shapes": [[[0, 0]] * 8] * 2}, "a beam for each"),
        ({"settings": {"regions": [3, 1]}}, "damaged"),
        ({"sector": None}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, message):
    path = tmp_path / "book.json"
    path.write_text(json.dumps(json.loads(SAMPLE.read_text()) | damage))
    with pytest.raises(InputError, match=message):
        load_codebook(path)


def test_the_cache_serves_only_the_same_request():
    first, designed = obtain()
    again, redesigned = obtain()
    assert designed and not redesigned and again.words == first.words
    calibrated = Device(ARRAY, replace(ArrayResponse.ideal(ARRAY), chains=np.array([1, 1j])))
    assert obtain(calibrated)[1] and obtain(Device(ARRAY, fixed_drive=True))[1]
    assert obtain(regions=(2, 1))[1] and obtain(sector={"azimuth_deg": (0, 30)})[1]


def test_a_damaged_cache_is_mended():
    first, _ = obtain()
    (path,) = cached_files()
    path.write_bytes(path.read_bytes()[:200])
    again, designed = obtain()
    assert designed and again.words == first.words and not obtain()[1]


def test_an_unwritable_cache_is_harmless(caplog):
    state_folder().parent.mkdir()
    state_folder().write_text("a file, where the folder should be")
    assert len(obtain()[0]) == 4 and not caplog.messages


def test_the_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(codebook_cache, "_MOST_FILES", 3)
    for across in range(1, 7):
        obtain(regions=(across, 1))
    assert len(cached_files()) == 3
    monkeypatch.setattr(codebook_cache, "_MOST_BYTES", 5000)
    obtain(regions=(1, 2))
    assert 0 < sum(path.stat().st_size for path in cached_files()) <= 5000
