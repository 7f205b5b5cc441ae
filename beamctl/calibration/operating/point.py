"""An operating point: the frequency, the temperature, and whether the array transmits or receives."""

import math
from dataclasses import dataclass
from typing import Literal

Mode = Literal["rx", "tx"]
MODE_NAMES: dict[Mode, str] = {"rx": "receive", "tx": "transmit"}

Scale = Literal["celsius", "code"]
SCALES: tuple[Scale, ...] = ("celsius", "code")

# Temperatures this close, in °C or in a sensor's codes, are one. A slope between closer ones would be noise.
SAME_TEMPERATURE = 3.0
# Temperatures this close may share one measurement, where measuring them apart would be worse.
NEAR_TEMPERATURE = 10.0
# This allows for a frequency that was written with fewer digits, and no more.
_SAME_FREQUENCY = 1e-7


@dataclass(frozen=True)
class Temperature:
    """In °C, as the code of a sensor whose scale is unknown, or both. With neither it is false."""

    celsius: float | None = None
    code: float | None = None

    def __bool__(self) -> bool:
        return self.celsius is not None or self.code is not None

    def __str__(self) -> str:
        return next(
            (temperature_text(scale, value) for scale in SCALES if (value := self.on(scale)) is not None),
            "an unknown temperature",
        )

    def on(self, scale: Scale) -> float | None:
        return self.celsius if scale == "celsius" else self.code

    def apart(self, other: "Temperature") -> float | None:
        """On the first scale that both have; None if they share none."""
        pairs = ((self.on(scale), other.on(scale)) for scale in SCALES)
        return next((abs(a - b) for a, b in pairs if a is not None and b is not None), None)


UNKNOWN = Temperature()


@dataclass(frozen=True)
class OperatingPoint:
    """A `mode` of None means that nothing said which it was."""

    frequency_hz: float
    temperature: Temperature = UNKNOWN
    mode: Mode | None = None

    def __str__(self) -> str:
        parts = (gigahertz(self.frequency_hz), self.temperature, self.mode and MODE_NAMES[self.mode])
        return ", ".join(str(part) for part in parts if part)


def same_frequency(one_hz: float, other_hz: float) -> bool:
    return math.isclose(one_hz, other_hz, rel_tol=_SAME_FREQUENCY)


def gigahertz(*frequencies_hz: float) -> str:
    """One frequency, or the range of several."""
    ends = dict.fromkeys(f"{hertz / 1e9:.9g}" for hertz in (min(frequencies_hz), max(frequencies_hz)))
    return f"{' to '.join(ends)} GHz"


def temperature_text(scale: Scale, *values: float) -> str:
    """One temperature, or the range of several. A sensor's code is never called °C."""
    ends = " to ".join(dict.fromkeys(f"{round(value, 1):zg}" for value in (min(values), max(values))))
    return f"{ends} °C" if scale == "celsius" else f"sensor code {ends}"
