"""The `text` meter: a radio that prints its RSSI, when asked or all the time."""

from typing import Any, Self

from pydantic import Field, model_validator

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.transports.recovery import Recovery
from beamctl.drivers.transports.text.conversation import ATTEMPTS
from beamctl.drivers.transports.text.options import TextOptions
from beamctl.drivers.transports.text.radio import RadioConversation


class TextMeterOptions(TextOptions):
    stale_readings: int = Field(
        default=1,
        ge=0,
        le=1000,
        description="Without read: printed levels to skip, as they may predate the beam",
    )

    @model_validator(mode="after")
    def _check_listening(self) -> Self:
        if self.read is None and self.is_visa:
            raise ValueError("over VISA the level must be asked for; give read, or use a serial address")
        return self


class TextMeter:
    """A radio that prints its RSSI as a line of text, when asked or all the time."""

    Options = TextMeterOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = TextMeterOptions(**keys)
        self._recovery = Recovery(0.0, ATTEMPTS)
        self._conversation = RadioConversation(self._options)

    def identify(self) -> str:
        return self._conversation.identity

    def read_dbm(self) -> float | None:
        if self._options.read is None:
            return self._recovery.measure(
                lambda: self._conversation.await_level(self._options.stale_readings)
            )
        return self._recovery.measure(self._conversation.ask_level)

    def close(self) -> None:
        self._conversation.close()
