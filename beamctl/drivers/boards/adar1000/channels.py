"""Words as the settings of ADAR1000 channels, whatever carries them to the chips."""

from dataclasses import astuple, dataclass

import numpy as np

from beamctl.core.errors import InputError
from beamctl.drivers.boards.adar1000.layouts import CHANNELS_PER_CHIP, LAYOUTS
from beamctl.drivers.boards.adar1000.options import Adar1000Options
from beamctl.drivers.boards.adar1000.registers import phase_bytes
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import PortMap
from beamctl.drivers.contract.words import Words

PHASE_BITS = 7
PHASE_STEP_DEG = 360 / 2**PHASE_BITS
VGA_MASK = 0x7F
ATTENUATOR_OUT = 0x80

# The maker publishes no law for the gain. These are from an early version of its Linux driver.
_VGA_STEP_DB = 0.125
_ATTENUATOR_DB = 16.0


@dataclass(frozen=True, eq=False)
class Channels:
    """One beam, each field of shape (chips, 4).

    `phase` counts steps of PHASE_STEP_DEG. `gain` is the register: a VGA code, and ATTENUATOR_OUT.
    """

    phase: np.ndarray
    gain: np.ndarray
    enabled: np.ndarray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channels) and np.array_equal(astuple(self), astuple(other))


class ChannelMap:
    """Checks an array against the chip, and encodes its beams. Channels with no port stay disabled."""

    def __init__(self, array: ArraySpec, options: Adar1000Options) -> None:
        if array.rf_chains > 1 and array.wiring != "sub-array":
            raise InputError(
                'An ADAR1000 channel has one RF path. Set array.rf_chains = 1, or array.wiring = "sub-array".'
            )
        if array.phase_bits > PHASE_BITS:
            raise InputError(
                f"The ADAR1000 has {PHASE_BITS} phase bits. Set array.phase_bits to that or less."
            )
        self.chips = -(-array.ports // CHANNELS_PER_CHIP)
        self._phase_scale = 2 ** (PHASE_BITS - array.phase_bits)
        self._gain_codes = _gain_codes(array, options)
        self.port_map = PortMap(array, _with_layout(array, options))

    def encode(self, words: Words) -> Channels:
        words = self.port_map.to_board(words)
        chain, channel = words.enabled.argmax(axis=0), np.arange(words.enabled.shape[1])

        def by_chip(values: np.ndarray) -> np.ndarray:
            spare = self.chips * CHANNELS_PER_CHIP - len(channel)
            return np.pad(values[chain, channel], (0, spare)).reshape(self.chips, CHANNELS_PER_CHIP)

        return Channels(
            by_chip(words.phase * self._phase_scale),
            by_chip(self._gain_codes[words.attenuation]),
            by_chip(words.enabled),
        )

    def register_bytes(self, words: Words) -> np.ndarray:
        """Each channel's gain, I and Q registers, in the order of the beam RAM: shape (chips, 4, 3)."""
        channels = self.encode(words)
        vectors = np.array([phase_bytes(step) for step in channels.phase.ravel().tolist()])
        return np.column_stack([channels.gain.ravel(), vectors]).reshape(self.chips, CHANNELS_PER_CHIP, 3)


def _with_layout(array: ArraySpec, options: Adar1000Options) -> Adar1000Options:
    if options.layout is None or options.port_map is not None:
        return options
    layout = LAYOUTS[options.layout]
    if (array.columns, array.rows, array.polarizations) != (layout.columns, layout.rows, 1):
        raise InputError(
            f'board.layout = "{options.layout}" is for another array. In [array], set '
            f"columns = {layout.columns}, rows = {layout.rows} and polarizations = 1."
        )
    return options.model_copy(update={"port_map": layout.channels})


def _gain_codes(array: ArraySpec, options: Adar1000Options) -> np.ndarray:
    """The gain register for each attenuation code, shape (2**attenuator_bits,)."""
    count = 2**array.attenuator_bits
    if options.gain_codes is not None:
        if len(options.gain_codes) != count:
            raise InputError(
                f"board.gain_codes has {len(options.gain_codes)} values. "
                f"Give {count}, one for each code of array.attenuator_bits."
            )
        return np.array(options.gain_codes)
    loss_db = np.arange(count) * array.attenuator_step_db
    attenuating = loss_db >= _ATTENUATOR_DB
    steps = np.round((loss_db - _ATTENUATOR_DB * attenuating) / _VGA_STEP_DB).astype(int)
    if loss_db[-1] > (reach_db := _ATTENUATOR_DB + VGA_MASK * _VGA_STEP_DB):
        raise InputError(
            f"The array's attenuators span {loss_db[-1]:g} dB, and the ADAR1000 has {reach_db:g} dB. "
            "Lower array.attenuator_bits or array.attenuator_step_db."
        )
    return np.maximum(VGA_MASK - steps, 0) | np.where(attenuating, 0, ATTENUATOR_OUT)
