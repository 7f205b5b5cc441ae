"""The real pyadi-iio, over a stand-in for libiio's context."""

import numpy as np
import pytest

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.meters.pluto import PlutoMeter
from tests.drivers.iio_stand_in import ADDRESS, needs_libiio, plug_in, pluto, tuned_hz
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
    first, second, oscillator, _, *transmitters = (
        {k: a.text for k, a in c.attrs.items()} for c in devices[0].channels
    )
    assert second == {"gain_control_mode": "manual", "hardwaregain": "12.0"}
    assert first == second | {"sampling_frequency": "8000000", "rf_bandwidth": "8000000"}
    assert oscillator == {"frequency": "2199000000"}
    assert transmitters == [{"hardwaregain": "-89.0"}] * 2


def test_a_transmitter_that_is_the_source_can_be_left_on(monkeypatch):
    devices = pluto(Tone(0, 0))
    open_meter(monkeypatch, devices, silence_transmitter=False)
    assert devices[0].channels[-1].attrs["hardwaregain"].text == "-10.000000 dB"


class OnAir:
    """A tone at -20 dB, which moves in the spectrum as the Pluto is tuned, and a spur that does not."""

    def __init__(self, frequency_hz):
        self.frequency_hz, self.amplitude = frequency_hz, 0.1
        self.devices, self.rng = pluto(self, 1), np.random.default_rng(0)

    def __call__(self, samples):
        share = (self.frequency_hz - tuned_hz(self.devices)) / 30e6
        tone = Tone(self.amplitude * (abs(share) < 0.45), cycles=share * samples, spur=0.05)
        return tone(samples) + Tone(0.002, cycles=0.25 * samples)(samples) + self.rng.normal(0, 2, samples)


@pytest.mark.parametrize("samples", [64, 1024])
def test_there_is_no_blind_spot_within_a_quarter_of_the_sample_rate(monkeypatch, samples):
    for offset_hz in [*np.linspace(-7.5e6, 7.5e6, 13), *(-3.75e6 + 30e6 / samples * np.arange(-6, 6, 0.7))]:
        air = OnAir(2.2e9 + offset_hz)
        meter = open_meter(monkeypatch, air.devices, receivers=1, samples=samples)
        assert meter.read_dbm() == pytest.approx(-20, abs=0.1), offset_hz


@pytest.mark.parametrize("step_hz", [-3.75e6, -0.4e6, 2e6])
def test_drift_is_followed_and_a_spur_in_a_null_is_not(monkeypatch, step_hz):
    air = OnAir(2.2e9)
    meter = open_meter(monkeypatch, air.devices, receivers=1)
    for _ in range(50):
        air.amplitude = 0
        assert meter.read_dbm() < -50
        air.amplitude, air.frequency_hz = 0.1, air.frequency_hz + step_hz
        assert meter.read_dbm() == pytest.approx(-20, abs=0.1)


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


def test_it_follows_the_carrier_through_a_mixer(monkeypatch):
    air = OnAir(1.7e9)
    meter = open_meter(monkeypatch, air.devices, receivers=1, mixer="high-side")
    assert meter.read_dbm() < -40
    meter.tune(28.5e9)
    assert meter.read_dbm() == pytest.approx(-20, abs=0.2)
    with pytest.raises(InputError, match=r"to 6 GHz, and cannot be tuned to 6\.2 GHz"):
        meter.tune(24e9)
