"""The patterns of given beams, as a linear probe sees them from a turntable."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.polarization import ellipse_deg
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.shape.lobes import HALF_POWER_DB
from beamctl.controller.link.shape.prediction import decibels, fields, sky
from beamctl.controller.link.survey.fixed_beams import listed_gains_db
from beamctl.controller.link.survey.tour import Lap, Tour
from beamctl.controller.link.survey.trace import (
    Trace,
    edge_notes,
    is_unlike,
    points_json,
    trace_json,
)
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words

# Beyond this ellipticity a linear probe's "cross-polar" level is above -10 dB, and says nothing.
_NEARLY_LINEAR_DEG = 18.0
# A probe that gets less than this share of a beam's power is nearly crossed with it.
_CROSSED = 0.1


@dataclass(frozen=True)
class AimedBeam:
    """`aim_deg` is the azimuth and elevation that were asked for, if the beam was named by them."""

    words: Words
    aim_deg: tuple[float, float] | None = None


def peak_deg(device: Device | BeamSwitch, beam: AimedBeam) -> np.ndarray:
    """Roughly where a beam should point, shape (2,)."""
    if isinstance(device, BeamSwitch):
        return np.nan_to_num(device.beams.aims_deg[device.place(beam.words)]).round()
    if beam.aim_deg is not None:
        return np.array(beam.aim_deg) * device.aperture.resolves
    psi, levels_db = sky(device, device.weights(beam.words))
    return direction_deg(device.array, psi.reshape(-1, 2)[np.nanargmax(levels_db)]).round()


def laps_for(
    device: Device | BeamSwitch,
    beams: Mapping[str, AimedBeam],
    slant_deg: float | None,
    usual_deg: float,
    cross_polar: bool,
) -> list[Lap]:
    """One lap with the probe as it stands; or one along the first beam's polarization, and one across it."""
    words = [beam.words for beam in beams.values()]
    if not cross_polar:
        return [Lap(usual_deg if slant_deg is None else slant_deg, words)]
    if slant_deg is None:
        tilt_deg, ellipticity_deg = ellipse_deg(_jones(device, next(iter(beams.values()))))
        if abs(ellipticity_deg) > _NEARLY_LINEAR_DEG:
            raise InputError(
                "A linear probe cannot part the two hands of a circular beam. Leave out --cross-polar, or "
                "give --slant to measure at that slant and across it."
            )
        slant_deg = float(round(tilt_deg))
    return [Lap(slant_deg, words), Lap(slant_deg + (90 if slant_deg <= 0 else -90), words)]


def _jones(device: Device | BeamSwitch, beam: AimedBeam) -> np.ndarray:
    """A beam's polarization at its peak; zero where that is unknown."""
    if isinstance(device, BeamSwitch):
        return np.zeros(2)
    sent = np.nan_to_num(fields(device, device.weights(beam.words)[None], [peak_deg(device, beam)])[0, 0])
    return sent / (np.linalg.norm(sent) + 1e-150)


