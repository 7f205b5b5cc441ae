"""The CN0566 Phaser's local oscillator: an ADF4159, which counts a quarter of it."""

from beamctl.drivers.transports.iio_context import iio_faults, load_adi

_DIVIDER = 4


class PhaserOscillator:
    def __init__(self, address: str, timeout_s: float) -> None:
        adi, self._address = load_adi(), address
        with iio_faults(address, "setting up its oscillator"):
            with adi.one_bit_adc_dac(address) as pins:
                pins.gpio_vctrl_1 = pins.gpio_vctrl_2 = 1  # The board's own oscillator, routed as ADI does.
                pins.gpio_tr = pins.gpio_rx_load = 0
            self._synthesizer = adi.adf4159(address)
            self._synthesizer.ctx.set_timeout(round(1000 * timeout_s))
            self._synthesizer.ramp_mode = "disabled"

    def tune(self, frequency_hz: float) -> None:
        with iio_faults(self._address, "tuning its oscillator"):
            self._synthesizer.frequency = round(frequency_hz / _DIVIDER)
            self._synthesizer.enable = 0  # This is the power-down bit, and writing it loads the registers.

    def close(self) -> None:
        self._synthesizer.close()
