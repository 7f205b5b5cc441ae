import numpy as np
import pytest

from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.quality import assess
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.evaluation import hardware
from beamctl.controller.evaluation.rate import SNRS_DB, draw_channels, matched_gain, simulate_rates
from beamctl.drivers.contract.array import ArraySpec
from tests.support import ANALOG


def codebook(device, method, regions=(5, 4)):
    return design_codebook(device, Sector(), CodebookSettings(method=method, regions=regions))


def test_rates_have_the_check_values():
    device = Device(ArraySpec(columns=4, rows=8, phase_bits=12))
    rates, bound = simulate_rates(device, [codebook(device, "paper"), codebook(device, "dft")], 2000, seed=0)
    at_10_db = [rate.mean_bps_hz[SNRS_DB.index(10)] for rate in (*rates, bound)]
    assert at_10_db == pytest.approx([7.27, 7.13, 8.15], abs=0.05)
    assert all((rate.mean_bps_hz < bound.mean_bps_hz).all() for rate in rates)


def test_the_interval_is_the_spread_between_seeds():
    device = Device(ArraySpec(columns=4, rows=4))
    books = [codebook(device, "dft", (2, 2))]
    rates = [simulate_rates(device, books, 40, seed)[0][0] for seed in (0, *range(40))]
    means, widths = np.array([[rate.mean_bps_hz[-1], rate.ci95_bps_hz[-1]] for rate in rates]).T
    assert means[0] == means[1]
    assert 1.96 * means.std() == pytest.approx(widths.mean(), rel=0.3)


@pytest.mark.parametrize("array", [ArraySpec(rows=8), ANALOG])
def test_the_matched_gain_is_what_a_rebuilt_codeword_delivers(array):
    device, rng = Device(array), np.random.default_rng(0)
    book = codebook(device, "paper")
    for _ in range(10):
        (channel,) = draw_channels(array, Sector(), 1, rng)
        parts = np.array(
            [(channel * device.weights(words)).reshape(2, -1).sum(axis=1) for words in book.words]
        )
        best = matched_gain(device, parts).argmax()
        delivered = abs(channel @ device.weights(book.beam(device, best, parts[best].conj()))) ** 2
        assert delivered == pytest.approx(matched_gain(device, parts[best]), rel=0.06)


def test_coarser_hardware_loses_more():
    device = Device(ArraySpec(columns=4, rows=8))
    book = codebook(device, "max-min")
    quality = assess(book, device)
    own, one_bit, one_chain = (
        hardware.loss_db(device, book, *change)
        for change in (("phase_bits", 4), ("phase_bits", 1), ("rf_chains", 1))
    )
    assert own == pytest.approx(quality.ideal_gain_db - quality.worst_gain_db, abs=0.05)
    assert min(one_bit, one_chain) > own + 0.5


def test_a_sub_array_is_tried_only_with_chains_that_divide_it():
    array = ArraySpec(columns=5, rows=2, wiring="sub-array", rf_chains=5)
    assert hardware.variants(array)["rf_chains"] == [1, 2, 4, 5]
