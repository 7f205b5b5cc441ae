"""The options that every built-in board shares: where it is, and how its channels map to ports."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from beamctl.core.errors import InputError
from beamctl.core.settings import FilePath, Settings
from beamctl.core.tables import read_table
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words


class BoardOptions(Settings):
    port_map: tuple[int, ...] | FilePath | None = Field(
        default=None,
        description="The board's channel for each port, from 0: a list, or a table of port and channel",
    )
    phase_sign: Literal[1, -1] = Field(default=1, description="-1 if a larger phase code delays the signal")
    settle_s: float = Field(default=0.0, ge=0, le=60, description="Wait after each beam change")


class PortMap:
    """Turns words in port order and the contract's sign into the board's channel order and sign.

    `shifters` has the chain and the channel of each phase shifter, in the order in which boards take them.
    """

    def __init__(self, array: ArraySpec, options: BoardOptions) -> None:
        self._sign, self._code_mask = options.phase_sign, 2**array.phase_bits - 1
        given = options.port_map
        if isinstance(given, Path):
            channels = _read_channels(given, array.ports)
        else:
            channels = np.arange(array.ports) if given is None else np.array(given)
        if sorted(channels) != list(range(array.ports)):
            raise InputError(f"board.port_map must name each channel from 0 to {array.ports - 1} once.")
        self._port_of_channel = np.argsort(channels)
        wired = array.wired[:, self._port_of_channel]
        # By chain and then by channel; but in a sub-array, where a channel has one shifter, by channel.
        chain, channel = np.nonzero(wired) if array.wiring == "fully-connected" else np.nonzero(wired.T)[::-1]
        self.shifters = (chain, channel)

    def to_board(self, words: Words) -> Words:
        """The same beam, with one column for each of the board's channels."""
        phase, attenuation, enabled = (
            each.take(self._port_of_channel, axis=1)
            for each in (words.phase, words.attenuation, words.enabled)
        )
        return Words(self._sign * phase.astype(int) & self._code_mask, attenuation, enabled, words.digital)


def _read_channels(path: Path, ports: int) -> np.ndarray:
    table = read_table(path, ["port", "channel"])
    for name in ("port", "channel"):
        seen = set()
        for row, number in enumerate(table.integers(name)):
            if not 0 <= number < ports or number in seen:
                raise table.refuse(row, f"{name} {number}: use each number from 0 to {ports - 1} once")
            seen.add(number)
    if len(table.lines) != ports:
        raise InputError(f"{path} has {len(table.lines)} rows, and the array {ports} ports. List every port.")
    return table.integers("channel")[np.argsort(table["port"])]
