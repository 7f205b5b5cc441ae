"""Every port's complex pattern, with nothing assumed of where the ports are.

All ports are driven at once, in random phases: that needs no switches, and is louder than one port alone.
One lap with a slanted probe gives each port's field in its own polarization, and takes the other to be nil.
For both, the probe goes round at 0° and at 90°, and a short third lap at 45° ties the two in phase.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.calibration.aperture.near_field import wavelength_m
from beamctl.calibration.far_field.gains import Gains, gains_from_iq, gains_from_levels, tie
from beamctl.calibration.far_field.placing import place_ports
from beamctl.controller.design.device import Device
from beamctl.controller.link.survey.grid import Grid, cut_json
from beamctl.controller.link.survey.mount import Mount
from beamctl.controller.link.survey.tour import Lap, Tour
from beamctl.controller.link.survey.trace import listed
from beamctl.core.errors import InputError, NoLinkError
from beamctl.drivers.antennas.samples import unit_vectors
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital

STEP_DEG = 10.0

# Readings in each direction for each port, usual and fewest, and a few more for a small array's sake.
_A_PORT = {"levels": (4, 3), "coherent": (2, 1.25)}
_SPARE = 8
_TIE_BEAMS = 12
# The least share of a port's field that the probe may take up. Below it, the probe's own leakage would show.
_WEAKEST_COUPLING = 0.3
# An error this far below the field costs a beam about 0.2 dB, and one at the second level leaves no pattern.
_NOISY_DB, _NOISE_DB = -16.0, -10.5
_WEAK_PORT_DB = -15.0
_DETECTED_OVER_ERROR, _NEGLIGIBLE = 3.0, 1e-4
_AMBIGUOUS = (
    "The directions are too far apart to place every port, so phase centres and a correction for distance "
    "may be wrong. Give a smaller --step or wider spans, or the array's true columns and rows."
)


@dataclass(frozen=True, eq=False)
class PortPatterns:
    """`fields` has shape (ports, azimuths, elevations, 2), in √mW at the probe; `summary` is for JSON."""

    fields: np.ndarray
    summary: dict[str, Any]


def port_laps(
    device: Device,
    coherent: bool,
    readings: int | None,
    slant_deg: float,
    cross_polar: bool,
    grid: Grid,
    mount: Mount,
) -> list[Lap]:
    """`readings` is for each direction of a lap."""
    ports = device.array.ports
    usual, fewest = (
        math.ceil(each * ports) + _SPARE for each in _A_PORT["coherent" if coherent else "levels"]
    )
    if readings is not None and readings < fewest:
        raise InputError(
            f"{ports} ports take at least {fewest} readings in each direction, not {readings}. "
            f"Raise --readings, or leave it out to take {usual}."
        )
    if device.array.phase_bits == 1 and not coherent:
        raise InputError(
            "With one phase bit, levels cannot tell a port's phase from its opposite. Use a coherent meter, "
            "such as a network analyzer."
        )
    beams = _random_beams(device, readings or usual)
    if cross_polar:
        return [Lap(0.0, beams), Lap(90.0, beams), Lap(45.0, beams[:_TIE_BEAMS])]
    if np.abs(_coupling(device, grid, mount, slant_deg)).min() < _WEAKEST_COUPLING:
        raise InputError(
            f"A probe at a slant of {slant_deg:g}° hardly hears some ports in some directions on this table. "
            "Add --cross-polar, or roll the probe and give its --slant, or ask for fewer elevations."
        )
    return [Lap(slant_deg, beams)]


def _random_beams(device: Device, count: int) -> list[Words]:
    """Where chains share the ports, one feeds them all, so that the chains' own errors stay out."""
    array, digital = device.array, fixed_digital(device.array)
    if array.wiring == "fully-connected" and not device.fixed_drive:
        digital[1:] = 0
    usable = np.flatnonzero(device.response.states)
    # A journal depends on this sequence, and only RandomState promises never to change.
    codes = usable[np.random.RandomState(array.ports).randint(len(usable), size=(count, array.ports))]
    wired = array.wired
    return [device.at_full_drive(Words(row * wired, 0 * row * wired, wired, digital)) for row in codes]


def _coupling(device: Device, grid: Grid, mount: Mount, slant_deg: float) -> np.ndarray:
    """How much of each port's own polarization the probe takes up, shape (directions, ports)."""
    probe = mount.probe(grid.directions_deg, slant_deg)[:, : device.array.polarizations]
    return np.repeat(probe, device.array.elements, axis=1)


