"""Flags that several commands share, so that they are spelled and explained alike."""

import importlib.util
import itertools
import math
import os
import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from beamctl.controller.cli.terminal.conventions import quantity
from beamctl.controller.cli.terminal.streams import reserve_stdout
from beamctl.core.errors import InputError

_CONFIG_VARIABLE = "BEAMCTL_CONFIG"


def _json_asked(context: typer.Context, asked: bool) -> bool:
    if asked and not context.resilient_parsing:
        reserve_stdout()
    return asked


def _config_named(context: typer.Context, path: Path | None) -> Path | None:
    """A variable set long ago is easily forgotten, so its fault is put in its own name."""
    named = os.environ.get(_CONFIG_VARIABLE)
    if named and path == Path(named) and not context.resilient_parsing and not os.path.exists(named):  # noqa: PTH110 (it never raises)
        raise InputError(f"{_CONFIG_VARIABLE} names {named}, which does not exist. Correct it, or unset it.")
    return path


ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        envvar=_CONFIG_VARIABLE,
        show_envvar=False,
        callback=_config_named,
        help=f"The configuration file; by default ${_CONFIG_VARIABLE}. With neither, the simulator.",
    ),
]
CalibrationFile = Annotated[
    Path | None,
    typer.Option(
        "--calibration", metavar="FILE", help="Apply this calibration file instead of the configured one."
    ),
]
RecordFile = Annotated[
    Path | None, typer.Option("--record", metavar="FILE", help="Record every beam and reading, for `replay`.")
]
ReportFile = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Write a report of the run, as one HTML file."),
]
Node = Annotated[
    str | None,
    typer.Option(
        "--node",
        metavar="URL",
        help="Have the running node at this address do it, instead of using local hardware.",
    ),
]
Json = Annotated[
    bool, typer.Option("--json", callback=_json_asked, help="Print one JSON object, for scripts.")
]

Temperature = Annotated[
    float | None,
    typer.Option(
        "--temperature",
        metavar="CELSIUS",
        help="The chips' temperature; by default as configured, or from the board's sensor.",
    ),
]
Frequency = Annotated[
    str | None,
    typer.Option(
        "--frequency",
        metavar="HERTZ",
        help="The operating frequency, such as 28.6GHz; by default, as configured.",
    ),
]
Unit = Annotated[
    str | None,
    typer.Option(
        "--unit", metavar="SERIAL", help="This array's serial number; by default, calibration.unit."
    ),
]
Mode = Annotated[
    str | None,
    typer.Option("--mode", metavar="tx|rx", help="Transmit or receive; by default, as configured."),
]

Polarization = Annotated[
    str | None,
    typer.Option(
        metavar="STATE", help="As for `steer`. By default a slant of 45, or V on a single-polarized array."
    ),
]
Taper = Annotated[
    Literal["chebyshev", "taylor"] | None,
    typer.Option(help="Lower the sidelobes, at the cost of a wider beam."),
]
Sidelobes = Annotated[
    float | None,
    typer.Option(
        "--sidelobes",
        metavar="DB",
        help="How far below the peak the taper puts the sidelobes; by default 25.",
    ),
]
Beamwidth = Annotated[
    str | None,
    typer.Option(
        "--beamwidth",
        metavar="DEG[,DEG]",
        help="Widen the beam: one width for both axes, or one for azimuth and one for elevation.",
    ),
]
AzimuthSpan = Annotated[
    str | None, typer.Option("--azimuth", metavar="DEG[:DEG]", help="One azimuth, or a span such as -60:60.")
]
ElevationSpan = Annotated[
    str | None,
    typer.Option(
        "--elevation", metavar="DEG[:DEG]", help="One elevation, or a span. Spans on both axes make a map."
    ),
]
Step = Annotated[
    float | None,
    typer.Option(
        "--step",
        metavar="DEG",
        min=0.001,
        help="The angle between readings; by default, one that suits the beamwidth.",
    ),
]
AsMap = Annotated[bool, typer.Option("--map", help="Cover both axes, in place of a cut.")]
TableFile = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="FILE.csv",
        help="The table of results; by default, a new file named after the command.",
    ),
]
PlotFile = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="A .png, .svg or .pdf; by default, a .png beside --out."),
]


def angles(text: str | None, flag: str, separator: str) -> float | tuple[float, float] | None:
    """One angle, or two with `separator` between them."""
    if text is None:
        return None
    try:
        if separator == ":" and "," in text and ":" not in text:
            raise typer.BadParameter(
                f"{text!r} could be one angle or two. Write one such as 12.5, or -60:60."
            )
        first, *others = (quantity(part, "DEG") for part in text.replace("..", separator).split(separator))
        if len(others) > 1:
            raise typer.BadParameter(
                f"{text!r} has too many angles. Write one, or two such as 10{separator}30."
            )
    except typer.BadParameter as error:
        raise typer.BadParameter(error.message, param_hint=f"'{flag}'") from None
    return (first, others[0]) if others else first


def frequencies(text: str | None, flag: str) -> list[float]:
    """Hertz from such as "27GHz,28GHz". A number with no unit takes that of the last, as in "27,28 GHz"."""
    if text is None:
        return []
    from beamctl.core.numerals import split_hertz
    from beamctl.core.settings import LOWEST_CARRIER_HZ, parse_frequency

    parts = [part.strip() for part in re.split(r"[,;]|(?<=[zZ])\s+", text) if part.strip()] or [""]
    unit = parts[-1].removeprefix(split_hertz(parts[-1])[0])
    found = []
    for part in parts:
        try:
            hertz = parse_frequency(part)
            if hertz < LOWEST_CARRIER_HZ and split_hertz(part)[1] is None:
                hertz = parse_frequency(part + unit)
        except ValueError:
            hertz = 0.0
        if not LOWEST_CARRIER_HZ <= hertz < math.inf:
            raise typer.BadParameter(
                f"{part!r} is not a carrier. List them with their unit, such as 27GHz,28.5GHz.",
                param_hint=f"'{flag}'",
            )
        found.append(hertz)
    return found


def temperatures(text: str | None, flag: str) -> list[float]:
    """°C from such as "-20,25,70"."""
    try:
        return [quantity(part, "CELSIUS") for part in re.split(r"[,;]", text)] if text is not None else []
    except typer.BadParameter as error:
        raise typer.BadParameter(error.message, param_hint=f"'{flag}'") from None


def result_files(stem: str, out: Path | None, plot: Path | None) -> tuple[Path, Path | None]:
    """A measurement's table and figure. A name of our choosing never replaces a file."""
    if out is None:
        names = (Path(f"{stem}{f'-{number}' * (number > 1)}.csv") for number in itertools.count(1))
        out = next(name for name in names if not (name.exists() or name.with_suffix(".png").exists()))
    if plot is None and out.suffix.lower() == ".csv" and importlib.util.find_spec("matplotlib"):
        plot = out.with_suffix(".png")
    return out, plot


def refuse_with_node(**flags: object) -> None:
    """A daemon takes no file names, so refuse the flags that were given of those that name one."""
    for name, value in flags.items():
        if value is not None:
            raise InputError(f"--{name} works on local hardware only. Leave out --{name} or --node.")
