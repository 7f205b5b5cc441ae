"""The `pluto` meter: the level of a tone in an ADALM-Pluto's samples, as on the CN0566 Phaser."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import Carrier, Frequency, Settings
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.transports.iio_context import IioAddress, iio_faults, load_adi, open_context

_FULL_SCALE = 2048
_MAIN_LOBE_BINS = 3
_WIDEST_FILTER_HZ = 56e6
_CONVERTER = "cf-ad9361-lpc"


class PlutoOptions(Settings):
    address: IioAddress = Field(description='The Pluto, such as "ip:192.168.2.1"')
    frequency: Carrier = Field(description='Where the tone reaches the Pluto; "2.2 GHz" is usual on a Phaser')
    receivers: Literal[1, 2] = Field(default=2, description="Inputs to add together; a Phaser feeds two")
    sample_rate: Frequency = Field(
        default=30e6, ge=521e3, le=61.44e6, description="The tone may be a quarter of this from the frequency"
    )
    samples: int = Field(default=1024, ge=64, le=2**22, description="In each buffer")
    averages: int = Field(default=1, ge=1, le=1024, description="Buffers averaged into each reading")
    gain_db: int = Field(default=20, ge=-3, le=70, description="The receivers' fixed gain")
    offset_db: float = Field(default=0.0, ge=-200, le=200, description="Added to dB of full scale, for dBm")
    stale_buffers: int = Field(
        default=1, ge=0, le=64, description="Buffers thrown away before a reading, as they may predate it"
    )
    timeout_s: float = Field(default=5.0, ge=0.001, le=3600, description="Wait this long for each answer")


class PlutoMeter:
    """An ADALM-Pluto SDR, such as the Phaser's, reading the strongest tone."""

    Options = PlutoOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = PlutoOptions(**keys)
        self._window = np.blackman(options.samples)
        adi = load_adi()
        with iio_faults(options.address, "being set up"):
            context = open_context(options.address, options.timeout_s)
            self._claim_converter(context)
            self._radio = radio = (adi.ad9361 if options.receivers == 2 else adi.ad9364)(context)
            radio.sample_rate = round(options.sample_rate)
            radio.rx_rf_bandwidth = round(min(options.sample_rate, _WIDEST_FILTER_HZ))
            # Tuned aside, so that the tone is clear of the receiver's own spur at 0 Hz.
            radio.rx_lo = round(options.frequency - options.sample_rate / 8)
            for receiver in range(options.receivers):
                setattr(radio, f"gain_control_mode_chan{receiver}", "manual")
                setattr(radio, f"rx_hardwaregain_chan{receiver}", options.gain_db)
            radio.rx_buffer_size = options.samples

    def identify(self) -> str:
        options = self._options
        return f"Pluto at {options.address}, {options.receivers} receivers at {options.frequency / 1e9:g} GHz"

    def read_dbm(self) -> float | None:
        options = self._options
        with iio_faults(options.address, "sampling"):
            for _ in range(options.stale_buffers):
                self._radio.rx()
            spectrum = sum(self._spectrum(self._radio.rx()) for _ in range(options.averages))
        power = _tone_power(np.asarray(spectrum)) / options.averages
        return 10 * math.log10(power) + options.offset_db if power > 0 else None

    def close(self) -> None:
        # libiio crashes if a buffer outlives its context.
        self._radio.rx_destroy_buffer()
        self._radio.close()

    def _claim_converter(self, context: Any) -> None:
        converter, address = context.find_device(_CONVERTER), self._options.address
        if converter is None:
            raise InputError(f"{address} is not a Pluto: it has no {_CONVERTER}. Correct meter.address.")
        if self._options.receivers == 2 and converter.find_channel("voltage2") is None:
            raise InputError(
                f"The Pluto at {address} has one receiver. Set meter.receivers = 1, or for a Phaser put the "
                "Pluto in its 2r2t mode."
            )
        # By default four buffers queue up, all of them filled before the beam changed.
        converter.set_kernel_buffers_count(1)

    def _spectrum(self, buffers: Any) -> np.ndarray:
        """The power in each frequency bin of the receivers' sum, with 0 Hz first, shape (samples,)."""
        samples = np.atleast_2d(buffers)
        if max(np.abs(samples.real).max(), np.abs(samples.imag).max()) >= _FULL_SCALE - 1:
            raise HardwareError(f"The Pluto at {self._options.address} is overloaded. Lower meter.gain_db.")
        bins = np.fft.fft(samples.sum(axis=0) * self._window / _FULL_SCALE)
        return np.abs(bins) ** 2 / (bins.size * self._window @ self._window)


def _tone_power(spectrum: np.ndarray) -> float:
    """The most power in any main lobe clear of 0 Hz. A whole lobe has the same wherever the tone falls."""
    clear = spectrum[_MAIN_LOBE_BINS + 1 : -_MAIN_LOBE_BINS]
    return float(np.convolve(clear, np.ones(2 * _MAIN_LOBE_BINS + 1), "valid").max())
