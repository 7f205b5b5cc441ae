"""The `adar1000-iio` driver: ADAR1000 chips behind Linux's IIO driver, through pyadi-iio.

Some of that library is avoided on purpose. `initialize` resets a chip and gives it default amplifier bias;
`common_mem_enable` switches the bias instead; `CN0566` reprograms the whole board when it is built; and the
steering methods assume a spacing and a frequency. Gains and phases do not read back truly.
"""

from contextlib import closing
from typing import Any, Literal

import numpy as np
from pydantic import Field

from beamctl.core.clock import SystemClock
from beamctl.core.errors import InputError
from beamctl.core.settings import Carrier
from beamctl.drivers.boards.adar1000.channels import ATTENUATOR_OUT, PHASE_STEP_DEG, VGA_MASK, ChannelMap
from beamctl.drivers.boards.adar1000.layouts import LAYOUTS
from beamctl.drivers.boards.adar1000.options import BAND_HZ, Adar1000Options
from beamctl.drivers.boards.adar1000.oscillator import PhaserOscillator
from beamctl.drivers.boards.adar1000.thermometer import ChipThermometer
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.tuning import require_band
from beamctl.drivers.contract.words import Words
from beamctl.drivers.transports.iio_context import IioAddress, iio_faults, load_adi, open_context

# pyadi-iio truncates a bias to its DAC's steps, toward the 0 V that turns an amplifier on.
_HALF_BIAS_STEP_V = 0.0094
# The library wants each chip's place in an array. Here the port map does that job.
_ELEMENTS = [1, 2, 3, 4]


class IioOptions(Adar1000Options):
    address: IioAddress = Field(description='The computer on the board, such as "ip:phaser.local"')
    labels: tuple[str, ...] | None = Field(
        default=None, description="Each chip's IIO label, in order; otherwise the layout's"
    )
    tr_switch: Literal["off", "normal", "inverted"] | None = Field(
        default=None, description="How the chips drive an external transmit/receive switch; otherwise as set"
    )
    lo_frequency: Carrier | None = Field(
        default=None, description="Tune a Phaser's oscillator: the array's frequency plus the Pluto's"
    )
    timeout_s: float = Field(default=5.0, ge=0.001, le=3600, description="Wait this long for each answer")


