"""The base of every configuration table, and the wording of its errors."""

import difflib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
)

from beamctl.core.errors import InputError
from beamctl.core.numerals import parse_number, split_hertz
from beamctl.core.schema import Schema, all_keys, allowed, choices, keys_of, schema_at, schema_of

LOWEST_CARRIER_HZ = 1e6
_MOST_PROBLEMS = 8
_DEEPEST_NESTING = 32
_SECRET_KEYS = ("token", "password", "secret")
# No path holds a control character: in "logs\today", TOML took a separator and a letter for one.
_SEPARATORS = str.maketrans({"\\": "/", "\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"})

_Place = tuple[str | int, ...]


class Settings(BaseModel):
    """One table of keys. Give each field a description: `beamctl init` and the manual show it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


SettingsT = TypeVar("SettingsT", bound=BaseModel)


def parse_frequency(value: Any) -> Any:
    """Hertz from a number, or from text with a unit such as "28 GHz"."""
    if not isinstance(value, str):
        return value
    number, exponent = split_hertz(value)
    if any(map(str.isalpha, number.lower().replace("e", ""))) or not any(map(str.isdigit, number)):
        raise ValueError('write a number of hertz, or a number and Hz, kHz, MHz or GHz, such as "28 GHz"')
    return parse_number(number, exponent=exponent or 0)


def _check_carrier(hertz: float) -> float:
    if hertz < LOWEST_CARRIER_HZ:
        raise ValueError(f'{hertz:g} Hz is too low for a carrier. Give the unit, such as "28 GHz"')
    return hertz


def resolve_path(text: str, source: Path | None) -> Path:
    """The path that the file `source` means by `text`, which may be written in the Windows way."""
    path = Path(os.path.expanduser(text.strip().translate(_SEPARATORS)))  # noqa: PTH111 (it never raises)
    return path if source is None or PureWindowsPath(str(path)).is_absolute() else source.parent / path


def _resolve(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        return value
    if not value.strip() or "\0" in value:
        raise ValueError("name a file, or remove the key")
    return resolve_path(value, (info.context or {}).get("source"))


Frequency = Annotated[
    float,
    Field(gt=0),
    BeforeValidator(parse_frequency),
    WithJsonSchema({"type": "number", "format": "frequency"}),
]
"""Hertz; a file may give a unit."""

Carrier = Annotated[Frequency, AfterValidator(_check_carrier)]
"""A radio frequency, where a bare 28 is a forgotten unit."""

FilePath = Annotated[Path, BeforeValidator(_resolve)]
"""A path; a relative one is relative to the file that names it."""


def validate(
    model: type[SettingsT],
    data: Mapping[str, Any],
    source: Path | None,
    table: str = "",
    others: Mapping[str, type[BaseModel]] | None = None,
) -> SettingsT:
    """Check `data`, which came from `table` of the file `source`, or raise one InputError.

    `others` are the file's other tables by name, to say where a misplaced key belongs.
    """
    _refuse_deep_nesting(data, source, table)
    problems: dict[_Place, str] = {}
    try:
        checked = model.model_validate(data, context={"source": source})
    except ValidationError as error:
        schema = schema_of(model)
        for found in sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden"):
            place, value = _locate(data, found["loc"], found["type"] == "missing")
            if found["type"] == "extra_forbidden":
                keys, here = keys_of(schema_at(schema, place[:-1])), _key_name(table, place[:-1])
                problems[place] = unknown_key(str(place[-1]), keys, {table: model, **(others or {})}, here)
            # Each form that a key may take reports its own failure; one is enough.
            elif not any(known[: len(place)] == place for known in problems if place):
                problems[place] = _wrong_value(found["type"], found["msg"], place, value, schema)
    else:
        for place, value in _booleans_as_numbers(data, checked, ()):
            problems[place] = _wrong_value("int_type", "", place, value, schema_of(model))
        if not problems:
            return checked
    lines = [
        ": ".join(filter(None, (str(source or "configuration"), _key_name(table, place), problem)))
        for place, problem in problems.items()
    ]
    raise InputError("\n".join(lines[:_MOST_PROBLEMS]))


def _refuse_deep_nesting(data: Any, source: Path | None, table: str, place: _Place = ()) -> None:
    if len(place) > _DEEPEST_NESTING:
        raise InputError(
            f"{source or 'configuration'}: {_key_name(table, place[:3])}… is nested over {_DEEPEST_NESTING} "
            "levels deep. Check that key's dots and brackets."
        )
    if isinstance(data, Mapping | list | tuple):
        for step, value in data.items() if isinstance(data, Mapping) else enumerate(data):
            _refuse_deep_nesting(value, source, table, (*place, step))


def nearest(word: str, candidates: Iterable[str]) -> str | None:
    """The candidate that `word` is most likely a slip for, or that is `word` with its unit added."""
    word, spellings = word.strip().lower(), {candidate.lower(): candidate for candidate in candidates}
    longer = sorted((known for known in spellings if known.startswith(f"{word}_")), key=len)
    near = longer or difflib.get_close_matches(word, spellings, 1, 0.65)
    return spellings[near[0]] if near else None


def did_you_mean(word: str, candidates: Iterable[str]) -> str:
    """A sentence after a space, or nothing."""
    near = nearest(word, candidates)
    return f" Did you mean '{near}'?" if near else ""


def unknown_key(key: str, keys: Iterable[str], tables: Mapping[str, type[BaseModel]], here: str) -> str:
    """What to say of a key of the table `here` that is not among its `keys`, given all the file's tables."""
    homes: dict[str, list[str]] = {}
    for name, model in tables.items():
        for table, known, _ in all_keys(schema_of(model), name):
            homes.setdefault(known, []).append(table)
    keys = list(dict.fromkeys([*(known for known in homes if here in homes[known]), *keys]))
    near = key if key in homes else nearest(key, keys) or nearest(key, homes)
    if near is None:
        has_drivers = "driver" in homes and "driver" not in keys
        hint = " A driver's own keys go under [board] or [meter]." if has_drivers else ""
    elif near in keys:
        hint = f" Did you mean '{near}'?"
    else:
        subject = "It belongs" if near == key else f"Did you mean '{near}'? That belongs"
        places = (f"under [{table}]" if table else "at the top level" for table in homes[near])
        hint = f" {subject} {' or '.join(dict.fromkeys(places))}."
    return f"unknown key.{hint} Allowed here: {', '.join(keys) or 'no keys'}."