def solve_ports(device: Device, coherent: bool, tour: Tour, distance_m: float | None = None) -> PortPatterns:
    """The patterns leave out what the device's calibration knows, so that the two can be used together.

    With the probe's distance, they are taken out to the far field.
    """
    grid, array = tour.grid, device.array
    towards = unit_vectors(grid.azimuths_deg, grid.elevations_deg[:, None])
    beams = np.array([device.weights(words) for words in tour.laps[0].beams])
    dead = ~beams.any(axis=0)
    levels_dbm = [tour.levels_dbm(lap) for lap in range(len(tour.laps))]
    if np.isnan(levels_dbm[:2]).all():
        raise NoLinkError(
            "Nothing was heard in any direction. Check the source and the meter, then add --restart."
        )
    laps: list[Gains] = [
        gains_from_iq(beams, tour.iq(lap)) if coherent else gains_from_levels(beams, levels_dbm[lap], towards)
        for lap in range(min(len(tour.laps), 2))
    ]
    power, errors = (
        sum((np.abs(lap.values) ** 2).sum(axis=1) for lap in laps),
        sum(lap.errors for lap in laps),
    )
    error_db = float(10 * np.log10(max(np.sum(errors) / np.sum(power), 1e-9)))
    if error_db > _NOISE_DB:
        raise NoLinkError(
            "The readings are mostly noise, or do not follow the beams. Raise the source until a random beam "
            "reads 20 dB above the meter's noise, run `beamctl doctor`, then add --restart."
        )
    sent = _in_v_and_h(device, tour, beams, [lap.values for lap in laps])
    strengths = (np.abs(sent) ** 2).sum(axis=0)
    # What a silent port seems to send is noise, with a phase centre anywhere.
    detected = sum((np.abs(lap.values) ** 2).sum(axis=0) for lap in laps)
    silent = dead | (detected < _DETECTED_OVER_ERROR * np.sum(errors) / array.ports)
    own, distance = (
        sent[:, np.arange(array.ports), strengths.argmax(axis=1)],
        distance_m and distance_m / wavelength_m(array),
    )
    placing = place_ports(own, towards, distance, ~silent | silent.all(), _expected_places(array, grid))
    sent = sent * placing.corrections[..., None]
    strengths = (np.abs(sent) ** 2).sum(axis=0)
    # A direction in which most beams went undetected is below the meter's reach, and its phases are a guess.
    faint = np.isnan(levels_dbm[:2]).mean(axis=2).min(axis=0) > 0.75
    sent[faint] = 0
    port_power = strengths.sum(axis=1)
    gains_db = 10 * np.log10(np.maximum(port_power / np.median(port_power[~dead]), 1e-9))
    # The table takes no zeros.
    sent[:, silent] = _NEGLIGIBLE * np.abs(sent).max()
    seen = np.outer(~silent, np.greater(grid.shape[::-1], 1))
    places = [listed(axis) for axis in np.where(seen, placing.places, np.nan).T]
    reach = np.linalg.norm(placing.places, axis=1).max()
    summary = {
        "kind": "ports",
        "slants_deg": [lap.slant_deg for lap in tour.laps],
        "error_db": error_db,
        "distance_m": distance_m,
        "far_field_m": float(8 * reach**2 * wavelength_m(array)),
        "ports": [
            {"port": port, "gain_db": gain_db, "left": left, "up": up}
            for port, (gain_db, left, up) in enumerate(zip(gains_db.tolist(), *places, strict=True))
        ],
        "cut": cut_json(
            grid, 10 * np.log10(np.where(faint, np.nan, (np.abs(sent) ** 2).sum(axis=-1).T + 1e-30))
        ),
        "notes": [
            *tour.notes,
            *[_AMBIGUOUS] * placing.ambiguous,
            *_notes(error_db, int(faint.sum()), np.flatnonzero(silent | (gains_db < _WEAK_PORT_DB))),
        ],
    }
    return PortPatterns(sent.reshape(*grid.shape, array.ports, 2).transpose(2, 1, 0, 3), summary)


def _expected_places(array: ArraySpec, grid: Grid) -> np.ndarray:
    """Shape (ports, 2). One row may be only a count of elements, and say nothing of where they lie."""
    places = np.tile(array.element_places, (array.polarizations, 1))
    return places * [0, 1] if array.regular and array.rows == 1 and len(grid.azimuths_deg) > 1 else places


def _in_v_and_h(device: Device, tour: Tour, beams: np.ndarray, detected: list[np.ndarray]) -> np.ndarray:
    """From what the probe received on each lap (directions, ports), to fields (directions, ports, 2)."""
    if len(detected) == 1:
        own = detected[0] / _coupling(device, tour.grid, tour.mount, tour.laps[0].slant_deg)
        return own[..., None] * np.eye(2)[np.arange(device.array.ports) // device.array.elements]
    detected[1] = detected[1] * tie(beams[:_TIE_BEAMS], detected[0], detected[1], tour.levels_dbm(2))[:, None]
    probes = [tour.mount.probe(tour.grid.directions_deg, lap.slant_deg) for lap in tour.laps[:2]]
    return np.einsum("ldp,ldc->dpc", np.array(detected), np.array(probes))


def _notes(error_db: float, faint: int, weak: np.ndarray) -> list[str]:
    notes = []
    if error_db > _NOISY_DB:
        notes.append(
            "The patterns are noisy, and beams made from them will lose a little. Raise the source, or "
            "--readings."
        )
    if faint:
        notes.append(f"In {faint} directions the array was too faint to measure. The table has 0 there.")
    if len(weak):
        notes.append(f"Weak or dead: port{'s' * (len(weak) > 1)} {', '.join(map(str, weak))}.")
    return notes
