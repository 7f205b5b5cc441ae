"""`beamctl export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from beamctl.controller.cli.terminal import options
from beamctl.controller.cli.terminal.output import console, note, print_json, progress
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_TABLE_BYTES

if TYPE_CHECKING:
    from beamctl.controller.config.file import Config
    from beamctl.controller.design.codebook import Codebook
    from beamctl.controller.link.beam_tables.requests import BeamRequest

_MOST_NOTES = 5


def command(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The file to write: .csv, .json, or .h for a C header.")
    ],
    codebook_file: Annotated[
        Path | None,
        typer.Argument(
            metavar="CODEBOOK",
            help="Export this saved codebook or table of words, instead of the configured codebook.",
        ),
    ] = None,
    beams_file: Annotated[
        Path | None,
        typer.Option("--beams", metavar="FILE", help="Make a beam for each row of beam, az_deg and el_deg."),
    ] = None,
    azimuth: Annotated[
        str | None,
        typer.Option(
            metavar="DEG[:DEG]", help="Make a grid of beams over this span of azimuth, such as -60:60."
        ),
    ] = None,
    elevation: Annotated[
        str | None,
        typer.Option(metavar="DEG[:DEG]", help="The grid's span of elevation, or its one elevation."),
    ] = None,
    step: Annotated[
        str | None,
        typer.Option(metavar="DEG[,DEG]", help="The grid's step: one for both axes, or one for each."),
    ] = None,
    polarization: Annotated[
        str | None,
        typer.Option(metavar="STATE", help="As for `steer`. Without it, a codeword drives every port alike."),
    ] = None,
    taper: options.Taper = None,
    sidelobes_db: options.Sidelobes = None,
    beamwidth: options.Beamwidth = None,
    frequencies: Annotated[
        str | None, typer.Option(metavar="LIST", help="Make the beams at each of these, such as 27GHz,28GHz.")
    ] = None,
    temperatures: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Make the beams at each of these, in °C, such as -20,25,70."),
    ] = None,
    modes: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Make the beams for each of these modes, such as tx,rx."),
    ] = None,
    order: Annotated[
        Literal["port", "board"] | None,
        typer.Option(help="beamctl's port order, or the board's own channels and phase sign."),
    ] = None,
    registers: Annotated[
        bool, typer.Option("--registers", help="With --order board, add an ADAR1000's register bytes.")
    ] = False,
    unit: options.Unit = None,
    config_file: options.ConfigFile = None,
    calibration: options.CalibrationFile = None,
    as_json: options.Json = False,
) -> None:
    """Write a table of beams, or a codebook's words, as CSV, JSON or a C header."""
    from beamctl.controller.bench.outputs import refuse_overwriting
    from beamctl.controller.bench.production import tables
    from beamctl.controller.config.file import load_config
    from beamctl.controller.link.beam_tables.listing import lists_words, read_listing
    from beamctl.controller.link.beam_tables.requests import BeamRequest
    from beamctl.controller.link.beam_tables.word_table import stated_order
    from beamctl.controller.link.shape.tapers import Shape
    from beamctl.controller.storage.beam_table import save_table
    from beamctl.controller.storage.codebook_cache import codebook_for
    from beamctl.controller.storage.export import check_export

    check_export(out)
    config = load_config(config_file).of_unit(unit)
    refuse_overwriting(config, [out], [codebook_file, calibration, beams_file])
    shape = Shape(taper, sidelobes_db, options.angles(beamwidth, "--beamwidth", ","))
    requests = _requests(
        beams_file, azimuth, elevation, step, BeamRequest(polarization=polarization, shape=shape)
    )
    if requests and codebook_file:
        raise InputError(f"Export either {codebook_file} or beams by their directions. Leave one out.")
    named = codebook_file or (config.beams.table if config.beams and config.steered else config.codebook.file)
    config, notes = config.steered or config, dict[str, list[int]]()
    listing = None
    if requests:
        make = tables.steered(requests, notes)
    elif named and lists_words(named):
        if polarization:
            raise InputError(f"The beams of {named} are kept as they are. Leave out --polarization.")
        make = tables.stored(listing := read_listing(named))
        order = order or stated_order(listing)
    else:
        config, codebook = _codebook(config, codebook_file, calibration)
        if not (frequencies or temperatures or modes or order or registers or config.calibration.unit):
            beams = _export_codebook(out, config, codebook, calibration, polarization)
            _report(out, as_json, {"beams": beams}, config.array.ports)
            return
        make = tables.designed((lambda *_: codebook) if codebook else codebook_for, polarization)
    asked = (
        options.frequencies(frequencies, "--frequencies"),
        options.temperatures(temperatures, "--temperatures"),
        [mode.strip() for mode in modes.split(",")] if modes else [],
    )
    points = (
        tables.own_points(config, listing, *asked) if listing else tables.operating_points(config, *asked)
    )
    with progress("Making beams", len(requests) * len(points) or None) as advance:
        table = tables.make_table(points, calibration, make, order == "board", registers, advance)
    table, remarks = tables.with_origin(table, listing) if listing else (table, [])
    save_table(out, table)
    if out.suffix.lower() == ".csv" and out.stat().st_size > MAX_TABLE_BYTES:
        remarks.append("This file is too large for beamctl to read back. For that, export it as .json.")
    result: dict[str, Any] = {
        "beams": len(table.sections[0].entries),
        "ports": table.array.ports,
    } | table.origin
    result["points"] = [section.point_json() for section in table.sections]
    remarks += tables.gathered_notes(notes, len(notes) if as_json else _MOST_NOTES)
    _report(out, as_json, result | {"notes": remarks}, table.array.ports)


