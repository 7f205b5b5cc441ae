"""Scans and patterns of a board that only selects beams. Predictions come from `beams.patterns`, if given."""

from typing import Any

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet, separations_deg
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.survey.eirp import as_eirp
from beamctl.controller.link.survey.grid import Grid, cut_json, round_step_deg
from beamctl.controller.link.survey.probe import ChamberProbe
from beamctl.controller.link.survey.scan import Scan
from beamctl.controller.link.survey.tour import Tour
from beamctl.controller.link.survey.trace import Trace, listed
from beamctl.core.errors import InputError, NoLinkError

_USUAL_STEP_DEG = 5.0


def step_deg(beams: BeamSet) -> float:
    """Two directions to each step between beams."""
    return round_step_deg(min(beams.pitch_deg / 2 or _USUAL_STEP_DEG, _USUAL_STEP_DEG))


def listed_gains_db(beams: BeamSet, places: list[int], directions_deg: np.ndarray) -> np.ndarray:
    """These beams' patterns, interpolated, shape (places, directions); NaN beyond what is listed."""
    from scipy.interpolate import griddata

    gains_db = np.full((len(places), len(directions_deg)), np.nan)
    if beams.cells_deg is None or beams.gains_db is None:
        return gains_db
    varies = np.ptp(beams.cells_deg, axis=0) > 0
    on_it = (np.abs(directions_deg - beams.cells_deg[0])[:, ~varies] < 1).all(axis=1)
    if on_it.any() and np.linalg.matrix_rank(beams.cells_deg - beams.cells_deg[0]) == varies.sum() > 0:
        cells, wanted = beams.cells_deg[:, varies], directions_deg[on_it][:, varies]
        for row, place in zip(gains_db, places, strict=True):
            row[on_it] = griddata(cells, beams.gains_db[place], wanted).ravel()
    return gains_db


class FixedScan(Scan):
    """Each beam's level where it is said to point. Beams that form no grid are painted onto one."""

    def __init__(self, switch: BeamSwitch, probe: ChamberProbe) -> None:
        self._set = beams = switch.beams
        if not beams.pitch_deg:
            raise InputError(
                "A scan needs to know where the beams point. Give beams.table, or measure them with "
                "`beamctl pattern --beams`. `beamctl sweep` lists their levels."
            )
        super().__init__({place: switch.words[place] for place in beams.aimed.tolist()}, len(beams), probe)
        aims_deg = beams.aims_deg[beams.aimed]
        axes = [np.unique(axis) for axis in aims_deg.T]
        self._painted = len(axes[0]) * len(axes[1]) > len(aims_deg)
        if self._painted:
            axes = [
                np.linspace(axis[0], axis[-1], min(int(2 * np.ptp(axis) / beams.pitch_deg) + 1, 60))
                for axis in axes
            ]
        self._grid = Grid(*axes)
        self._nearest = beams.aimed[separations_deg(self._grid.directions_deg, aims_deg).argmin(axis=1)]

    def result(self, rig: Rig) -> dict[str, Any]:
        result, beams = super().result(rig), self._set
        best = int(np.nanargmax(self._levels_dbm)) if result["measured"] else None
        to_eirp_db = result["eirp_terms"] and result["eirp_terms"]["range_loss_db"]
        if best is not None and self._painted:
            # The paint's edges are no lobes, so the strongest beam's own figures stand for the peak.
            own = dict(zip(("azimuth_deg", "elevation_deg"), beams.aims_deg[best].tolist(), strict=True))
            own["level_dbm"] = float(self._levels_dbm[best])
            result |= {"measured": dict.fromkeys(result["measured"]) | own, "predicted": None}
            if to_eirp_db is not None:
                result["eirp_dbm"] = own["level_dbm"] + to_eirp_db
        columns = {
            "azimuth_deg": beams.aims_deg[:, 0],
            "elevation_deg": beams.aims_deg[:, 1],
            "level_dbm": self._levels_dbm,
        }
        table = {"beam": beams.indices[beams.aimed].tolist()} | {
            key: listed(values[beams.aimed]) for key, values in columns.items()
        }
        if to_eirp_db is not None:
            table["eirp_dbm"] = as_eirp(table["level_dbm"], to_eirp_db)
        return result | {"best": None if best is None else int(beams.indices[best]), "beams": table}

    def _trace(self) -> Trace:
        shape, gains_db, detected = self._grid.shape, self._set.gains_db, ~np.isnan(self._levels_dbm)
        predicted_db = np.full(len(detected), np.nan)
        if gains_db is not None and detected.any():
            amplitudes = np.nan_to_num(10 ** (gains_db[detected] / 20))
            fits = (
                10 ** (self._levels_dbm[detected] / 20)
                @ amplitudes
                / (np.linalg.norm(amplitudes, axis=0) + 1e-150)
            )
            predicted_db = gains_db[:, fits.argmax()]
        levels = (each[self._nearest].reshape(shape) for each in (self._levels_dbm, predicted_db))
        return Trace(self._grid.directions_deg.reshape(*shape, 2), *levels)


def beam_table(beams: BeamSet, tour: Tour) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """The columns of `beams.patterns`, with gains below the strongest of all; and a summary for JSON."""
    levels_dbm, directions_deg = tour.levels_dbm(0).T, tour.grid.directions_deg
    if np.isnan(levels_dbm).all():
        raise NoLinkError(
            "Nothing was heard in any direction. Check the source and the meter, then add --restart."
        )
    gains_db, notes = levels_dbm - np.nanmax(levels_dbm), list(tour.notes)
    columns = {
        "beam": np.repeat(beams.indices, len(directions_deg)).tolist(),
        "az_deg": directions_deg[:, 0].tolist() * len(beams),
        "el_deg": directions_deg[:, 1].tolist() * len(beams),
        "gain_db": listed(gains_db),
    }
    peaks = []
    for index, row in zip(beams.indices.tolist(), gains_db, strict=True):
        top_db = np.fmax.reduce(row)
        where = listed(directions_deg[row == top_db].mean(axis=0)) if top_db == top_db else [None, None]
        peaks.append(
            {"beam": index, "azimuth_deg": where[0], "elevation_deg": where[1], "gain_db": listed(top_db)[0]}
        )
    if _is_rough(gains_db.reshape(-1, *tour.grid.shape)):
        notes.append(
            "Neighbouring directions do not agree, so these patterns are noise or too coarse. "
            "Check the source, or give a smaller --step."
        )
    summary = {"kind": "fixed-beams", "slants_deg": [tour.laps[0].slant_deg], "peaks": peaks, "notes": notes}
    return columns, summary | {"cut": cut_json(tour.grid, levels_dbm)}


def _is_rough(gains_db: np.ndarray) -> bool:
    """In noise, neighbours differ by twice the variance. On a well-sampled lobe they differ by far less."""
    amplitudes = np.nan_to_num(10 ** (gains_db / 20))
    steps = np.diff(amplitudes, axis=2 if amplitudes.shape[2] > 1 else 1)
    return bool(np.mean(steps**2) > 1.5 * amplitudes.var())