class BeamPatterns:
    """What a tour of named beams has found."""

    def __init__(self, device: Device | BeamSwitch, beams: Mapping[str, AimedBeam], tour: Tour) -> None:
        self._device, self._beams, self._tour = device, beams, tour
        self._planned_db = self._predicted_db(tour.grid.directions_deg)

    def so_far(self) -> dict[str, Any]:
        """The first beam's points."""
        return points_json(self._traces(self._tour.grid.directions_deg, self._planned_db)[0])

    def result(self) -> dict[str, Any]:
        tour, beams, notes = self._tour, [], list(self._tour.notes)
        # A table stops only near its goals. Along a cut its own angles serve; a map needs an even grid.
        directions_deg = tour.reported_deg(0) if 1 in tour.grid.shape else tour.grid.directions_deg
        traces = self._traces(directions_deg, self._predicted_db(directions_deg))
        for (name, beam), trace in zip(self._beams.items(), traces, strict=True):
            found = trace_json(trace, beam.aim_deg)
            aimed = {
                "aim_deg": beam.aim_deg and list(beam.aim_deg),
                "pointing_error_deg": _pointing_error_deg(found, beam.aim_deg),
            }
            beams.append({"name": name} | aimed | found)
            notes += [f"{name}: " * (len(traces) > 1) + note for note in self._notes(beam, trace, found)]
        return {
            "kind": "beams",
            "slants_deg": [lap.slant_deg for lap in tour.laps],
            "beams": beams,
            "notes": notes,
        }

    def _predicted_db(self, directions_deg: np.ndarray) -> np.ndarray:
        """Shape (laps, beams, directions)."""
        if isinstance(self._device, BeamSwitch):
            places = [self._device.place(beam.words) for beam in self._beams.values()]
            gains_db = listed_gains_db(self._device.beams, places, directions_deg)
            return np.array([gains_db, gains_db * np.nan][: len(self._tour.laps)])
        weights = np.array([self._device.weights(beam.words) for beam in self._beams.values()])
        sent = fields(self._device, weights, directions_deg)
        probes = (self._tour.mount.probe(directions_deg, lap.slant_deg) for lap in self._tour.laps)
        return np.array([decibels(np.abs((sent * probe).sum(axis=-1)) ** 2) for probe in probes])

    def _traces(self, directions_deg: np.ndarray, predicted_db: np.ndarray) -> list[Trace]:
        tour, shape = self._tour, self._tour.grid.shape
        measured_dbm = np.array([tour.levels_dbm(lap).T for lap in range(len(tour.laps))])
        # For each beam: the measured and the predicted levels of the first lap, then of any second.
        levels = np.stack([measured_dbm, predicted_db], axis=1).reshape(-1, len(self._beams), *shape)
        return [Trace(directions_deg.reshape(*shape, 2), *beam) for beam in levels.swapaxes(0, 1)]

    def _notes(self, beam: AimedBeam, trace: Trace, found: Mapping[str, Any]) -> list[str]:
        if np.isnan(trace.levels_dbm).all():
            return ["Nothing was heard. Check the source, and the probe's polarization."]
        notes, slant_deg = edge_notes(trace, beam.aim_deg), self._tour.laps[0].slant_deg
        probe = [np.cos(np.radians(slant_deg)), np.sin(np.radians(slant_deg))]
        if 0 < abs(_jones(self._device, beam) @ probe) ** 2 < _CROSSED:
            notes.append(
                f"A probe at {slant_deg:g}° is nearly crossed with this beam. Roll it, and give --slant."
            )
        elif is_unlike(trace, found):
            notes.append(
                "The pattern is not the predicted one. If it is shifted or mirrored, check the table's "
                "zero_deg and signs, and the board's phase_sign. If it has no one beam, check the source and "
                "calibrate the array."
            )
        elif beam.aim_deg and not isinstance(self._device, BeamSwitch) and _has_rival(found["predicted"]):
            notes.append("The highest sidelobe is a grating lobe, which comes from the elements' spacing.")
        return notes


def _has_rival(figures: Mapping[str, Any] | None) -> bool:
    return bool(figures and figures["sidelobe_db"] is not None and figures["sidelobe_db"] > -HALF_POWER_DB)


def _pointing_error_deg(found: Mapping[str, Any], aim_deg: tuple[float, float] | None) -> list[float] | None:
    """The measured peak less the aim, or with no aim less the predicted peak. A held axis gives 0."""
    keys, measured, predicted = ("azimuth_deg", "elevation_deg"), found["measured"], found["predicted"]
    if measured is None or not (aim_deg or predicted):
        return None
    wanted_deg = aim_deg or [predicted[key] for key in keys]
    return [
        measured[key] - wanted if count > 1 else 0.0
        for key, wanted, count in zip(keys, wanted_deg, found["shape"][::-1], strict=True)
    ]
