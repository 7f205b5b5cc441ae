"""What a table's heading stands for: the usual names of a quantity, with or without a unit.

A column's own name ends in its unit, as `az_deg` does. A heading may spell that name in any of the usual
ways, with that unit, another of its kind, or none.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from beamctl.core.units import Kind, Unit, plain, units_of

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
# Headings that may only count a table's rows, so any heading that names the thing itself comes first.
_ROW_COUNTERS = (*_COUNTERS, "n")


@dataclass(frozen=True)
class Meaning:
    """`unit` is None where the heading states none. A `rank` of 0 is the name as the caller spelled it."""

    name: str
    unit: Unit | None
    rank: int


def meanings(
    names: Sequence[str], aliases: Mapping[str, Sequence[str]], kinds: Callable[[str], Kind] = units_of
) -> dict[str, Meaning]:
    """Each accepted heading in plain form. `kinds` gives the units that each name may be in."""
    found = []
    for name in names:
        units = kinds(name)
        for heading in (name, *aliases.get(name, ())):
            *words, last = heading.split("_")
            stated = units.get(last) if words else None
            # A wrong column of numbers renumbers everything, so their own name always beats an alias.
            rank = 0 if units or heading == name else 6 if heading in _ROW_COUNTERS else 3
            found.append((plain(heading), Meaning(name, stated, rank)))
            for stem in _spellings(words if stated else [*words, last]):
                found += [(stem + text, Meaning(name, unit, rank + 1)) for text, unit in units.items()]
                endings = [""] if units else ["", *_COUNTERS]
                found += [(stem + ending, Meaning(name, None, rank + 2)) for ending in endings]
    return dict(sorted(found, key=lambda pair: -pair[1].rank))


def _spellings(words: Sequence[str]) -> list[str]:
    choices = (next((group for group in _SYNONYMS if word in group), (word,)) for word in map(plain, words))
    return ["".join(parts) for parts in product(*choices)]
