"""What a table's heading stands for: the usual names of a quantity, and its units.

A column's own name ends in its unit, as `az_deg` does. A heading may spell that name in any of the usual
ways, with that unit, another of its kind, or none.
"""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from beamctl.core.numerals import HERTZ_EXPONENTS


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `factor` and 10**`exponent`, is in the column's own; or its power is."""

    label: str
    exponent: int = 0
    factor: float = 1.0
    linear_power: bool = False

    def converted(self, values: np.ndarray) -> np.ndarray:
        """For values that already have the exponent. No power at all is -inf dB."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(values) if self.linear_power else values * self.factor


def _kind(*units: Unit) -> dict[str, Unit]:
    return {unit.label.lower(): unit for unit in units}


# By the ending of a column's name.
UNITS = {
    "deg": _kind(Unit("deg"), Unit("rad", factor=180 / math.pi)),
    "hz": _kind(*map(Unit, ("Hz", "kHz", "MHz", "GHz"), HERTZ_EXPONENTS.values())),
    "db": _kind(Unit("dB"), Unit("dBi")),
    "dbm": _kind(
        Unit("dBm"), Unit("dB"), Unit("dBFS"), Unit("mW", linear_power=True), Unit("W", 3, linear_power=True)
    ),
    "v": _kind(Unit("V"), Unit("mV", -3)),
    "s": _kind(Unit("s"), Unit("ms", -3), Unit("min", factor=60), Unit("h", factor=3600)),
    "ns": _kind(Unit("ns"), Unit("ps", -3), Unit("us", 3), Unit("s", 9)),
}
_SYNONYMS = (
    ("az", "azimuth", "azim", "azi"),
    ("el", "elevation", "elev"),
    ("freq", "frequency", "f"),
    ("channel", "chan", "ch"),
    ("column", "col"),
    ("element", "elem"),
    ("level", "rssi", "power", "rxpower", "rxlevel", "rsl", "signal"),
    ("time", "t"),
    ("re", "real"),
    ("im", "imag", "imaginary"),
)
_COUNTERS = ("id", "no", "nr", "num", "number", "index", "idx")
_SPELLED_OUT = {"°|º|degrees?": "deg", "radians?": "rad", r"volts?\b": "v", "μs": "us", r"sec(onds?)?\b": "s"}


@dataclass(frozen=True)
class Meaning:
    """`unit` is None where the heading states none. A `rank` of 0 is the name as the caller spelled it."""

    name: str
    unit: Unit | None
    rank: int


def plain(heading: str) -> str:
    """The same for "az_deg", "Az (°)" and "AZ [degrees]"."""
    text = heading.casefold()
    for pattern, short in _SPELLED_OUT.items():
        text = re.sub(pattern, short, text)
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def units_of(name: str) -> dict[str, Unit]:
    """The units that a column of this name may be in, by their plain form."""
    stem, _, ending = name.rpartition("_")
    return UNITS.get(ending, {}) if stem else {}


def meanings(names: Sequence[str], aliases: Mapping[str, Sequence[str]]) -> dict[str, Meaning]:
    """Each accepted heading in plain form."""
    found = []
    for name in names:
        units = units_of(name)
        for heading in (name, *aliases.get(name, ())):
            *words, last = heading.split("_")
            stated = units.get(last) if words else None
            found.append((plain(heading), Meaning(name, stated, 0)))
            for stem in _spellings(words if stated else [*words, last]):
                found += [(stem + text, Meaning(name, unit, 1)) for text, unit in units.items()]
                endings = [""] if units else ["", *_COUNTERS]
                found += [(stem + ending, Meaning(name, None, 2)) for ending in endings]
    return dict(sorted(found, key=lambda pair: -pair[1].rank))


def _spellings(words: Sequence[str]) -> list[str]:
    choices = (next((group for group in _SYNONYMS if word in group), (word,)) for word in map(plain, words))
    return ["".join(parts) for parts in product(*choices)]
