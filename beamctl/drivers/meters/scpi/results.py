"""The result among the fields of a fetch's reply. A reply that could be read two ways raises ValueError."""

import re

import numpy as np

from beamctl.drivers.meters.scpi.profile import Profile
from beamctl.drivers.meters.scpi.replies import NOT_A_READING, parse_number

_COMMA_DECIMAL = re.compile(r"(?<![^,;])\s*([+-]?[0-9]+),([0-9]+(?:[eE][+-]?[0-9]+)?)(?![0-9.])")
_WHOLE = re.compile(r"[+-]?[0-9]+")
_FRACTION = re.compile(r"([0-9]+)([eE][+-]?[0-9]+)?\s*[A-Za-z]*")
_MILLIWATT = 1e-3


def parse_result(reply: str, profile: Profile) -> np.ndarray:
    """One number in the profile's unit, or all the real and imaginary parts."""
    text = _COMMA_DECIMAL.sub(r"\1.\2", reply) if profile.decimal == "," else reply
    fields = [field.strip() for field in re.split("[,;]", text.rstrip(",;"))]
    if profile.unit == "complex":
        chosen = range(len(fields))
    elif (profile.field or 1) <= len(fields):
        chosen = range((profile.field or 1) - 1, profile.field or 1)
    else:
        raise ValueError(f"{reply[:60]!r}, which has no field {profile.field}")
    if profile.decimal is None and "." not in reply and any(_is_cut(fields, place) for place in chosen):
        raise ValueError(
            f'{reply[:60]!r}, which may have a decimal comma. If so, set decimal = "," in the profile; '
            'if it is a list, set decimal = "." and field'
        )
    try:
        numbers = np.array([_number(fields[place], profile.unit) for place in chosen])
        is_plain = profile.unit == "complex" or profile.field or _is_first(fields, profile.unit)
    except ValueError:
        raise ValueError(f"{reply[:60]!r}, which is not a number in {profile.unit}") from None
    if not is_plain:
        raise ValueError(f"{reply[:60]!r}, which has {len(fields)} fields. Set the profile's field, from 1")
    return numbers


def pick_from_block(numbers: np.ndarray, profile: Profile) -> np.ndarray:
    if profile.unit == "complex":
        return numbers
    if (field := profile.field or 1) > numbers.size:
        raise ValueError(f"a block of {numbers.size} numbers, which has no field {field}")
    return numbers[field - 1 : field]


def _number(field: str, unit: str) -> float:
    return parse_number(field.strip('"').upper().removesuffix(unit.upper()))


def _is_cut(fields: list[str], place: int) -> bool:
    """Whether this field and the next would give another number if the comma between them were a point."""
    fraction = _FRACTION.fullmatch(fields[place + 1]) if place + 1 < len(fields) else None
    return bool(_WHOLE.fullmatch(fields[place]) and fraction and (fraction[2] or fraction[1].strip("0")))


def _is_first(fields: list[str], unit: str) -> bool:
    """Whether the first field is the level beyond doubt, and no count, status, time or frequency.

    It is if the others are only zeros and the unit; or if it is a level below 0 dBm, and written as one.
    """
    first, *others = (_number(field, unit) for field in fields if field.upper() != unit.upper())
    if not others or abs(first) >= NOT_A_READING or (first != 0 and not any(others)):
        return True
    if unit == "W":
        return 0 < abs(first) < _MILLIWATT or not (first or any(others))
    return first < -1 and ("." in fields[0] or "." not in "".join(fields))
