"""The options that every board takes: how its channels map to ports, its sign and its settling."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from beamctl.core.errors import InputError
from beamctl.core.settings import FilePath, Settings
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.port_tables import read_channels
from beamctl.drivers.contract.words import Words


class BoardOptions(Settings):
    port_map: tuple[int, ...] | FilePath | None = Field(
        default=None,
        description="The board's channel for each port: a list, or a table",
    )
    phase_sign: Literal[1, -1] = Field(default=1, description="-1 if a larger phase code delays the signal")
    settle_s: float = Field(
        default=0.0, ge=0, le=60, description="How long to wait between setting a beam and reading it"
    )


class PortMap:
    """Turns words in port order and the contract's sign into the board's channel order and sign.

    `channels` has each port's. `shifters` has the chain and the channel of each phase shifter, in the order
    in which boards take them. `wired` (rf_chains, ports) says whether each chain reaches each channel.
    """

    def __init__(self, array: ArraySpec, options: BoardOptions) -> None:
        self._sign, self._code_mask = options.phase_sign, 2**array.phase_bits - 1
        given = options.port_map
        if isinstance(given, Path):
            channels = read_channels(given, array)
        else:
            channels = np.arange(array.ports) if given is None else np.array(given)
            if sorted(channels) == list(range(1, array.ports + 1)):
                channels = channels - 1
        if sorted(channels) != list(range(array.ports)):
            raise InputError(f"board.port_map must name each channel from 0 to {array.ports - 1} once.")
        self.channels = channels
        self._port_of_channel = np.argsort(channels)
        self.is_plain = self._sign == 1 and bool((channels == np.arange(array.ports)).all())
        self.wired = wired = array.wired[:, self._port_of_channel]
        # By chain and then by channel; but in a sub-array, where a channel has one shifter, by channel.
        chain, channel = np.nonzero(wired) if array.wiring == "fully-connected" else np.nonzero(wired.T)[::-1]
        self.shifters = (chain, channel)

    def to_board(self, words: Words) -> Words:
        """The same beam, with one column for each of the board's channels."""
        return self._reordered(words, self._port_of_channel)

    def from_board(self, words: Words) -> Words:
        """The inverse of `to_board`."""
        return self._reordered(words, self.channels)

    def _reordered(self, words: Words, order: np.ndarray) -> Words:
        phase, attenuation, enabled = (
            each.take(order, axis=1) for each in (words.phase, words.attenuation, words.enabled)
        )
        return Words(self._sign * phase.astype(int) & self._code_mask, attenuation, enabled, words.digital)
