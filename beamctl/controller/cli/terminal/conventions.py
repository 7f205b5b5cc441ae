"""What every command gains without asking: units, any letter case, `-c`, `-h` and plain help.

A flag's metavar says what it takes. A number whose metavar is in `UNITS` may carry one of those units,
and one whose metavar is SECONDS or SPAN is a span of time.
"""

import inspect
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, get_args

import typer
from typer.core import TyperCommand, TyperGroup
from typer.models import ParameterInfo

from beamctl.controller.cli.terminal.output import note
from beamctl.controller.cli.terminal.spans import parse_span
from beamctl.core.numerals import parse_number

# With tokens in lower case, the names of commands, flags and choices match in any case.
CONTEXT = {"help_option_names": ["-h", "--help"], "token_normalize_func": str.lower}
UNITS = {
    "DEG": dict.fromkeys(("deg", "°", "º", "˚", "degree", "degrees"), 1.0) | {"rad": 180 / math.pi},
    "DB": {"db": 1.0},
    "DBI": {"dbi": 1.0, "db": 1.0},
    "CELSIUS": dict.fromkeys(("c", "°c", "ºc", "℃", "degc", "°"), 1.0),
    "LENGTH": {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048},
    "DBM": {"dbm": 1.0},
    "SHARE": {"%": 0.01},
}

_USUAL_CONFIG = Path("beamctl.toml")
# With one of these, a command works on a daemon or a stored file, and does not fall back to the simulator.
_OTHER_SUBJECTS = ("node", "nodes", "url", "urls", "file", "codebook_file", "site_name")


def quantity(text: object, metavar: str, lowest: float | None = None, highest: float | None = None) -> float:
    """The number in such as "20", "20deg" or "0.35 rad", in the first of the metavar's units."""
    units, number = UNITS[metavar], str(text).strip().lower()
    unit = max((unit for unit in units if number.endswith(unit)), key=len, default="")
    try:
        value = parse_number(number.removesuffix(unit).replace("_", "")) * units.get(unit, 1.0)
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is not a number. Write one such as 20 or 20{next(iter(units))}."
        ) from None
    if lowest is not None and value < lowest:
        raise typer.BadParameter(f"{text} is too low. Give {lowest:g} or more.")
    if highest is not None and value > highest:
        raise typer.BadParameter(f"{text} is too high. Give {highest:g} or less.")
    return value


def _polarization(text: str) -> str:
    """A slant, or SLANT:PHASE, without its units. Anything else is left for the command to judge."""
    try:
        angles = [quantity(part, "DEG") for part in text.split(":")]
    except typer.BadParameter:
        return text
    return ":".join(f"{angle:.10g}" for angle in angles) if set(text) - set("0123456789+-.:") else text


def _driver(text: str) -> str:
    """A built-in driver's name in any case. A file's or a package's own spelling is kept."""
    from beamctl.controller.bench.opening.registry import BUILT_IN

    return text.lower() if any(text.lower() in names for names in BUILT_IN.values()) else text


def _name(text: str) -> str:
    return text if "." in text else text.lower()


_WORDS: dict[str, Callable[[str], str]] = {"STATE": _polarization, "DRIVER": _driver, "NAME": _name}


def with_parsers(command: Callable[..., None]) -> Callable[..., None]:
    """Give each of a command's flags the parser that its metavar calls for, unless it has its own."""
    for parameter in inspect.signature(command).parameters.values():
        for info in get_args(parameter.annotation)[1:]:
            if isinstance(info, ParameterInfo) and info.parser is None:
                metavar = info.metavar or ""
                if metavar in UNITS:
                    info.parser = partial(quantity, metavar=metavar, lowest=info.min, highest=info.max)
                elif metavar in ("SECONDS", "SPAN"):
                    info.parser = partial(parse_span, lowest=info.min, highest=info.max)
                else:
                    info.parser = _WORDS.get(metavar)
    return command


def _without_type_names(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class Program(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_type_names(super().get_params(ctx))


class Command(TyperCommand):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        for parameter in self.params:
            if "--config" in parameter.opts and "-c" not in parameter.opts:
                parameter.opts.append("-c")

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_type_names(super().get_params(ctx))

    def invoke(self, ctx: Any) -> Any:
        # Scripts rely on getting the simulator when they name no file, so this one is only pointed out.
        falls_back = ctx.params.get("config_file", "") is None
        if falls_back and not any(map(ctx.params.get, _OTHER_SUBJECTS)) and _USUAL_CONFIG.is_file():
            note(f"{_USUAL_CONFIG} is here, but is not used. Add -c {_USUAL_CONFIG}, or set BEAMCTL_CONFIG.")
        return super().invoke(ctx)
