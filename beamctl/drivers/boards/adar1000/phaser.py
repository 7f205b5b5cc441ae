"""The `phaser` driver: a whole CN0566 kit. It finds its source, and is its own meter through the Pluto.

The mixers bring the source down to oscillator - source, so the Pluto sees the spectrum mirrored. The Pluto
stays on that one frequency, and all searching and following is done with the oscillator.
"""

import logging
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamctl.core.clock import SystemClock
from beamctl.core.settings import Carrier
from beamctl.drivers.boards.adar1000.iio_board import Adar1000IioBoard
from beamctl.drivers.boards.adar1000.options import BAND_HZ, ChipOptions
from beamctl.drivers.boards.adar1000.oscillator import PhaserOscillator
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.tuning import require_band
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.drivers.meters.pluto_radio import PlutoRadio, RadioOptions
from beamctl.drivers.meters.pluto_tone import Follower, Tone
from beamctl.drivers.transports.iio_context import IioAddress

# Of the sample rate. Steps this short show each frequency twice, so never only at the blind 0 Hz.
_SEARCH_STEP = 0.4
# The strongest sightings that are checked. The rest are the same tone's aliases, or spurs.
_CANDIDATES = 4
# Readings of mere noise before the band is searched again: more than a null lasts, fewer than an alignment.
_FAINT_READINGS_BEFORE_SEARCH = 24
# After `tune`, the source is looked for within this share of the carrier. It covers an HB100's drift; much
# more, and a generator that was left on the last frequency would be found instead.
_TUNED_REACH = 0.002
# A source this far from the carrier puts a direction at 45° out by 0.6°.
_SAME_FREQUENCY = 0.01

_log = logging.getLogger(__name__)


class PhaserOptions(RadioOptions, ChipOptions):
    address: IioAddress = Field(description='The kit\'s Raspberry Pi: "ip:phaser.local"')
    pluto_address: IioAddress = Field(
        description='The kit\'s Pluto: "ip:phaser.local:50901" from a PC, or "ip:192.168.2.1" on the Pi'
    )
    mode: Literal["rx"] = Field(default="rx", description="The Phaser only receives")
    source_band: tuple[Carrier, Carrier] = Field(
        default=(10.0e9, 10.7e9),
        description="The band in which to search for the source. The default covers an HB100",
    )
    intermediate_frequency: Carrier = Field(
        default=2.2e9, description="The frequency at which the source's tone reaches the Pluto"
    )
    gain_db: int = Field(default=3, ge=-3, le=70, description="The Pluto's fixed gain; 0 to 6 suits an HB100")
    lock_s: float = Field(default=0.005, ge=0, le=10, description="Wait after each change of the oscillator")

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if not BAND_HZ[0] <= self.source_band[0] <= self.source_band[1] <= BAND_HZ[1]:
            raise ValueError("give source_band as [lowest, highest], within the chips' 8 GHz to 16 GHz")
        return self