class Adar1000IioBoard(ChipThermometer):
    """ADAR1000 chips through pyadi-iio, as on the CN0566 Phaser and the Stingray."""

    Options = IioOptions
    fixed_drive = True
    _options: IioOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = IioOptions(**keys)
        self._map = ChannelMap(array, options)
        self._labels = options.labels or (LAYOUTS[options.layout].labels if options.layout else ())
        if not len({label.lower() for label in self._labels}) == len(self._labels) == self._map.chips:
            raise InputError(
                f"The array needs {self._map.chips} chips. Set board.layout, or give board.labels that "
                "many different labels."
            )
        if options.lo_frequency and options.layout != "phaser":
            raise InputError('board.lo_frequency is for layout = "phaser". Remove it.')
        self._array_hz = self._carrier_hz = array.frequency
        self._adi = load_adi()
        self._written: dict[str, np.ndarray] = {}
        with iio_faults(options.address, "connecting"):
            context = open_context(options.address, options.timeout_s)
            self._chips = [self._find_chip(context, label) for label in self._labels]
            for chip in self._chips:
                self._set_bias(chip)

    def identify(self) -> str:
        return f"ADAR1000 {', '.join(self._labels)} ({self._options.mode.upper()}) at {self._options.address}"

    def tune(self, frequency_hz: float) -> None:
        """The chips need no tuning. A Phaser's oscillator moves with the carrier, so the Pluto need not."""
        if frequency_hz != self._carrier_hz:
            if frequency_hz != self._array_hz:
                require_band(frequency_hz, BAND_HZ, "An ADAR1000")
            self._tune_oscillator(frequency_hz)
            self._carrier_hz = frequency_hz

    def apply(self, words: Words) -> None:
        beam, mode = self._map.encode(words), self._options.mode
        with iio_faults(self._options.address, "taking a beam"):
            # Only changes are written, so after any failure everything must be written again.
            written, self._written = self._written, {}
            afresh = not written or self._any_reset()
            if afresh:
                written = {}
                self._set_up()
            self._write(written, "phase", beam.phase * PHASE_STEP_DEG)
            self._write(written, "gain", beam.gain & VGA_MASK)
            self._write(written, "attenuator", beam.gain & ATTENUATOR_OUT == 0)
            for chip in self._chips:
                getattr(chip, f"latch_{mode}_settings")()
            self._write(written, "enable", beam.enabled)
            if afresh:
                for chip in self._chips:
                    chip.mode = mode
        self._written = written
        SystemClock().sleep(self._options.settle_s)

    def off(self) -> None:
        self._written = {}
        with iio_faults(self._options.address, "turning off"):
            for chip in self._chips:
                chip.mode = "disabled"
                chip.tr_spi = "rx"
            for chip in self._chips:
                self._set_bias(chip)

    def has_reset(self) -> bool:
        with iio_faults(self._options.address, "being checked"):
            return bool(self._written) and self._any_reset()

    def close(self) -> None:
        for chip in self._chips:
            chip.close()
        self._chips = []

    def _find_chip(self, context: Any, label: str) -> Any:
        found = [name for device in context.devices if (name := _label_of(device))]
        if label.lower() not in map(str.lower, found):
            raise InputError(
                f"{self._options.address} has no chip labelled {label}; its labels are: "
                f"{', '.join(found) or 'none'}. Correct board.layout or board.labels."
            )
        return self._adi.adar1000(
            context=context, chip_id=label, array_element_map=[_ELEMENTS], channel_element_map=_ELEMENTS
        )

    def _any_reset(self) -> bool:
        """A chip starts with its beam RAM in use, and set-up turns that off."""
        return any(chip.beam_mem_enable for chip in self._chips)

    def _write(self, written: dict[str, np.ndarray], name: str, values: np.ndarray) -> None:
        """Set an attribute of the channels, shape (chips, 4), wherever it differs from what was written."""
        for (chip, channel), value in np.ndenumerate(values):
            if name not in written or written[name][chip, channel] != value:
                setattr(self._chips[chip].channels[channel], f"{self._options.mode}_{name}", value.item())
        written[name] = values

    def _set_up(self) -> None:
        options = self._options
        phaser = options.layout == "phaser"
        tr_switch = options.tr_switch or ("inverted" if phaser else None)
        for chip in self._chips:
            self._set_bias(chip)
            chip.sequencer_enable = chip.beam_mem_enable = False
            chip.tr_source = "spi"
            if tr_switch:
                chip.external_tr_polarity = tr_switch == "inverted"
                chip.tr_switch_enable = tr_switch != "off"
            # The chip's own currents, as ADI sets them. These are not the bias of external amplifiers.
            if options.mode == "rx":
                chip.rx_lna_bias_current, chip.rx_vga_vm_bias_current = 0x08, 0x16 if phaser else 0x55
                chip.rx_lna_enable = chip.rx_vm_enable = chip.rx_vga_enable = True
            else:
                chip.tx_pa_bias_current, chip.tx_vga_vm_bias_current = 0x06, 0x2D
                chip.tx_pa_enable = chip.tx_vm_enable = chip.tx_vga_enable = True
        self._tune_oscillator(self._carrier_hz)

    def _tune_oscillator(self, carrier_hz: float) -> None:
        options = self._options
        if options.lo_frequency:
            with closing(PhaserOscillator(options.address, options.timeout_s)) as oscillator:
                oscillator.tune(options.lo_frequency + carrier_hz - self._array_hz)

    def _temperature_codes(self) -> list[int]:
        """pyadi-iio's `temperature` is the converter's raw code."""
        with iio_faults(self._options.address, "reading its temperature"):
            return [int(chip.temperature) for chip in self._chips]

    def _set_bias(self, chip: Any) -> None:
        """Only what the configuration gives: a guessed gate voltage can destroy an amplifier."""
        pa, lna = self._options.pa_bias_v, self._options.lna_bias_v
        if pa:
            for channel in chip.channels:
                channel.pa_bias_off, channel.pa_bias_on = pa[1] - _HALF_BIAS_STEP_V, pa[0] - _HALF_BIAS_STEP_V
        if lna:
            chip.lna_bias_off, chip.lna_bias_on = lna[1] - _HALF_BIAS_STEP_V, lna[0] - _HALF_BIAS_STEP_V
        # The bias RAM is undefined after power-up, and holds the chip's own currents too.
        chip.bias_mem_enable = False
        if pa or lna:
            chip.bias_dac_mode = "toggle"
            chip.bias_dac_enable = True
        # The Phaser's amplifiers bias themselves while this output floats.
        if lna or self._options.layout == "phaser":
            chip.lna_bias_out_enable = bool(lna)


def _label_of(device: Any) -> str | None:
    return device.attrs["label"].value if "label" in device.attrs else getattr(device, "label", None)
