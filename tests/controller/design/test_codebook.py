import numpy as np
import pytest
from pydantic import ValidationError

from beamctl.calibration.aperture.geometry import polarize
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design import pattern
from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.quality import assess, cautions
from beamctl.controller.design.regions import Regions
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import check_words, fixed_digital
from tests.support import ANALOG

SMALL = CodebookSettings(regions=(2, 2))
SECTOR = Sector(azimuth_deg=(-30, 30), elevation_deg=(-20, 20))


def random_device(rng):
    chains = int(rng.integers(1, 6))
    array = ArraySpec(
        columns=chains * rng.integers(1, 3),
        rows=rng.integers(1, 4),
        polarizations=rng.integers(1, 3),
        spacing=rng.uniform(0.3, 1.2, 2).tolist(),
        wiring=str(rng.choice(["fully-connected", "sub-array"])),
        rf_chains=chains,
        phase_bits=rng.choice([1, 2, 4, 12]),
        attenuator_bits=rng.choice([0, 1, 5]),
        switches=rng.random() < 0.3,
        power_limit=str(rng.choice(["total", "per-element"])),
    )
    sizes = (array.ports, chains, 2**array.phase_bits)
    errors = ArrayResponse(*(np.exp(6j * rng.random(n)) * rng.uniform(0.5, 1, n) for n in sizes))
    errors.ports[1::5] = 0
    return Device(array, errors if rng.random() < 0.5 else None, fixed_drive=rng.random() < 0.3)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(16))
def test_every_codeword_is_playable_on_any_hardware(seed):
    device = random_device(np.random.default_rng(seed))
    array = device.array
    caps = {"sidelobe_db": 15, "nulls_deg": [(20, 0)]}
    settings = [{"method": "paper"}, {"method": "dft"}, {}, caps][seed % 4]
    codebook = design_codebook(device, SECTOR, CodebookSettings(regions=(2, 1), **settings))
    for jones in [(1, 1), (1, -1), (1, 0), (0, 1), (0.3, 1j)]:
        for words in codebook.beams(device, jones):
            check_words(array, words)
            assert np.abs(device.weights(words)).max() > 0
            assert not device.fixed_drive or np.array_equal(words.digital, fixed_digital(array))
    assert np.isfinite(assess(codebook, device).mean_gain_db)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("array", "asked", "given", "likeness"),
    [
        (ArraySpec(rows=8), (1, -1), (1, -1), 1 - 1e-9),
        (ArraySpec(rows=8), (0.3, 1j), (0.3, 1j), 0.995),
        (ArraySpec(rows=8, wiring="sub-array"), (0.3, 1 + 1j), (0.3, 1 + 1j), 1 - 1e-9),
        (ANALOG, (0.3, 0.01 + 1j), (1, 1j), 1 - 1e-9),
    ],
)
def test_a_beam_keeps_its_shape_in_the_nearest_polarization_within_reach(array, asked, given, likeness):
    device = Device(array)
    codebook = design_codebook(device, SECTOR, SMALL)
    expected = device.weights(codebook.words[1]) * polarize(np.ones(array.elements), given)
    made = device.weights(codebook.beam(device, 1, asked))
    assert abs(np.vdot(expected, made)) / np.linalg.norm(expected) > likeness


def test_missing_phase_states_are_never_played():
    array = ArraySpec(columns=4, rows=4, rf_chains=3)
    response = ArrayResponse.ideal(array)
    response.states[11:] = 0
    device = Device(array, response)
    beams = design_codebook(device, SECTOR, SMALL).beams(device, (1, -1))
    assert max(words.phase.max() for words in beams) == 10


def test_regions_run_from_the_lowest_azimuth_and_elevation():
    regions = Regions.covering(ArraySpec(), Sector(), (6, 4))
    assert regions.bounds[0] == pytest.approx(np.pi * np.array([[-1, -(0.5**0.5)], [-2 / 3, -(0.125**0.5)]]))
    assert regions.centres[4] - regions.centres[0] == pytest.approx([np.pi / 3, 0])


def test_a_single_row_is_not_cut_by_elevation():
    array = ArraySpec(columns=16, rows=1)
    regions = Regions.covering(array, Sector(), (8, 6))
    assert regions.shape == (8, 1)
    assert pattern.array_gain_db(array, regions.ideal_gain(array)) == pytest.approx(10 * np.log10(8))


@pytest.mark.parametrize(
    ("spacing", "reach_deg", "expected"),
    [(0.5, 90, None), (0.7, 25, None), (0.7, 26, "beyond ±25° have a grating lobe"), (1.5, 5, "every beam")],
)
def test_grating_lobes_are_warned_of(spacing, reach_deg, expected):
    device, sector = Device(ArraySpec(spacing=(spacing, 0.5))), Sector(azimuth_deg=(0, reach_deg))
    notes = cautions(design_codebook(device, sector, SMALL.by_method("dft")), device)
    assert [expected in note and "azimuth" in note for note in notes] == ([True] if expected else [])


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"regions": (65, 64)}, "the limit is 4096"), ({"method": "dft", "nulls_deg": [(0, 0)]}, "max-min")],
)
def test_impossible_settings_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        CodebookSettings(**keys)


@pytest.mark.parametrize(
    ("columns", "rows", "message"), [(64, 64, "codebook.regions"), (2048, 1, "array.columns")]
)
def test_a_codebook_too_large_is_refused_at_once(columns, rows, message):
    with pytest.raises(InputError, match=message):
        design_codebook(
            Device(ArraySpec(columns=columns, rows=rows)), SECTOR, CodebookSettings(regions=(64, 64))
        )