class Phaser:
    """ADI's CN0566 Phaser with its Pluto. It finds and follows an HB100 by itself."""

    Options = PhaserOptions
    fixed_drive = needs_source = True

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._array, self._options = array, PhaserOptions(**keys)
        chip_keys = {
            key: getattr(self._options, key) for key in (*ChipOptions.model_fields, "address", "timeout_s")
        }
        self._chips = Adar1000IioBoard(array, layout="phaser", **chip_keys)
        self._closing = ExitStack()
        self._closing.callback(self._chips.close)
        self._words: Words | None = None
        self._carrier_hz, self._band_hz = array.frequency, self._options.source_band
        self._found, self._searches, self._faint_readings = False, 0, _FAINT_READINGS_BEFORE_SEARCH

    def identify(self) -> str:
        source = f", hearing {self._follower.frequency_hz / 1e9:.3f} GHz" if self._found else ""
        return f"CN0566 Phaser at {self._options.address}{source}"

    def tune(self, frequency_hz: float) -> None:
        """Look for the source only near this carrier. Until then, all of its band is searched."""
        if frequency_hz != self._carrier_hz:
            remedy = "Widen board.source_band, if the kit's oscillator and antennas reach that far"
            require_band(frequency_hz, self._options.source_band, "This Phaser", remedy)
            self._carrier_hz = frequency_hz
            self._band_hz = (frequency_hz * (1 - _TUNED_REACH), frequency_hz * (1 + _TUNED_REACH))
            self._found, self._searches, self._faint_readings = False, 0, _FAINT_READINGS_BEFORE_SEARCH

    def temperature_c(self) -> float | None:
        return self._chips.temperature_c()

    def temperature_code(self) -> float | None:
        return self._chips.temperature_code()

    def apply(self, words: Words) -> None:
        self._chips.apply(words)
        self._words = words

    def read_dbm(self) -> float | None:
        if self._faint_readings >= _FAINT_READINGS_BEFORE_SEARCH and self._words is not None:
            self._search(self._words)
            self._faint_readings = 0
        if not self._found:
            self._faint_readings += 1
            return None
        tone = self._follower.read(blind_side=1) if self._options.follow_drift else self._look()
        self._faint_readings = 0 if tone.clear else self._faint_readings + 1
        return self._radio.level_dbm(tone)

    def off(self) -> None:
        self._words = None
        self._chips.off()

    def has_reset(self) -> bool:
        return self._chips.has_reset()

    def close(self) -> None:
        self._closing.close()

    @cached_property
    def _radio(self) -> PlutoRadio:
        """Opened at the first reading, so that `off` and `steer` work without it."""
        radio = PlutoRadio(self._options.pluto_address, 2, self._options, "board")
        self._closing.callback(radio.close)
        radio.tune(self._options.intermediate_frequency)
        return radio

    @cached_property
    def _oscillator(self) -> PhaserOscillator:
        oscillator = PhaserOscillator(self._options.address, self._options.timeout_s)
        self._closing.callback(oscillator.close)
        return oscillator

    @cached_property
    def _follower(self) -> Follower:
        return Follower(self._tune, self._look, self._options.source_band[0], self._options.sample_rate)

    def _tune(self, source_hz: float) -> None:
        self._oscillator.tune(source_hz + self._options.intermediate_frequency)
        SystemClock().sleep(self._options.lock_s)

    def _look(self) -> Tone:
        tone = self._radio.look()
        return replace(tone, offset_hz=-tone.offset_hz)

    def _search(self, words: Words) -> None:
        """Step through the band on one element, which has no nulls, and then put the beam back."""
        array, (lowest_hz, highest_hz) = self._array, self._band_hz
        zeros, one = np.zeros(array.wired.shape, int), np.arange(array.ports) == array.ports // 2
        step_hz, sightings = _SEARCH_STEP * self._options.sample_rate, []
        self._chips.apply(Words(zeros, zeros, array.wired & one, fixed_digital(array)))
        try:
            for source_hz in np.arange(lowest_hz - step_hz / 2, highest_hz + step_hz, step_hz).tolist():
                self._tune(source_hz)
                if (tone := self._look()).clear:
                    sightings.append((tone.power, source_hz + tone.offset_hz))
            strongest = sorted(sightings, reverse=True)[:_CANDIDATES]
            found = any(self._follower.move_to(source_hz) for _, source_hz in strongest)
            self._tune(self._follower.frequency_hz)
        finally:
            self._chips.apply(words)
        if found and not self._found:
            self._compare_frequency(self._follower.frequency_hz)
        elif not (found or self._searches):
            _log.warning(
                "The Phaser hears no source from %g to %g GHz. Check its frequency or the HB100's battery, "
                "aim it at the array from about a metre, or raise board.gain_db.",
                lowest_hz / 1e9,
                highest_hz / 1e9,
            )
        self._found, self._searches = self._found or found, self._searches + 1

    def _compare_frequency(self, source_hz: float) -> None:
        if (share := abs(source_hz / self._carrier_hz - 1)) > _SAME_FREQUENCY:
            _log.warning(
                "The source is %.1f%% from array.frequency, and stated angles are out by about as much. In "
                '[operating], set frequency = "%.3f GHz".',
                100 * share,
                source_hz / 1e9,
            )
