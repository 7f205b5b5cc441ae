"""The patterns of given beams, as a linear probe sees them from a turntable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.polarization import ellipse_deg
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.shape.lobes import HALF_POWER_DB
from beamctl.controller.link.shape.prediction import fields, sky
from beamctl.controller.link.survey.analysis import analyse
from beamctl.controller.link.survey.probe import ChamberProbe
from beamctl.controller.link.survey.probed_beam import ProbedBeam
from beamctl.controller.link.survey.tour import Lap, Tour
from beamctl.controller.link.survey.trace import Trace, edge_notes, is_unlike, listed, points_json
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


def own_slant_deg(device: Device | BeamSwitch, beam: AimedBeam) -> float:
    """The tilt of a beam's polarization at its peak; 0 where that is unknown."""
    jones = _jones(device, beam)
    return float(round(ellipse_deg(jones)[0])) if jones.any() else 0.0


def is_crossed(device: Device | BeamSwitch, beam: AimedBeam, slant_deg: float) -> bool:
    """Whether a probe at this slant would hear little of the beam."""
    probe = [np.cos(np.radians(slant_deg)), np.sin(np.radians(slant_deg))]
    return bool(0 < abs(_jones(device, beam) @ probe) ** 2 < _CROSSED)


def _jones(device: Device | BeamSwitch, beam: AimedBeam) -> np.ndarray:
    """A beam's polarization at its peak; zero where that is unknown."""
    if isinstance(device, BeamSwitch):
        return np.zeros(2)
    sent = np.nan_to_num(fields(device, device.weights(beam.words)[None], [peak_deg(device, beam)])[0, 0])
    return sent / (np.linalg.norm(sent) + 1e-150)


class BeamPatterns:
    """What a tour of named beams has found."""

    def __init__(
        self,
        device: Device | BeamSwitch,
        beams: Mapping[str, AimedBeam],
        tour: Tour,
        probe: ChamberProbe,
        protected_deg: Sequence[tuple[float, float]] = (),
    ) -> None:
        self._device, self._beams, self._tour, self._probe = device, beams, tour, probe
        self._protected_deg = np.array(protected_deg, float)
        self._planned_db = self._probed(next(iter(beams.values()))).gains_db(
            tour.grid.directions_deg, probe.distance_m
        )[0]

    def so_far(self) -> dict[str, Any]:
        """The first beam's points."""
        tour, shape = self._tour, self._tour.grid.shape
        levels = (tour.levels_dbm(0)[:, 0], self._planned_db)
        crossed = (tour.levels_dbm(1)[:, 0], self._planned_db * np.nan) if len(tour.laps) > 1 else ()
        shaped = (each.reshape(shape) for each in (*levels, *crossed))
        return points_json(Trace(tour.grid.directions_deg.reshape(*shape, 2), *shaped))

    def result(self) -> dict[str, Any]:
        tour, beams, notes = self._tour, [], list(self._tour.notes)
        remarked: dict[str, list[str]] = {}
        # A table stops only near its goals. Along a cut its own angles serve; a map needs an even grid.
        directions_deg = tour.reported_deg(0) if 1 in tour.grid.shape else tour.grid.directions_deg
        measured_dbm = np.array([tour.levels_dbm(lap).T for lap in range(len(tour.laps))]).swapaxes(0, 1)
        for (name, beam), levels_dbm in zip(self._beams.items(), measured_dbm, strict=True):
            trace = self._probed(beam).trace(directions_deg, tour.grid.shape, levels_dbm)
            predict = (
                partial(self._predict, beam, directions_deg) if isinstance(self._device, Device) else None
            )
            found, remarks = analyse(trace, beam.aim_deg, self._probe, self._device.array, predict)
            if found.get("near_field"):
                found["near_field"] |= self._protected_json(beam, trace)
            aimed = {
                "aim_deg": beam.aim_deg and list(beam.aim_deg),
                "pointing_error_deg": _pointing_error_deg(found, beam.aim_deg),
            }
            beams.append({"name": name} | aimed | found)
            notes += [f"{name}: " * (len(self._beams) > 1) + note for note in self._notes(beam, trace, found)]
            for remark in remarks:
                remarked.setdefault(remark, []).append(name)
        # What concerns the bench is mostly the same for every beam, and is then said once.
        for remark, names in remarked.items():
            notes += [remark] if len(names) == len(beams) else [f"{name}: {remark}" for name in names]
        return {
            "kind": "beams",
            "slants_deg": [lap.slant_deg for lap in tour.laps],
            "beams": beams,
            "notes": notes,
        }

    def _probed(self, beam: AimedBeam) -> ProbedBeam:
        slants_deg = [lap.slant_deg for lap in self._tour.laps]
        return ProbedBeam(self._device, beam.words, self._tour.mount, slants_deg, self._probe)

    def _predict(
        self, beam: AimedBeam, directions_deg: np.ndarray, distance_m: float, points: np.ndarray
    ) -> np.ndarray:
        return self._probed(beam).gains_db(directions_deg[points], distance_m)[0]

    def _protected_json(self, beam: AimedBeam, trace: Trace) -> dict[str, float | None]:
        """The highest level toward a protected direction, over the peak, with both polarizations added."""
        levels: dict[str, float | None] = {"protected_db": None, "far_protected_db": None}
        if len(self._protected_deg):
            peak_deg = trace.directions_deg.reshape(-1, 2)[np.nanargmax(trace.far_db)]
            for key, distance_m in zip(list(levels), (self._probe.distance_m, None), strict=True):
                peak_db, *others_db = self._probed(beam).gains_db(
                    np.vstack([peak_deg, self._protected_deg]), distance_m
                )[-1]
                (levels[key],) = listed(np.fmax.reduce(others_db) - peak_db)
        return levels

    def _notes(self, beam: AimedBeam, trace: Trace, found: Mapping[str, Any]) -> list[str]:
        if np.isnan(trace.levels_dbm).all():
            return ["Nothing was heard. Check the source, and the probe's polarization."]
        notes, slant_deg = edge_notes(trace, beam.aim_deg), self._tour.laps[0].slant_deg
        if is_crossed(self._device, beam, slant_deg):
            notes.append(
                f"A probe at {slant_deg:g}° is nearly crossed with this beam. Roll it, and give --slant."
            )
        elif is_unlike(trace, found):
            notes.append(
                "The pattern is not the predicted one. If it is shifted or mirrored, check the table's "
                "zero_deg and signs, and the board's phase_sign. If it has no one beam, check the source and "
                "calibrate the array."
            )
        elif (
            beam.aim_deg and not isinstance(self._device, BeamSwitch) and _has_second_lobe(found["predicted"])
        ):
            notes.append("The highest sidelobe is a grating lobe, which comes from the elements' spacing.")
        return notes


def _has_second_lobe(figures: Mapping[str, Any] | None) -> bool:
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