def _locate(data: Any, steps: _Place, missing: bool) -> tuple[_Place, Any]:
    """The steps that are keys or indices of the data, without pydantic's names for the forms of a union."""
    place: list[str | int] = []
    for step in steps:
        in_list = isinstance(data, list | tuple) and isinstance(step, int) and step < len(data)
        if in_list or (isinstance(data, Mapping) and step in data):
            place.append(step)
            data = data[step]
    if missing and isinstance(steps[-1], str):
        return (*place, steps[-1]), None
    return tuple(place), data


def _key_name(table: str, place: _Place) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)
    return (table + "".join(steps)).lstrip(".")


def _wrong_value(kind: str, message: str, place: _Place, value: Any, root: Schema) -> str:
    if kind in ("value_error", "assertion_error"):
        return message.partition(", ")[2].rstrip(".") + "."
    schema = schema_at(root, place)
    if value is None:
        problem = "this key is needed"
    elif any(word in str(place).lower() for word in _SECRET_KEYS):
        problem = "this value is not allowed"
    else:
        shown = json.dumps(value, default=str, ensure_ascii=False)
        problem = f"{shown[:60]}{'…' * (len(shown) > 60)} is not allowed"
    hint = did_you_mean(value, map(str, choices(schema))) if isinstance(value, str) else ""
    # The words for what is allowed cover types and bounds, but not patterns and lengths.
    if not schema or kind.startswith(("string_too", "string_pattern", "too_")):
        problem += f" ({message[:1].lower()}{message[1:]})" * bool(message)
    description = f" ({schema['description']})" if value is None and "description" in schema else ""
    return f"{problem}.{hint}" + (f" Give {allowed(schema)}{description}." if schema else "")


def _booleans_as_numbers(given: Any, checked: Any, place: _Place) -> Iterator[tuple[_Place, bool]]:
    """Where pydantic took true for 1 or false for 0."""
    if isinstance(given, bool):
        if type(checked) in (int, float):
            yield place, given
    elif isinstance(given, Mapping) and isinstance(checked, BaseModel | Mapping):
        values = dict(checked)
        for key, value in given.items():
            yield from _booleans_as_numbers(value, values.get(key), (*place, key))
    elif isinstance(given, list | tuple) and isinstance(checked, list | tuple):
        for index, (value, result) in enumerate(zip(given, checked, strict=False)):
            yield from _booleans_as_numbers(value, result, (*place, index))
