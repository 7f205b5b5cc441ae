import numpy as np
import pytest

from beamctl.drivers.meters.samples import ToneAtEdge, is_clipped, tone_power


def tone(cycles, count, phase=0.3):
    return np.exp(1j * (2 * np.pi * cycles * np.arange(count) / count + phase))


@pytest.mark.parametrize("count", [64, 1001, 4096])
def test_a_tone_has_its_power_at_any_frequency_beside_an_offset(count):
    for cycles in (3, 3.5, 4.2, 6.5, count / 8, count / 3, count / 2 - 3.2):
        for samples in (tone(cycles, count), tone(-cycles, count), 2**0.5 * tone(cycles, count).real):
            assert 10 * np.log10(tone_power(samples + 5)) == pytest.approx(0, abs=0.05)
    assert tone_power(tone(count / 2, count)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("samples", "words"),
    [(tone(2, 512), "0 Hz"), (tone(-0.7, 512), "0 Hz"), (tone(255.5, 512).real, "half the sample rate")],
)
def test_a_tone_that_overlaps_the_offset_or_its_image_is_refused(samples, words):
    with pytest.raises(ToneAtEdge, match=words):
        tone_power(samples)


def test_noise_alone_has_a_level():
    rng = np.random.default_rng(0)
    assert all(0 < tone_power(rng.normal(size=64)) < 2 for _ in range(500))


@pytest.mark.parametrize("overdrive", [1.1, 3, 30])
@pytest.mark.parametrize(
    ("rail", "unit", "full_scale"),
    [(2048, 1, 2**15), (8192, 1, 2**15), (2048, 16, 2**15), (2048, 2**-15, 1), (1500, 0.37, 1)],
)
def test_clipping_is_seen_at_any_scale(overdrive, rail, unit, full_scale):
    numbers = (overdrive * rail * tone(456.7, 4096)).view(float).round().clip(-rail, rail - 1)
    assert is_clipped(unit * numbers, full_scale)


def test_a_clipped_tone_with_few_distinct_samples_is_seen_at_a_known_rail():
    assert is_clipped((6000 * tone(512, 4096)).view(float).clip(-2048, 2047), 2**15)


def test_tones_and_noise_within_range_are_seldom_taken_for_clipped():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(500):
        cycles = rng.choice([rng.uniform(0, 2048), 4096 / rng.integers(3, 64)])
        numbers = (10 ** rng.uniform(0, 4.4) * tone(cycles, 4096, rng.choice([0, 1]))).view(float)
        alarms += is_clipped((numbers + rng.choice([0, 0.3, 3]) * rng.normal(size=8192)).round(), 2**15)
    assert alarms <= 1
