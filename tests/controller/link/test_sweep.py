from functools import cache

import numpy as np
import pytest

from beamctl.calibration.aperture.geometry import polarize, spatial_frequency, steering
from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.estimate import estimate, estimate_json, estimate_of
from beamctl.controller.link.polarization_summary import polarization_fields, polarization_json
from beamctl.controller.link.settings import LinkSettings
from beamctl.controller.link.sweep import SATURATION_NOTE, sweep, sweep_json
from beamctl.controller.link.sweep_align import align_by_sweep, sweep_alignment_of, transcript
from beamctl.core.errors import InputError, NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from tests.support import ANALOG, HYBRID, sim_rig

SMALL = ArraySpec(columns=4, rows=4, rf_chains=1, attenuator_bits=5)
PEER = {"azimuth_deg": 12.0, "elevation_deg": -8.0, "nlos_paths": 0}


@cache
def codebook(array, regions=(6, 6)):
    return design_codebook(Device(array), Sector(), CodebookSettings(method="paper", regions=regions))


def angle_to_truth_deg(rig, jones):
    best = rig.board.truth().rays.gains[0].conj()
    return np.degrees(np.arccos(min(abs(np.vdot(best, jones)) / np.linalg.norm(best), 1)))


class Listener:
    """A meter that hears one channel without noise, through the board's beam."""

    def __init__(self, rig, channel):
        self.rig, self.channel = rig, channel

    def read_dbm(self):
        return 20 * np.log10(abs(np.vdot(self.channel, self.rig.device.weights(self.rig.on_air))) + 1e-9)


@pytest.mark.parametrize("jones", [(1, 0), (0, 1), (1, 1), (1, -1), (1, 1j), (1, -1j)])
def test_no_polarization_hides_the_peer(jones):
    rig, book = sim_rig(ANALOG), codebook(ANALOG)
    shape = steering(ANALOG, book.regions.centres[20])
    rig.meter = Listener(rig, polarize(shape, jones / np.linalg.norm(jones)))
    swept = sweep(rig, book)
    slant = rig.device.weights(book.words[20]).reshape(2, -1)[0] * np.sqrt(2)
    assert swept.best == 20
    assert swept.levels_dbm[20] == pytest.approx(20 * np.log10(abs(np.vdot(shape, slant))), abs=0.3)
    assert rig.good is None


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"channel": "none"}, "No beam stands out"),
        ({"sensitivity_dbm": 0}, "heard nothing"),
        ({"snr_db": 40, "saturation_dbm": -62}, SATURATION_NOTE),
    ],
)
def test_a_doubtful_sweep_says_why(options, word):
    (note,) = sweep_json(sweep(sim_rig(**options), codebook(HYBRID)))["notes"]
    assert word in note


@pytest.mark.slow
@pytest.mark.parametrize(
    ("array", "options"),
    [
        (HYBRID, {}),
        (HYBRID, {"coherent": True}),
        (HYBRID, {"sensitivity_dbm": -72}),
        (HYBRID, {"floor_dbm": -72}),
        (ANALOG, {}),
        (ArraySpec(rows=8, wiring="sub-array", power_limit="per-element"), {"fixed_drive": True}),
    ],
)
def test_it_leaves_the_peers_codeword_in_the_peers_polarization(array, options):
    for seed in range(2):
        rig, book = sim_rig(array, seed=seed, snr_db=15, **PEER | options), codebook(array)
        with transcript(rig) as (beams, readings):
            found = align_by_sweep(rig, book, 96)
        (path,) = found.paths
        assert found.readings == rig.readings <= 96
        assert rig.good is rig.on_air is found.words
        assert (np.abs(path.psi - spatial_frequency(array, 12, -8)) <= book.regions.size / 2).all()
        assert angle_to_truth_deg(rig, path.jones) < 6
        true_dbm = -75 + 20 * np.log10(abs(rig.board.truth().response(found.words)))
        assert found.level_dbm == pytest.approx(true_dbm, abs=1)
        assert true_dbm > np.nanmax(found.sweep.readings_dbm) - 1
        assert path.level_dbm == pytest.approx(-75 + 10 * np.log10(array.elements), abs=4)
        assert np.array_equal(
            sweep_alignment_of(rig.device, book, beams, readings).paths[0].gains, path.gains
        )


@pytest.mark.parametrize(
    ("polarizations", "regions", "least"), [(2, (6, 6), 79), (1, (6, 6), 39), (1, (2, 2), 17)]
)
def test_the_least_budget_works_and_one_less_is_refused(polarizations, regions, least):
    array = ArraySpec(columns=8, rows=8, polarizations=polarizations)
    rig, book = sim_rig(array, snr_db=30, **PEER), codebook(array, regions)
    with pytest.raises(InputError, match=f"at least {least} readings"):
        align_by_sweep(rig, book, least - 1)
    assert rig.readings == 0
    assert len(align_by_sweep(rig, book, least).paths[0].gains) == polarizations
    assert rig.readings <= least


def test_readings_dropped_at_random_do_not_lose_the_link():
    rig = sim_rig(snr_db=15, **PEER)
    read = rig.board.read_dbm
    # Every third reading after the sweep is lost, a confirming one among them.
    rig.board.read_dbm = lambda: None if rig.readings > 72 and rig.readings % 3 == 0 else read()
    assert angle_to_truth_deg(rig, align_by_sweep(rig, codebook(HYBRID)).paths[0].jones) < 6


@pytest.mark.parametrize("meter", [{}, {"step_db": 3, "floor_dbm": -90, "jitter_db": 1}])
def test_noise_is_almost_never_a_link(meter):
    array = SMALL.model_copy(update={"polarizations": 1})
    claims = 0
    for seed in range(25):
        rig = sim_rig(array, channel="none", seed=seed, **meter)
        try:
            align_by_sweep(rig, codebook(array))
            claims += 1
        except NoLinkError:
            assert rig.good is None
    assert claims == 0


@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize("swept", [False, True])
def test_estimate_finds_zeta(coherent, swept):
    rig = sim_rig(seed=4, snr_db=25, phi_deg=30, phi_jitter_deg=0, coherent=coherent, **PEER)
    with transcript(rig) as (beams, readings):
        found = estimate(rig, codebook(HYBRID) if swept else (12, -8), 120)
    summary = estimate_json(found, LinkSettings(chi=0.3, phi_deg=30))
    zeta, (vv, hv) = summary["polarization"]["zeta"], rig.board.truth().rays.zeta
    assert abs(zeta["ratio_db"]) < 4 * zeta["ratio_std_db"] + 0.05 < 1
    assert zeta["phase_deg"] == pytest.approx(np.angle(hv / vv, deg=True), abs=3)
    assert (summary["coherent"], rig.good) == (coherent, None)
    assert summary["readings"] == rig.readings <= 120
    again = estimate_of(rig.device, codebook(HYBRID) if swept else None, beams, readings)
    assert np.array_equal(again.polarization.gains, found.polarization.gains)
    with pytest.raises(InputError, match="end before"):
        estimate_of(rig.device, codebook(HYBRID) if swept else None, beams[:100], readings[:100])


@pytest.mark.parametrize(
    ("jones", "words"),
    [
        ([1], "V, the"),
        ([2, -2], "linear, -45.0°"),
        ([1, -1j], "circular, H lags"),
        ([2, 1j], "6.0 dB, H leads"),
    ],
)
def test_a_polarization_in_words(jones, words):
    ((_, text),) = polarization_fields(polarization_json(np.array(jones), LinkSettings(chi=0.3)))
    assert words in text
