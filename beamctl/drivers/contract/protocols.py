"""What a driver can do. It needs `Board` or `Meter`; the rest are optional capabilities.

A driver is built as `Driver(array, **options)`. It may also have these attributes:

- `Options`: a pydantic model on the class, which checks the options before the driver is built.
- `fixed_drive`: true if the board cannot set its drive level. It then gets a constant `digital`.
- `coherent`: false to withdraw `read_iq`, on a driver whose ability depends on its options.
"""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from beamctl.drivers.contract.words import Words


@runtime_checkable
class Board(Protocol):
    def apply(self, words: Words) -> None:
        """Return once the beam is on the air and has settled."""

    def close(self) -> None:
        """Release the connection, leaving the beam on the air."""


@runtime_checkable
class Meter(Protocol):
    def read_dbm(self) -> float | None:
        """A level measured wholly after this call began, or None if the receiver heard nothing."""

    def close(self) -> None: ...


@runtime_checkable
class CoherentMeter(Protocol):
    def read_iq(self) -> complex | None:
        """A fresh complex amplitude in √mW, on a phase reference that holds between readings."""


@runtime_checkable
class BeamTable(Protocol):
    @property
    def table_size(self) -> int:
        """How many beams the board can store; 0 if none."""

    def store(self, beams: Sequence[Words]) -> None:
        """Store beams at indices from 0, leaving the beam on the air as it is."""

    def select(self, index: int) -> None:
        """As `apply`, for a stored beam."""


@runtime_checkable
class TableMeter(Protocol):
    def read_stored_dbm(self, index: int) -> float | None:
        """As `select` and then `read_dbm`, in one exchange, on a board that is its own meter."""


@runtime_checkable
class Tunable(Protocol):
    def tune(self, frequency_hz: float) -> None:
        """Work at this carrier from now on. It is called before the first beam or reading there."""


@runtime_checkable
class Thermometer(Protocol):
    def temperature_c(self) -> float | None:
        """The beamformer chips' temperature, or None if this board cannot give it in °C."""


@runtime_checkable
class UnscaledThermometer(Protocol):
    def temperature_code(self) -> float | None:
        """The sensor's own number, which rises in step with temperature, for a sensor of unknown scale."""


@runtime_checkable
class Identifiable(Protocol):
    def identify(self) -> str:
        """What the device says that it is."""


@runtime_checkable
class Switchable(Protocol):
    def off(self) -> None:
        """Stop radiating until the next beam is applied."""


@runtime_checkable
class Resettable(Protocol):
    def has_reset(self) -> bool:
        """Whether the board has lost its beam since one was last applied."""
