"""The `text` board: any board that takes lines of text, described by templates."""

from typing import Any, Literal

from pydantic import Field

from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import BoardOptions, PortMap
from beamctl.drivers.contract.words import Words
from beamctl.drivers.transports.recovery import Recovery
from beamctl.drivers.transports.text.conversation import ATTEMPTS, Conversation
from beamctl.drivers.transports.text.options import TextOptions
from beamctl.drivers.transports.text.templates import BeamCommands


class TextBoardOptions(BoardOptions, TextOptions):
    beam: tuple[str, ...] = Field(
        description='The commands for a beam, such as ["SET {channel} {phase}", "LATCH"] or ["BEAM {phases}"]'
    )
    count_from: Literal[0, 1] = Field(default=0, description="The number of the first {channel} and {chain}")
    separator: str = Field(default=",", description="What stands between the items of a list")
    off: tuple[str, ...] = Field(default=(), description="The commands that stop the array radiating")


class TextBoard:
    """A board that takes lines of text over a serial port or VISA, described by command templates."""

    Options = TextBoardOptions
    fixed_drive = True

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = TextBoardOptions(**keys)
        self._commands = BeamCommands(
            array, PortMap(array, options), options.beam, options.count_from, options.separator
        )
        self._recovery = Recovery(options.settle_s, ATTEMPTS)
        self._conversation = Conversation(options)
        if options.off:
            self.off = lambda: self._recovery.stop(lambda: self._conversation.tell(options.off))

    def identify(self) -> str:
        return self._conversation.identity

    def apply(self, words: Words) -> None:
        lines = self._commands.lines(words)
        self._recovery.play(lambda: self._conversation.tell(lines))

    def read_dbm(self) -> float | None:
        if self._options.read is None:
            raise InputError("This board has no query for the level. Set board.read, or add a [meter] table.")
        return self._recovery.measure(self._conversation.ask_level)

    def has_reset(self) -> bool:
        return self._recovery.has_reset(self._conversation.check)

    def close(self) -> None:
        self._conversation.close()
