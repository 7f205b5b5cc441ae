"""Level against steering angle, with the array standing still.

The prediction is for one source, at the probe's distance. A beam w then reads |c·field(w, source)|, with the
field in the beam's own polarization, or in the probe's where the EIRP depends on that. The source's direction
along the scan and the scale c are fitted, so the curve's shape is a test of the array. Its position is one
only if the probe's place is stated.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.meter.guard import learn_meter, on_any_meter
from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.controller.link.shape.angles import is_span
from beamctl.controller.link.shape.lobes import HALF_POWER_DB
from beamctl.controller.link.shape.prediction import decibels
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.steer import design_steering, parse_polarization
from beamctl.controller.link.survey.analysis import analyse
from beamctl.controller.link.survey.distance_cost import Predictor
from beamctl.controller.link.survey.eirp import eirp_json
from beamctl.controller.link.survey.grid import Extent, Grid, round_step_deg
from beamctl.controller.link.survey.probe import ChamberProbe, fields_at
from beamctl.controller.link.survey.trace import FAIR_LIKENESS, Trace, edge_notes, is_unlike, points_json
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words

# Steps from a beam's peak to its first null. A cut can afford a smooth curve, and a map cannot.
_CUT_STEPS, _MAP_STEPS = 6, 2
_WIDEST_CUT_STEP_DEG = 2.0
# The source is sought this many steps around the strongest beam, and then more finely.
_SEARCH_STEPS = (1.5, 0.3)
# A near source's lobe is wide and may have two humps, so that search starts further out.
_NEAR_SEARCH_STEPS = (24.0, 6.0, *_SEARCH_STEPS)
_SEARCH_POINTS = 9
# Noise alone passes this many repeats of a strong and a weak beam once in 252 tries.
_REPEATS = 5
_CONTRAST_DB = 10.0
_USUAL_SLANT_DEG = CalibrationSettings().slant_deg


def usual_steps_deg(device: Device, is_map: bool) -> list[float]:
    """Along azimuth and elevation, from the width of the array's narrowest beam."""
    nulls_deg = np.degrees(device.aperture.beamwidth / (2 * np.pi * np.array(device.array.spacing)))
    steps = nulls_deg / _MAP_STEPS if is_map else np.minimum(nulls_deg / _CUT_STEPS, _WIDEST_CUT_STEP_DEG)
    return [round_step_deg(step) for step in steps]


def scan_grid(device: Device, sector: Sector, extent: Extent) -> Grid:
    """What is not given is the sector's, as far as the aperture is known; or 0 across a cut."""
    spans = np.clip([sector.azimuth_deg, sector.elevation_deg], *device.aperture.span_deg.T[..., None])
    axes = extent.filled(spans, (0.0, 0.0), device.aperture.resolves.tolist() == [False, True])
    usual = usual_steps_deg(device, all(map(is_span, axes)))
    return Grid.over(*axes, usual if extent.step_deg is None else [extent.step_deg] * 2, 90)


