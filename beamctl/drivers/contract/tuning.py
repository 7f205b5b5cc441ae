"""Where an instrument must be for a carrier, when a mixer may stand between it and the array."""

from typing import Literal

from pydantic import Field

from beamctl.core.errors import InputError
from beamctl.core.settings import Carrier, Settings


def gigahertz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e9:.9g} GHz"


def require_band(frequency_hz: float, band_hz: tuple[float, float], device: str, remedy: str = "") -> None:
    if not band_hz[0] <= frequency_hz <= band_hz[1]:
        raise InputError(
            f"{device} works from {gigahertz(band_hz[0])} to {gigahertz(band_hz[1])}, and cannot be tuned to "
            f"{gigahertz(frequency_hz)}. {remedy or 'Choose a frequency in that band'}."
        )


class MixerOptions(Settings):
    frequency: Carrier | None = Field(
        default=None, description="Behind a mixer, the instrument's frequency when the carrier is the array's"
    )
    mixer: Literal["low-side", "high-side", "tracking"] | None = Field(
        default=None,
        description="Whether the mixer's oscillator is fixed below the carrier, fixed above it, or "
        "moves with it",
    )

    def instrument_hz(self, carrier_hz: float, array_hz: float, table: str) -> float:
        """A wrong guess at the mixer would measure an image or nothing, so none is made."""
        if self.frequency is None:
            return carrier_hz
        if carrier_hz == array_hz or self.mixer == "tracking":
            return self.frequency
        if self.mixer is None:
            if self.frequency in (array_hz, carrier_hz):
                return carrier_hz
            raise InputError(
                f"{table}.frequency is {gigahertz(self.frequency)} for a carrier of {gigahertz(array_hz)}, "
                f'which does not say where {gigahertz(carrier_hz)} falls. Set {table}.mixer to "low-side" or '
                '"high-side" if the mixer\'s oscillator is fixed, or to "tracking" if it moves with the '
                f"carrier. With no mixer, remove {table}.frequency."
            )
        moved_hz = self.frequency + (carrier_hz - array_hz) * (1 if self.mixer == "low-side" else -1)
        if moved_hz <= 0:
            raise InputError(
                f"{gigahertz(carrier_hz)} is on the other side of the {self.mixer} oscillator. "
                f"Check {table}.frequency and {table}.mixer, or choose a carrier nearer array.frequency."
            )
        return moved_hz
