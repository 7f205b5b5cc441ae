"""An ADALM-Pluto as a receiver of one tone."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import Frequency, Settings
from beamctl.drivers.meters.pluto_tone import ASIDE, Tone, strongest_tone
from beamctl.drivers.transports.iio_context import iio_faults, load_adi, open_context

_FULL_SCALE = 2048
_WIDEST_FILTER_HZ = 56e6
_QUIETEST_DB = -89
_CONVERTER = "cf-ad9361-lpc"


class RadioOptions(Settings):
    sample_rate: Frequency = Field(
        default=30e6,
        ge=521e3,
        le=61.44e6,
        description="The sample rate. The tone may be up to a quarter of this from the frequency",
    )
    samples: int = Field(default=1024, ge=64, le=2**22, description="The number of samples in each buffer")
    averages: int = Field(default=1, ge=1, le=1024, description="Buffers averaged into each reading")
    gain_db: int = Field(default=20, ge=-3, le=70, description="The receivers' fixed gain")
    offset_db: float = Field(
        default=0.0, ge=-200, le=200, description="Added to the level in dB of full scale, to give dBm"
    )
    stale_buffers: int = Field(
        default=1, ge=0, le=64, description="Buffers thrown away before a reading, as they may predate it"
    )
    follow_drift: bool = Field(default=True, description="Retune to keep the tone in view, and clear of 0 Hz")
    silence_transmitter: bool = Field(
        default=True, description="Turn the Pluto's own transmitter down as far as it goes"
    )
    timeout_s: float = Field(default=5.0, ge=0.001, le=3600, description="Wait this long for each answer")


class PlutoRadio:
    """`table` is the table of the configuration that its keys are in."""

    def __init__(self, address: str, receivers: int, options: RadioOptions, table: str) -> None:
        self._address, self._options, self._table = address, options, table
        self._window = np.blackman(options.samples)
        adi = load_adi()
        with iio_faults(address, "being set up"):
            context = open_context(address, options.timeout_s)
            self._claim_converter(context, receivers)
            self._radio = radio = (adi.ad9361 if receivers == 2 else adi.ad9364)(context)
            radio.sample_rate = round(options.sample_rate)
            radio.rx_rf_bandwidth = round(min(options.sample_rate, _WIDEST_FILTER_HZ))
            for receiver in range(receivers):
                setattr(radio, f"gain_control_mode_chan{receiver}", "manual")
                setattr(radio, f"rx_hardwaregain_chan{receiver}", options.gain_db)
                if options.silence_transmitter:
                    setattr(radio, f"tx_hardwaregain_chan{receiver}", _QUIETEST_DB)
            radio.rx_buffer_size = options.samples

    def tune(self, frequency_hz: float) -> None:
        """Expect the tone here."""
        with iio_faults(self._address, "being tuned"):
            self._radio.rx_lo = round(frequency_hz - ASIDE * self._options.sample_rate)

    def look(self) -> Tone:
        """The strongest tone in fresh samples."""
        options = self._options
        with iio_faults(self._address, "sampling"):
            for _ in range(options.stale_buffers):
                self._radio.rx()
            spectra = [self._spectrum(self._radio.rx()) for _ in range(options.averages)]
        return strongest_tone(np.mean(spectra, axis=0), options.sample_rate)

    def level_dbm(self, tone: Tone) -> float | None:
        return 10 * math.log10(tone.power) + self._options.offset_db if tone.power > 0 else None

    def close(self) -> None:
        # libiio crashes if a buffer outlives its context.
        self._radio.rx_destroy_buffer()
        self._radio.close()

    def _claim_converter(self, context: Any, receivers: int) -> None:
        converter, address = context.find_device(_CONVERTER), self._address
        if converter is None:
            raise InputError(
                f"{address} is not a Pluto: it has no {_CONVERTER}. Correct it in [{self._table}]."
            )
        if receivers == 2 and converter.find_channel("voltage2") is None:
            raise InputError(
                f"The Pluto at {address} has one receiver. For a Phaser, put it in its 2r2t mode; "
                "as a `pluto` meter, it can also have receivers = 1."
            )
        # By default four buffers queue up, all of them filled before the beam changed.
        converter.set_kernel_buffers_count(1)

    def _spectrum(self, buffers: Any) -> np.ndarray:
        """The power in each frequency bin of the receivers' sum, with 0 Hz first, shape (samples,)."""
        samples = np.atleast_2d(buffers)
        if max(np.abs(samples.real).max(), np.abs(samples.imag).max()) >= _FULL_SCALE - 1:
            raise HardwareError(f"The Pluto at {self._address} is overloaded. Lower {self._table}.gain_db.")
        summed = samples.sum(axis=0) / _FULL_SCALE
        bins = np.fft.fft((summed - np.average(summed, weights=self._window)) * self._window)
        return np.abs(bins) ** 2 / (bins.size * self._window @ self._window)
