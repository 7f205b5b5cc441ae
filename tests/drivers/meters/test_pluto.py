"""The real pyadi-iio, over a stand-in for libiio's context."""

import numpy as np
import pytest

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.meters.pluto import PlutoMeter
from tests.drivers.iio_stand_in import ADDRESS, needs_libiio, plug_in, pluto
from tests.support import ANALOG

pytestmark = needs_libiio


class Tone:
    """`amplitudes` has each receiver's, as a share of full scale."""

    def __init__(self, *amplitudes, cycles=128.0, spur=0.0):
        self.amplitudes, self.cycles, self.spur = amplitudes, cycles, spur

    def __call__(self, samples):
        if isinstance(self.amplitudes, Exception):
            raise self.amplitudes
        wave = np.exp(2j * np.pi * self.cycles * np.arange(samples) / samples)
        return 2048 * (np.outer(self.amplitudes, wave) + self.spur)


def open_meter(monkeypatch, devices, **options):
    plug_in(monkeypatch, devices)
    return PlutoMeter(ANALOG, address=ADDRESS, frequency="2.2 GHz", **options)


def test_it_is_tuned_aside_with_a_fixed_gain(monkeypatch):
    devices = pluto(Tone(0, 0))
    open_meter(monkeypatch, devices, gain_db=12, sample_rate="8 MHz").close()
    first, second, oscillator, _ = ({k: a.text for k, a in c.attrs.items()} for c in devices[0].channels)
    assert second == {"gain_control_mode": "manual", "hardwaregain": "12.0"}
    assert first == second | {"sampling_frequency": "8000000", "rf_bandwidth": "8000000"}
    assert oscillator == {"frequency": "2199000000"}


@pytest.mark.parametrize("cycles", [128.0, 128.5, -200.3])
def test_the_level_is_the_tones_wherever_it_falls_and_not_the_spurs(monkeypatch, cycles):
    devices = pluto(Tone(0.1, cycles=cycles, spur=0.5), receivers=1)
    meter = open_meter(monkeypatch, devices, receivers=1, averages=3, offset_db=-7)
    assert meter.read_dbm() == pytest.approx(-27, abs=0.02)


def test_two_receivers_add_with_their_phases(monkeypatch):
    meter = open_meter(monkeypatch, pluto(Tone(0.3j, -0.2j)))
    assert meter.read_dbm() == pytest.approx(-20, abs=0.05)


def test_samples_from_before_the_beam_changed_are_not_used(monkeypatch):
    tone = Tone(0.5, 0.5)
    meter = open_meter(monkeypatch, pluto(tone))
    assert meter.read_dbm() == pytest.approx(0, abs=0.05)
    tone.amplitudes = (0.05, 0.05)
    assert meter.read_dbm() == pytest.approx(-20, abs=0.05)


def test_silence_overload_and_a_lost_link_are_not_levels(monkeypatch):
    tone = Tone(0, 0)
    meter = open_meter(monkeypatch, pluto(tone))
    assert meter.read_dbm() is None
    tone.amplitudes = (0.1, 1.2)
    with pytest.raises(HardwareError, match="overloaded"):
        meter.read_dbm()
    tone.amplitudes = TimeoutError(110, "Connection timed out")
    with pytest.raises(HardwareError, match=r"sampling \(Connection timed out"):
        meter.read_dbm()


@pytest.mark.parametrize(("devices", "message"), [([], "not a Pluto"), (pluto(Tone(0), 1), "2r2t")])
def test_the_wrong_device_is_explained(monkeypatch, devices, message):
    with pytest.raises(InputError, match=message):
        open_meter(monkeypatch, devices)
