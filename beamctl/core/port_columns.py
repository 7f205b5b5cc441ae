"""A table with a column for each port, under headings such as phase_3, ch3_code or w3_re."""

import re

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.headings import Meaning
from beamctl.core.tables import Table
from beamctl.core.units import units_of

PARTS = {
    "phase_deg": ("phase", "ph", "phi", "p", "ang", "angle"),
    "code": ("code", "phasecode", "state", "word"),
    "gain_db": ("gain", "g", "amp", "amplitude", "a", "mag", "magnitude"),
    "loss_db": ("att", "atten", "attenuation"),
    "re": ("re", "real"),
    "im": ("im", "imag"),
}
_PART_OF = {word: part for part, words in PARTS.items() for word in words}
_OWNERS = "weight|w|port|channel|ch|element|elem|el|antenna|ant"
# Such as phase_3, Phase 3 (rad), ch3_code and w3_re, once in plain form.
_HEADING = re.compile(
    rf"(?:{_OWNERS})?(?P<before>[a-z]*?)(?:{_OWNERS})?(?P<early>deg|rad|db)?(?P<port>\d+)"
    r"(?P<after>[a-z]*?)(?P<late>deg|rad|db)?"
)


def per_port_column(heading: str) -> Meaning | None:
    """For `read_table`, as `recognize`."""
    if not (match := _HEADING.fullmatch(heading)):
        return None
    unit = match["early"] or match["late"]
    part = _PART_OF.get(match["after"] or match["before"])
    if part is None and not (match["after"] or match["before"]) and unit != "db" and not heading.isdigit():
        part = "phase_deg"
    if part is None or (unit and unit not in units_of(part)):
        return None
    return Meaning(f"{int(match['port'])}_{part}", units_of(part)[unit] if unit else None, 0)


def parts_by_port(table: Table) -> dict[str, np.ndarray]:
    """Each of the `PARTS` that the table has, shape (rows, ports)."""
    columns: dict[str, dict[int, np.ndarray]] = {}
    for name, values in table.columns.items():
        if (split := name.partition("_"))[0].isdigit():
            columns.setdefault(split[2], {})[int(split[0])] = values
    ports = sorted({port for each in columns.values() for port in each})
    for part, each in columns.items():
        first = min(ports[0], 1)
        if missing := [port for port in range(first, first + len(ports)) if port not in each]:
            raise InputError(f"{table.path} has no column of {part} for port {missing[0]}. Add it.")
    return {part: np.array([each[port] for port in ports]).T for part, each in columns.items()}
