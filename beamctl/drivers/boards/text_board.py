"""The `text` board: any board that takes lines of text, described by templates."""

from typing import Any

from pydantic import Field

from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words
from beamctl.drivers.transports.recovery import Recovery
from beamctl.drivers.transports.text.conversation import ATTEMPTS
from beamctl.drivers.transports.text.options import TextOptions
from beamctl.drivers.transports.text.radio import RadioConversation
from beamctl.drivers.transports.text.templates import Commands, TemplateOptions, Templates

# A board that never answers cannot say that its buffer is full. So, without gap_s, its commands are spread
# over as long again as settle_s, with at most this between them.
_LONGEST_UNASKED_GAP_S = 0.025


class TextBoardOptions(TemplateOptions, TextOptions):
    beam: Templates = Field(
        default=(),
        description='The commands for a beam, as in ["SET {channel} {phase}", "LATCH"] or ["BEAM {phases}"]',
    )
    select: Templates = Field(default=(), description='The commands for a fixed beam, as in ["BEAM {index}"]')
    off: Templates = Field(default=(), description="The commands that stop the array radiating")


class TextBoard:
    """A board that takes lines of text over a serial port or VISA, described by command templates."""

    Options = TextBoardOptions
    fixed_drive = True

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = TextBoardOptions(**keys)
        self._commands = Commands(array, options, options.beam, options.select)
        self._recovery = Recovery(options.settle_s, ATTEMPTS)
        self._conversation = RadioConversation(options)
        if options.off:
            self.off = lambda: self._recovery.stop(lambda: self._conversation.tell(options.off))

    def identify(self) -> str:
        return self._conversation.identity

    def apply(self, words: Words) -> None:
        self._play(self._commands.for_words(words))

    def select(self, index: int) -> None:
        self._play(self._commands.for_index(index))

    def read_dbm(self) -> float | None:
        if self._options.read is None:
            raise InputError("This board has no query for the level. Set board.read, or add a [meter] table.")
        return self._recovery.measure(self._conversation.ask_level)

    def has_reset(self) -> bool:
        return self._recovery.has_reset(self._conversation.check)

    def close(self) -> None:
        self._conversation.close()

    def _play(self, lines: list[str]) -> None:
        options = self._options
        gap_s = 0.0 if options.done else min(_LONGEST_UNASKED_GAP_S, options.settle_s / len(lines))
        self._recovery.play(lambda: self._conversation.tell(lines, gap_s))
