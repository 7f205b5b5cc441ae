"""The `[beams]` table, and the files that it names."""

from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.calibration.beams.charts import on_common_cells
from beamctl.controller.design.protect.settings import ProtectSettings
from beamctl.controller.link.beam_tables.listing import listed_beams, lists_words, read_listing
from beamctl.controller.link.fixed.measured import MeasuredBeams
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_FIXED_BEAMS
from beamctl.core.settings import FilePath, Settings
from beamctl.core.tables import Table, listed, read_table, remark

_ALIASES = {
    "beam": ("sector", "index", "beam_index", "tx_sector"),
    "gain_db": ("level_db", "snr_db", "rssi_dbm"),
}
_FEWEST_DIRECTIONS = 3
# A table may mark a null with -999, which would otherwise swallow its neighbours.
_DEEPEST_DB = 60.0
# No meter reads this far below a beam's peak, so such a gain is a mark that may also mean "not measured".
_PLACEHOLDER_DB = 200.0


class BeamSettings(Settings):
    table: FilePath | None = Field(
        default=None,
        description="A table with the columns beam and, if known, az_deg and el_deg. With [array], a "
        "table of words",
    )
    patterns: FilePath | None = Field(
        default=None,
        description="The beams' patterns: a table of beam, az_deg, el_deg and gain_db, at any directions",
    )
    count: int | None = Field(
        default=None,
        ge=2,
        le=MAX_FIXED_BEAMS,
        description="The number of beams, if there is no table. They are numbered from 0",
    )

    _beams: BeamSet = PrivateAttr()
    _measured: MeasuredBeams | None = PrivateAttr(default=None)
    _listing: Table | None = PrivateAttr(default=None)

    @property
    def listing(self) -> Table | None:
        """The rows of `table`, if it gives each beam's words."""
        return self._listing

    @property
    def beam_set(self) -> BeamSet:
        return self._beams

    def obeying(self, protect: ProtectSettings) -> Self:
        """Without the beams that may reach a protected direction. Raises ValueError if too few are left."""
        beams, measured = self._beams, self._measured
        if not protect.directions_deg:
            return self
        if self.patterns is None or measured is None or beams.gains_db is None:
            raise ValueError("[protect] needs beams.patterns, to know which beams reach where")
        loudest_db = measured.loudest_db(np.array(protect.directions_deg, float))
        depths_db = measured.full_gain_db - np.array([loudest_db[index].max() for index in beams.indices])
        unknown = np.isnan(depths_db)
        if (~unknown).sum() < 2:
            raise ValueError(
                "a protected direction lies outside beams.patterns, or in a gap between its rows. Measure "
                "the beams there too"
            )
        if (kept := depths_db >= protect.depth_db).sum() < 2:
            raise ValueError(
                f"no two beams are {protect.depth_db:g} dB down toward what is protected, and the best "
                f"two are {np.sort(depths_db[~unknown])[-2]:.0f} dB. Lower protect.depth_db"
            )
        if unknown.any():
            remark(
                self.patterns,
                f"Left out beam {listed(list(map(str, beams.indices[unknown])))}, for want of a gain toward "
                "a protected direction. Measure it there, or give the meter's floor where nothing was heard.",
                warn=True,
            )
        fewer = self.model_copy()
        fewer._beams = BeamSet(
            beams.indices[kept], beams.aims_deg[kept], beams.cells_deg, beams.gains_db[kept]
        )
        return fewer

    @model_validator(mode="after")
    def _read(self) -> Self:
        beams = None
        if self.table and lists_words(self.table):
            self._listing = read_listing(self.table)
            _indices(self._listing)
            beams = listed_beams(self._listing)
        elif self.table:
            beams = _read_aims(self.table)
        if beams is None and self.count:
            beams = BeamSet(np.arange(self.count), np.full((self.count, 2), np.nan))
        if self.patterns:
            beams, self._measured = _with_patterns(self.patterns, beams)
        if beams is None or len(beams) < 2:
            raise ValueError("give table, patterns or count, with two beams or more")
        if self.count not in (None, len(beams)):
            raise ValueError(f"{self.table} has {len(beams)} beams, and count is {self.count}. Remove count")
        self._beams = beams
        return self


