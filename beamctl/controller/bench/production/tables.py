"""`export`: the beams that are asked for, made at each operating point, in the order that a board takes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.operating.point import SAME_TEMPERATURE, OperatingPoint, Temperature
from beamctl.controller.bench.opening.connect import offline_device
from beamctl.controller.bench.opening.word_tables import adar1000_channels, port_map_of, table_for
from beamctl.controller.bench.production.identity import Identity, same_calibration
from beamctl.controller.config.file import Config
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_tables.entries import Entry, entry_of
from beamctl.controller.link.beam_tables.requests import BeamRequest
from beamctl.controller.link.beam_tables.word_table import origin_of, points_of
from beamctl.controller.link.steer import parse_polarization
from beamctl.controller.storage.beam_table import BeamTable, Section
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_CODEBOOK_SETTINGS
from beamctl.core.tables import Table, listed
from beamctl.drivers.contract.words import Words

Maker = Callable[[Config, Device], Iterator[Entry]]
"""Gives the beams of one operating point."""


def operating_points(
    config: Config, frequencies_hz: Sequence[float], temperatures_c: Sequence[float], modes: Sequence[str]
) -> list[Config]:
    """Every combination, with the temperature changing fastest. An empty list means as configured."""
    lists: list[Any] = [dict.fromkeys(each) or [None] for each in (modes, frequencies_hz, temperatures_c)]
    return [config.at(frequency, celsius, mode) for mode, frequency, celsius in product(*lists)]


def own_points(
    config: Config,
    listing: Table,
    frequencies_hz: Sequence[float],
    temperatures_c: Sequence[float],
    modes: Sequence[str],
) -> list[Config]:
    """Those of a table of words, or the ones among them that are asked for: words hold nowhere else."""
    held: list[tuple[Any, ...]] = list(points_of(listing))
    wanted: list[Sequence[Any]] = [
        frequencies_hz,
        temperatures_c,
        [config.at(mode=mode).mode for mode in modes],
    ]
    names = ("--frequencies", "--temperatures", "--modes")
    for axis, (name, values) in enumerate(zip(names, wanted, strict=True)):
        has = list(dict.fromkeys(point[axis] for point in held))
        if has == [None] and len(values) == 1:
            held = [(*point[:axis], values[0], *point[axis + 1 :]) for point in held]
        elif not set(values) <= set(has):
            raise InputError(
                f"{listing.path} was not made for all of {name}. Leave that out, to keep its own."
            )
        elif values:
            held = [point for point in held if point[axis] in values]
    return [config.at(*point) for point in held]


def with_origin(table: BeamTable, listing: Table) -> tuple[BeamTable, list[str]]:
    """Words that are written again still come from the unit and the calibration that made them."""
    unit, calibration = origin_of(listing)
    notes = []
    if calibration and not same_calibration(calibration, table.calibration):
        notes.append(
            f"The words were made with the calibration {calibration}. Give that with --calibration, or the "
            "predicted gains and directions beside them are wrong."
        )
    return replace(table, unit=unit or table.unit, calibration=calibration), notes


def steered(requests: Sequence[BeamRequest], notes: dict[str, list[int]]) -> Maker:
    """`notes` gathers what `steer` would have said, with the numbers of the beams that it is about."""

    def make(_config: Config, device: Device) -> Iterator[Entry]:
        for request in requests:
            beam = request.steered(device)
            for note in beam.notes:
                notes.setdefault(note, []).append(request.number)
            yield entry_of(device, request.number, beam.words, (request.azimuth_deg, request.elevation_deg))

    return make


def stored(listing: Table) -> Maker:
    def make(config: Config, device: Device) -> Iterator[Entry]:
        table = table_for(config, listing).played_by(device)
        table.require_allowed(device)
        for place, (number, words) in enumerate(zip(table.beams.indices.tolist(), table.words, strict=True)):
            yield entry_of(device, number, words, table.aim_deg(place))

    return make


def codewords(codebook: Codebook, device: Device, polarization: str | None) -> list[Words]:
    """Without a polarization, every port is driven alike, or an NR word has its own co-phase."""
    if not polarization:
        return codebook.codewords(device)
    return codebook.radiating(device, parse_polarization(polarization, device.array.polarizations))


def designed(codebook_for: Callable[[Config, Device], Codebook], polarization: str | None) -> Maker:
    def make(config: Config, device: Device) -> Iterator[Entry]:
        codebook = codebook_for(config, device)
        centres_deg = direction_deg(device.array, codebook.centres).tolist()
        for number, words in enumerate(codewords(codebook, device, polarization)):
            yield entry_of(device, number, words, tuple(centres_deg[number]))

    return make


def make_table(
    configs: Sequence[Config],
    calibration: Path | None,
    make: Maker,
    board_order: bool,
    registers: bool,
    advance: Callable[[], None] = lambda: None,
) -> BeamTable:
    """`configs` are the operating points. `registers` adds each ADAR1000 channel's bytes."""
    first = configs[0]
    port_map, chips = (
        port_map_of(first) if board_order else None,
        adar1000_channels(first) if registers else None,
    )
    if registers and not (chips and board_order):
        raise InputError("--registers gives an ADAR1000's bytes. It needs that [board], and --order board.")
    # Every point is checked against the calibration before any work is spent on one.
    devices = [offline_device(config, calibration) for config in configs]
    identity = Identity.of(first, calibration)
    sections, settings = list[Section](), 0
    for config, device in zip(configs, devices, strict=True):
        entries = []
        for entry in make(config, device):
            if (settings := settings + entry.words.phase.size) > MAX_CODEBOOK_SETTINGS:
                raise InputError(
                    f"That is over {MAX_CODEBOOK_SETTINGS:,} phase codes. Export fewer at a time."
                )
            device.guard(entry.words)
            entries.append(entry)
            advance()
        if sections and len(entries) != len(sections[0].entries):
            raise InputError("The codebook has another number of beams at each frequency. Export each alone.")
        chip_bytes = np.array([chips.register_bytes(entry.words) for entry in entries]) if chips else None
        if port_map:
            entries = [replace(entry, words=port_map.to_board(entry.words)) for entry in entries]
        sections.append(Section(_point(config, identity), entries, chip_bytes))
    wired = port_map.wired if port_map else first.array.wired
    return BeamTable(first.nominal_array, wired, board_order, identity.unit, identity.calibration, sections)


def _point(config: Config, identity: Identity) -> OperatingPoint:
    """What is not asked for is the calibration's own, if it has only one."""
    point = config.point
    held = [entry.point for entry in identity.stored.entries] if identity.stored else []
    if point.mode is None and len(modes := {each.mode for each in held}) == 1:
        point = replace(point, mode=modes.pop())
    measured = [each.temperature for each in held if each.mode in (point.mode, None)]
    if not point.temperature and (
        measured_c := [each.celsius for each in measured if each.celsius is not None]
    ):
        if np.ptp(measured_c) > SAME_TEMPERATURE:
            raise InputError(
                "The calibration holds several temperatures. Say which to export: --temperatures."
            )
        point = replace(point, temperature=Temperature(round(float(np.mean(measured_c)), 1)))
    return point


def gathered_notes(notes: dict[str, list[int]], most: int) -> list[str]:
    """The first few, since a thousand beams may each have their own."""
    texts = [
        f"Beam {listed(list(map(str, dict.fromkeys(numbers))))}: {note}" for note, numbers in notes.items()
    ]
    return texts[:most] + [f"There are {len(texts) - most} more notes. --json has them all."] * (
        len(texts) > most
    )