def _requests(
    beams_file: Path | None,
    azimuth: str | None,
    elevation: str | None,
    step: str | None,
    usual: "BeamRequest",
) -> list["BeamRequest"]:
    from beamctl.controller.link.beam_tables.requests import grid_requests, read_requests
    from beamctl.controller.link.shape.angles import is_span, pair
    from beamctl.controller.link.shape.tapers import Shape

    if beams_file:
        if azimuth or elevation or step:
            raise InputError("--beams lists the directions. Leave out --azimuth, --elevation and --step.")
        return read_requests(beams_file, usual)
    if not (azimuth or elevation):
        if step or usual.shape != Shape():
            raise InputError("Say which beams to make: --beams FILE, or a grid such as --azimuth -60:60.")
        return []
    spans = (
        options.angles(azimuth, "--azimuth", ":") or 0.0,
        options.angles(elevation, "--elevation", ":") or 0.0,
    )
    steps_deg = (
        pair(options.angles(step, "--step", ",") or 0.0, "step", 180) if any(map(is_span, spans)) else (1, 1)
    )
    if min(steps_deg) <= 0:
        raise InputError("A grid of beams needs a step above 0°, such as --step 5.")
    return grid_requests(*spans, steps_deg, usual)


def _codebook(
    config: "Config", path: Path | None, calibration: Path | None
) -> tuple["Config", "Codebook | None"]:
    """A named codebook brings its own array, unless a configuration is given too."""
    from beamctl.controller.bench.opening.connect import offline_device
    from beamctl.controller.config.file import Config
    from beamctl.controller.design.codebook import device_key
    from beamctl.controller.storage.codebook_file import load_codebook

    if path is None or config.source:
        return config, load_codebook(path, config.array) if path else None
    codebook = load_codebook(path)
    config = Config(array=codebook.array, protect=codebook.protect, calibration=config.calibration)
    if not calibration and codebook.made_for != device_key(offline_device(config)):
        raise InputError(
            f"{path} was made for a calibrated or fixed-drive board. Give that board's --config."
        )
    return config, codebook


def _export_codebook(
    out: Path,
    config: "Config",
    codebook: "Codebook | None",
    calibration: Path | None,
    polarization: str | None,
) -> int:
    """Writes version 1 of the format, which other programs already read. Returns the number of beams."""
    from beamctl.calibration.aperture.geometry import direction_deg
    from beamctl.controller.bench.opening.connect import offline_device
    from beamctl.controller.bench.production.tables import codewords
    from beamctl.controller.link.steer import parse_polarization
    from beamctl.controller.storage.codebook_cache import codebook_for
    from beamctl.controller.storage.export import BeamList, export_beams

    array, device = config.array, offline_device(config, calibration)
    parse_polarization(polarization or "V", array.polarizations)
    if codebook is None:
        with progress("Designing", None) as advance:
            codebook = codebook_for(config, device, advance)
    directions_deg = direction_deg(array, codebook.centres)
    export_beams(out, BeamList(array, codewords(codebook, device, polarization), directions_deg))
    return len(codebook)


def _report(out: Path, as_json: bool, result: dict[str, Any], ports: int) -> None:
    if as_json:
        print_json({"file": str(out)} | result)
        return
    if out.is_file():
        at = f", at each of {count} operating points," if (count := len(result.get("points", ()))) > 1 else ""
        console().print(f"Wrote {result['beams']} beams of {ports} ports{at} to {out}.", soft_wrap=True)
    for sentence in result.get("notes", ()):
        note(sentence)