def _read_aims(path: Path) -> BeamSet:
    table = read_table(path, ["beam"], ["az_deg", "el_deg"], _ALIASES, gaps=["az_deg", "el_deg"])
    indices, first = np.unique(_indices(table), return_index=True)
    for row in sorted(set(range(len(table.lines))) - set(first.tolist())):
        raise table.refuse(row, f"beam {table['beam'][row]:g} is listed twice. Give one row for each beam.")
    return BeamSet(indices, _angles_deg(table)[first])


def _with_patterns(path: Path, beams: BeamSet | None) -> tuple[BeamSet, MeasuredBeams]:
    table = read_table(path, ["beam", "az_deg", "gain_db"], ["el_deg"], _ALIASES, gaps=["gain_db"])
    numbers, angles_deg = _indices(table), _angles_deg(table, most_deg=360)
    indices = np.unique(numbers) if beams is None else beams.indices
    if len(extra := np.setdiff1d(numbers, indices)):
        remark(path, f"Left out {len(extra)} beams that the board lacks, from beam {extra[0]}.", warn=True)
    if np.isnan(table["gain_db"]).all():
        raise InputError(f"{path} has no gains. Measure the patterns again.")
    strongest_db = np.nanmax(table["gain_db"])
    weakest_db = max(np.nanmin(table["gain_db"]), strongest_db - _DEEPEST_DB)
    gains_db, ahead = np.fmax(table["gain_db"], weakest_db), (np.abs(angles_deg) <= 90).all(axis=1)
    known_db = np.where(table["gain_db"] > strongest_db - _PLACEHOLDER_DB, table["gain_db"], np.nan)
    samples, measured = [], {}
    for index in indices.tolist():
        rows = ahead & (numbers == index)
        places, which = np.unique(angles_deg[rows], axis=0, return_inverse=True)
        if len(places) < _FEWEST_DIRECTIONS:
            raise InputError(
                f"{path} has {len(places)} directions for beam {index}. Measure its pattern too, or take it "
                "out of beams.table. Check that both files count beams from the same number."
            )
        samples.append((places, np.bincount(which.ravel(), gains_db[rows]) / np.bincount(which.ravel())))
        measured[index] = places, np.full(len(places), np.nan)
        np.fmax.at(measured[index][1], which.ravel(), known_db[rows])
    cells_deg, charted_db = on_common_cells(samples)
    cells_deg = cells_deg.round(3)
    peaks_deg = cells_deg[charted_db.argmax(axis=1)]
    aims_deg = peaks_deg if beams is None else np.where(np.isnan(beams.aims_deg), peaks_deg, beams.aims_deg)
    return BeamSet(indices, aims_deg, cells_deg, charted_db.round(2)), MeasuredBeams(measured)


def _indices(table: Table) -> np.ndarray:
    indices = table.integers("beam")
    for row in np.flatnonzero(indices < 0).tolist():
        raise table.refuse(row, f"beam {indices[row]}: give the board's own index, from 0 up.")
    if len(np.unique(indices)) > MAX_FIXED_BEAMS:
        raise InputError(f"{table.path} has over {MAX_FIXED_BEAMS} beams. List those that may face the peer.")
    return indices


def _angles_deg(table: Table, most_deg: float = 90) -> np.ndarray:
    """An axis that is left out or empty is 0, and with neither the directions are unknown. 350° is -10°."""
    absent = np.full(len(table.lines), 0.0 if "az_deg" in table or "el_deg" in table else np.nan)
    angles_deg = np.stack([table.columns.get(name, absent) for name in ("az_deg", "el_deg")], axis=1)
    angles_deg[:, np.isnan(angles_deg).all(axis=0) & ~np.isnan(angles_deg).all()] = 0
    angles_deg = np.where((angles_deg > 180) & (angles_deg <= 360), angles_deg - 360, angles_deg)
    for row in np.flatnonzero((np.abs(angles_deg) > most_deg).any(axis=1)).tolist():
        raise table.refuse(row, "give angles from boresight, between -90° and 90°.")
    return angles_deg