class Scan(ABC):
    """Some beams, each with a number below `count`, and the latest level of each."""

    def __init__(self, beams: dict[int, Words], count: int, probe: ChamberProbe) -> None:
        self._beams, self._levels_dbm, self._probe = beams, np.full(count, np.nan), probe
        self._predict: Predictor | None = None
        self._tested = False

    def run(self, rig: Rig, after_each: Callable[[], None]) -> None:
        """Read every beam. Each level replaces the last pass's as it comes.

        A scan starts among faint sidelobes, so the meter is tested after it, on the contrast that it found.
        """
        self._read(rig, after_each)
        if rig.meter_response is None and not self._tested:
            self._tested = True
            learn_meter(rig, beams=self._contrasting())
            if not (rig.coherent or (rig.meter_response and rig.meter_response.fresh)):
                on_any_meter(rig, lambda _calls: self._read(rig, after_each))

    def _contrasting(self) -> list[Words]:
        """A meter too slow to have shown any contrast gets beams from all over instead."""
        beams, levels = (
            list(self._beams.values()),
            np.nan_to_num(self._levels_dbm[list(self._beams)], nan=-300),
        )
        if np.ptp(levels) < _CONTRAST_DB:
            return [beams[index] for index in np.random.default_rng(0).permutation(len(beams))]
        return [beams[levels.argmin()], beams[levels.argmax()]]

    def _read(self, rig: Rig, after_each: Callable[[], None]) -> None:
        indices = iter(self._beams)

        def note(_words: Words, reading: Reading) -> None:
            self._levels_dbm[next(indices)] = levels_dbm([reading])[0]
            after_each()

        with rig.watching(note):
            rig.sweep(list(self._beams.values()))

    def so_far(self) -> dict[str, Any]:
        """The points, with the prediction once it has come to fit."""
        trace = self._trace()
        if (trace.likeness or 0) < FAIR_LIKENESS:
            trace = Trace(trace.directions_deg, trace.levels_dbm, trace.predicted_db * np.nan)
        return points_json(trace)

    def result(self, rig: Rig) -> dict[str, Any]:
        """Unless the levels are as predicted, a few more readings tell whether they are noise."""
        trace = self._trace()
        result, remarks = analyse(trace, None, self._probe, rig.array, self._predict)
        notes = edge_notes(trace)
        unlike = is_unlike(trace, result)
        if result["measured"] is None or ((unlike or trace.likeness is None) and not self._peak_repeats(rig)):
            result |= dict.fromkeys(("measured", "predicted", "far_field", "near_field")) | eirp_json(
                result, None
            )
            result["points"].pop("eirp_dbm", None)
            remarks = []
            notes = [
                "No direction stands out from the noise. Check the source, and try --map or the other "
                "polarization."
            ]
        elif unlike:
            notes.append(
                "The levels are not those of one source. Calibrate the array, look for reflections, or try "
                "--map, as the source may lie off this cut."
            )
        elif (
            second_lobe_db := result["measured"]["sidelobe_db"]
        ) is not None and second_lobe_db > -HALF_POWER_DB:
            notes.append(self._second_lobe_note(result))
        if result["measured"] and rig.meter_response is None and not rig.coherent:
            notes.append(
                "A slow meter would shift this curve, and one could not be ruled out. Run `beamctl doctor`."
            )
        return {"kind": "scan"} | result | {"notes": notes + remarks}

    def _second_lobe_note(self, _result: dict[str, Any]) -> str:
        return "Another lobe is nearly as strong, so the source may lie in either direction."

    @abstractmethod
    def _trace(self) -> Trace: ...

    def _peak_repeats(self, rig: Rig) -> bool:
        strong, weak = (self._beams[int(pick(self._levels_dbm))] for pick in (np.nanargmax, np.nanargmin))
        again_dbm = np.nan_to_num(
            levels_dbm([rig.measure(words) for words in [strong, weak] * _REPEATS]), nan=-np.inf
        )
        return bool(again_dbm[::2].min() > again_dbm[1::2].max())


