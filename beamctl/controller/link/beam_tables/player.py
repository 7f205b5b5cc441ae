"""A steerable board that plays only a table's beams, and so is searched and held as fixed beams are."""

from collections.abc import Sequence

from beamctl.controller.link.beam_switch import BeamSwitch, phased_array_of, switched_array
from beamctl.controller.link.beam_tables.word_table import WordTable
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.words import Words


class TablePlayer:
    """The output of a rig of fixed beams. It hands their real words to the rig `steered`."""

    def __init__(self, steered: Rig, table: WordTable) -> None:
        self.steered, self._table = steered, table
        self.switch = BeamSwitch(switched_array(table.beams, steered.array.frequency), table.beams)
        self._stored: list[Words] = []

    def real(self, words: Words) -> Words:
        """The words that a fixed beam's stand for."""
        return self._table.words[self.switch.place(words)]

    def apply(self, words: Words) -> None:
        self.steered.apply(self.real(words))

    @property
    def table_size(self) -> int:
        return self.steered.table_size

    def store(self, beams: Sequence[Words]) -> None:
        self._stored = [self.real(words) for words in beams]
        self.steered.store(self._stored)

    def select(self, index: int) -> None:
        self.steered.select(index, self._stored[index])

    def close(self) -> None:
        """The board is closed by whoever opened it."""


def table_rig(steered: Rig, table: WordTable) -> Rig:
    """A rig of fixed beams on the same board and meter. A table with a forbidden beam is refused whole."""
    device = phased_array_of(steered.device)
    table = table.played_by(device)
    table.require_allowed(device)
    player = TablePlayer(steered, table)
    return Rig(player.switch, steered.board, steered.meter, player, steered.clock)
