"""The base of every configuration table, and the wording of its errors."""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo

from beamctl.drivers.errors import InputError

_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


class Settings(BaseModel):
    """One table of keys. Give each field a description: `beamctl init` and the manual show it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


SettingsT = TypeVar("SettingsT", bound=BaseModel)


def parse_frequency(value: Any) -> Any:
    """Hertz from a number, or from text with a unit such as "28 GHz"."""
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*([\d.]+(?:e[+-]?\d+)?)\s*([kmg]?hz|)\s*", value.lower())
    if not match:
        raise ValueError('write a number of hertz, or a number and a unit such as "28 GHz"')
    return float(match[1]) * _HERTZ[match[2]]


def _resolve(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        return value
    return (info.context or {}).get("folder", Path()) / Path(value.replace("\\", "/")).expanduser()


Frequency = Annotated[float, BeforeValidator(parse_frequency), Field(gt=0)]
"""Hertz; a file may give a unit."""

FilePath = Annotated[Path, BeforeValidator(_resolve)]
"""A path; a relative one is relative to the file that names it."""


def validate(
    model: type[SettingsT], data: Mapping[str, Any], source: Path | None, table: str = ""
) -> SettingsT:
    """Check `data`, which came from `table` of the file `source`, or raise one InputError."""
    try:
        return model.model_validate(data, context={"folder": source.parent if source else Path()})
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(str(part) for part in (table, *problem["loc"]) if part != "")
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            near = difflib.get_close_matches(str(problem["loc"][-1]), list(model.model_fields), 1)
            message = "unknown key" + (f"; did you mean '{near[0]}'?" if near else "")
        raise InputError(f"{source or 'configuration'}: {key}: {message}") from None
