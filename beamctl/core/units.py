"""The units that a table's numbers may be in, and the plain form in which headings and units are compared."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from beamctl.core.numerals import HERTZ_EXPONENTS

# By their short form.
_SPELLED_OUT = {
    "deg": "°|º|degrees?|degs",
    "rad": "radians?|rads",
    "v": r"volts?\b",
    "w": r"watts?\b",
    "s": r"sec(?:onds?)?\b",
    "m": r"met(?:er|re)s?\b|milli",
    "c": "centi",
    "u": "μ|micro",
    "wl": "wavelengths?|lambda|λ",
    "in": r"inch(?:es)?|[(\[](?:\"|″|'')[)\]]",
    "ft": r"feet|[(\[]['′][)\]]",
    "percent": "%",
}
_SPELLED = re.compile("|".join(f"(?P<{short}>{pattern})" for short, pattern in _SPELLED_OUT.items()))


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `factor` and 10**`exponent`, is in the column's own; or its power is."""

    label: str
    exponent: int = 0
    factor: float = 1.0
    linear_power: bool = False
    offset_db: float = 0.0

    def converted(self, values: np.ndarray) -> np.ndarray:
        """For values that already have the exponent. No power at all is -inf dB."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(values) if self.linear_power else values * self.factor + self.offset_db


Kind = Mapping[str, Unit]
"""The units of one quantity, by their plain form."""


def plain(heading: str) -> str:
    """The same for "az_deg", "Az (°)" and "AZ [degrees]"."""
    text = _SPELLED.sub(lambda match: str(match.lastgroup), heading.casefold())
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def kind(*units: Unit) -> Kind:
    return {plain(unit.label): unit for unit in units}


METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "um": 1e-6, "in": 0.0254, "mil": 25.4e-6, "ft": 0.3048}

# A field may be in any one scale, but its columns must agree.
_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9, "kV": 1e3}
_FIELDS = kind(
    *(Unit(label + per, factor=factor) for label, factor in _VOLTS.items() for per in ("", "/m")),
    *map(Unit, ("linear", "lin", "U", "a.u.")),
)
# By the ending of a column's name.
_KINDS = {
    "deg": kind(Unit("deg"), Unit("rad", factor=180 / math.pi), Unit("mrad", factor=0.18 / math.pi)),
    "hz": kind(*map(Unit, ("Hz", "kHz", "MHz", "GHz"), HERTZ_EXPONENTS.values())),
    "db": kind(Unit("dB"), Unit("dBi")),
    "dbm": kind(
        *map(Unit, ("dBm", "dB", "dBFS")),
        Unit("dBW", offset_db=30),
        *(
            Unit(label, power, linear_power=True)
            for label, power in {"mW": 0, "W": 3, "uW": -3, "nW": -6}.items()
        ),
    ),
    "v": kind(Unit("V"), Unit("mV", -3)),
    "s": kind(Unit("s"), Unit("ms", -3), Unit("min", factor=60), Unit("h", factor=3600)),
    "ns": kind(Unit("ns"), Unit("ps", -3), Unit("us", 3), Unit("s", 9)),
    **dict.fromkeys(("re", "im", "mag"), _FIELDS),
}
# Known only so that they are refused, since each is rare or could mean two things.
_UNCONVERTED = ("wl", "km", "nm", "grad", "gon", "turns", "cycles", "arcmin", "thz", "percent", "ratio")
_OTHER_LEVELS = ("dbd", "dbc", "dbv", "dbuv", "dbmv", "np", "pw", "kw", "hex", "bin", "oct")
_ALL = {*METRES, *_UNCONVERTED, *_OTHER_LEVELS, *(text for units in _KINDS.values() for text in units)}


def units_of(name: str) -> Kind:
    """The units that a column of this name may be in."""
    stem, _, ending = name.rpartition("_")
    return _KINDS.get(ending, {}) if stem else {}


def is_unit(text: str) -> bool:
    """Of any quantity, whether or not it can be converted."""
    return plain(text) in _ALL
