"""One self-contained page on a run, for a lab notebook or an installation record."""

import base64
import cmath
import math
import time
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import beamctl
from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.operating.model import CalibrationModel
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.config.file import Config
from beamctl.controller.design.device import Device
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.polarization_summary import polarization_fields
from beamctl.controller.report.markup import fields, listings
from beamctl.controller.report.output import render
from beamctl.core.extras import require
from beamctl.core.tables import understood
from beamctl.core.textfiles import check_writable, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EM_PER_INCH = 5.5


def check_report(path: Path) -> None:
    """Refuse before a run if its page could not be drawn or saved."""
    require("matplotlib", "plot")
    check_writable(path)


def write_alignment_report(
    path: Path,
    config: Config,
    device: Device,
    alignment: Alignment,
    summary: Mapping[str, Any],
    levels_dbm: Sequence[float] = (),
) -> None:
    """`summary` is the run's JSON object. `levels_dbm` is each reading in order, NaN if undetected."""
    from beamctl.controller.report.beam_figures import beam_figure, sweep_figure
    from beamctl.controller.report.bench_figures import polarization_figure, readings_figure

    array = device.array
    marks = {
        f"path {n}": tuple(direction_deg(array, found.psi)) for n, found in enumerate(alignment.paths, 1)
    }
    title = "The beam left on the array"
    figures = {title: beam_figure(array, device.weights(alignment.words), title, marks=marks)}
    if alignment.sweep is not None:
        figures["The level of each beam of the sweep"] = sweep_figure(alignment.sweep)
    if array.polarizations == 2:
        figures["The strongest path's polarization"] = polarization_figure(alignment.paths[0].jones)
    if len(levels_dbm):
        figures["Each reading in order"] = readings_figure(levels_dbm)
    shown = {key: value for key, value in summary.items() if key != "sweep"}
    shown["polarization"] = _polarization_text(summary["polarization"])
    shown["paths"] = [
        {"path": number} | found | {"polarization": _polarization_text(found["polarization"])}
        for number, found in enumerate(summary["paths"], 1)
    ]
    write_page(path, "Alignment", shown, figures, _bench(config) | {"calibrated": device.calibrated})


def write_calibration_report(
    path: Path, config: Config, response: ArrayResponse, summary: Mapping[str, Any], model: CalibrationModel
) -> None:
    """`summary` is the run's JSON object. `model` has all that is known in the mode of `response`."""
    from beamctl.controller.report.bench_figures import calibration_figure
    from beamctl.controller.report.calibration_figures import model_figures

    figures = {"Each port's gain and phase error": calibration_figure(config.array, response)}
    figures |= model_figures(model)
    chains = [{"chain": number} | chain for number, chain in enumerate(summary["chains"])]
    shown = {**summary, "chains": chains}
    shown |= {key: _count_of(summary[key]) for key in ("dead_ports", "weak_ports") if key in summary}
    shown["points"] = _points(summary.get("points", ()))
    directions = shown.pop("directions_deg", ())
    if len(directions) > 1:
        shown["directions"] = [{"azimuth_deg": az, "elevation_deg": el} for az, el in directions]
    appendix = listings({"each_port": _ports(response, summary.get("weak_ports", ()))})
    write_page(path, "Calibration", shown, figures, _bench(config), appendix)


def _points(points: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]] | None:
    """A row for each operating point if there are several, without the columns that nothing is known for."""
    rows = [
        {**point, "level": None, "eirp_dbm": point["level"] and point["level"]["eirp_dbm"]}
        for point in points
    ]
    if len(rows) < 2:
        return None
    known = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    return [{key: row[key] for key in known} for row in rows]


def _count_of(ports: Sequence[int]) -> str:
    return f"{len(ports)} (port{'s' * (len(ports) > 1)} {', '.join(map(str, ports))})" if ports else "none"


def _ports(response: ArrayResponse, weak: Sequence[int]) -> list[dict[str, Any]]:
    return [
        {
            "port": port,
            "gain_db": 20 * math.log10(abs(gain)) if gain else None,
            "phase_deg": math.degrees(cmath.phase(gain)) if gain else None,
            "state": ("weak" if port in weak else "") if gain else "dead",
        }
        for port, gain in enumerate(response.ports.tolist())
    ]


def _polarization_text(state: Mapping[str, Any] | None) -> str:
    (_, text), *others = polarization_fields(state)
    return "; ".join([text, *(f"{label} {value}" for label, value in others)])


def _bench(config: Config) -> dict[str, Any]:
    """Drivers are only named: their options may hold secrets, and a page gets passed around."""
    array = config.array.model_dump(exclude={"frequency"}) | {"frequency_hz": config.array.frequency}
    return {
        "configuration": config.source and str(config.source),
        "board": config.board.driver,
        "meter": config.meter.driver if config.meter else "the board",
        "sector": config.sector.model_dump(),
        **array,
        "tables": "; ".join(f"{Path(file).name}: {how}" for file, how in understood(config.files).items())
        or None,
    }


def _image(description: str, figure: "Figure") -> str:
    encoded = base64.b64encode(render(figure, "png")).decode()
    style = f"width: {figure.get_figwidth() * _EM_PER_INCH:g}em"
    return f'<img alt="{escape(description)}" style="{style}" src="data:image/png;base64,{encoded}">'


def write_page(
    path: Path,
    title: str,
    summary: Mapping[str, Any],
    figures: Mapping[str, "Figure"],
    aside: Mapping[str, Any],
    appendix: str = "",
    aside_title: str = "Bench",
    lead: str = "",
    tables: str = "",
) -> None:
    """`aside` is beside the summary.

    The rest is markup: `lead` stands first, `tables` before the figures, and `appendix` after them.
    """
    page = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8")).substitute(
        title=escape(title),
        made=time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime()),
        version=beamctl.__version__,
        notes=lead + "".join(f'<p class="note">{escape(note)}</p>' for note in summary.get("notes", ())),
        result=fields({key: value for key, value in summary.items() if key != "notes"}),
        listings=listings(summary) + tables,
        figures="\n".join(_image(description, figure) for description, figure in figures.items()) + appendix,
        aside=fields(aside),
        aside_title=aside_title,
    )
    write_atomically(path, page)