class SteeredScan(Scan):
    """A beam toward each direction of a grid, designed once. Those that `[protect]` forbids are left out."""

    def __init__(
        self,
        device: Device,
        grid: Grid,
        polarization: str | float,
        shape: Shape,
        probe: ChamberProbe,
        advance: Callable[[], None],
    ) -> None:
        self._device, self._grid, self._polarization = device, grid, str(polarization)
        self._jones = parse_polarization(self._polarization, 2)
        if probe.gives_eirp and not probe.is_aligned(device.array):
            slant = np.radians(_USUAL_SLANT_DEG if probe.slant_deg is None else probe.slant_deg)
            self._jones = np.array([np.cos(slant), np.sin(slant)])
        beams: dict[int, Words] = {}
        self._refusals: list[InputError] = []
        factors = shape.factors(device)
        for index, (azimuth_deg, elevation_deg) in enumerate(grid.directions_deg.tolist()):
            try:
                steered = design_steering(device, azimuth_deg, elevation_deg, polarization, factors)
                beams[index] = steered.words
            except InputError as error:
                self._refusals.append(error)
            advance()
        if not beams:
            raise self._refusals[0]
        self._weights = np.array([device.weights(words) for words in beams.values()])
        super().__init__(beams, len(grid.directions_deg), probe)
        self._source_deg = np.zeros(2)
        self._predict = lambda distance_m, points: self._gains_db(distance_m)[0].ravel()[points]

    def result(self, rig: Rig) -> dict[str, Any]:
        result: dict[str, Any] = super().result(rig) | {"polarization": self._polarization}
        result["pointing_error_deg"] = None
        if result["measured"] and self._probe.place_deg:
            # A beam that points left of its aim peaks on the probe when it is aimed to the probe's right.
            result["pointing_error_deg"] = (self._probe.place_deg - self._source_deg).tolist()
        if self._refusals:
            result["notes"].append(f"Directions left out: {len(self._refusals)}. {self._refusals[0]}")
        return result

    def _second_lobe_note(self, result: dict[str, Any]) -> str:
        """If one source explains both lobes, the array itself cannot tell the two directions apart."""
        predicted_db = result["predicted"]["sidelobe_db"]
        grating = predicted_db is not None and predicted_db > -2 * HALF_POWER_DB
        return super()._second_lobe_note(result) + " One of the two is a grating lobe." * bool(grating)

    def _trace(self) -> Trace:
        shape, distance_m = self._grid.shape, self._probe.distance_m
        directions_deg = self._grid.directions_deg.reshape(*shape, 2)
        levels_dbm = self._levels_dbm.reshape(shape).copy()
        if np.isnan(levels_dbm).all():
            return Trace(directions_deg, levels_dbm, levels_dbm.copy())
        self._source_deg = self._fitted_source_deg()
        far_db, total_db = self._gains_db(None)
        if distance_m is None:
            return Trace(directions_deg, levels_dbm, far_db, total_db=total_db)
        here_db, _ = self._gains_db(distance_m)
        return Trace(directions_deg, levels_dbm, here_db, distant_db=far_db, total_db=total_db)

    def _gains_db(self, distance_m: float | None) -> np.ndarray:
        """Each beam's toward the source, as the probe takes it and whole: (2, elevations, azimuths)."""
        sent = np.nan_to_num(fields_at(self._device, self._weights, self._source_deg[None], distance_m)[:, 0])
        powers = [np.abs(sent @ self._jones.conj()) ** 2, (np.abs(sent) ** 2).sum(axis=1)]
        gains_db = np.full((2, len(self._levels_dbm)), np.nan)
        gains_db[:, list(self._beams)] = decibels(np.array(powers))
        return gains_db.reshape(2, *self._grid.shape)

    def _fitted_source_deg(self) -> np.ndarray:
        """Across a cut nothing can be fitted. There the source is at its stated place, or else on the cut."""
        grid, probe, measured = self._grid, self._probe, 10 ** (self._levels_dbm[list(self._beams)] / 20)
        detected, source_deg = ~np.isnan(measured), grid.directions_deg[np.nanargmax(self._levels_dbm)]
        if probe.place_deg:
            source_deg = np.where(np.greater(grid.shape[::-1], 1), source_deg, probe.place_deg)
        axes = (grid.azimuths_deg, grid.elevations_deg)
        for steps in _SEARCH_STEPS if probe.distance_m is None else _NEAR_SEARCH_STEPS:
            spread = np.linspace(-steps, steps, _SEARCH_POINTS)
            offsets = [spread * (axis[1] - axis[0]) if len(axis) > 1 else [0.0] for axis in axes]
            trials_deg = (source_deg + np.stack(np.meshgrid(*offsets), axis=-1).reshape(-1, 2)).clip(-90, 90)
            sent = fields_at(self._device, self._weights, trials_deg, probe.distance_m)
            amplitudes = np.nan_to_num(np.abs(sent @ self._jones.conj()))
            best = (
                measured[detected]
                @ amplitudes[detected]
                / (np.linalg.norm(amplitudes[detected], axis=0) + 1e-150)
            ).argmax()
            source_deg = trials_deg[best]
        return source_deg
