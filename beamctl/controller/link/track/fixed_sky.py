"""`Sky` for fixed beams: the cells of their chart, and the beams themselves as probes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.calibration.beams.charts import chart_of
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.track.aim import Route
from beamctl.controller.link.track.steering import Gains, Probes
from beamctl.drivers.contract.words import Words

# Half of all knocks turn a mast by less than about twice this.
_LIKELY_TURN_DEG = 7.0
# A chart's sidelobes may be wrong by their whole size, as if the gain around each cell were so many times
# higher. The main lobe is known better, so what is added has this limit.
_SIDELOBE_DOUBT = 10.0
_MOST_SIDELOBE_DOUBT = 0.3
# With no chart, a beam is taken to hear the best direction of any other with this gain.
_UNKNOWN_SIDELOBES = 0.03
# Beams of unknown direction are set this far apart, in the order of their numbers.
_UNKNOWN_PITCH_DEG = 10.0
# Among beams that have directions, one that has none is set this far from every other.
_NOWHERE_DEG = 1000.0
# Beams that share an aim are set this far apart, so that each is the nearest to its own.
_TIE_DEG = 1e-6


def aims_of(beams: BeamSet) -> tuple[np.ndarray, float]:
    """A place of its own for each beam (beams, 2), in degrees, and the usual distance between neighbours."""
    order = np.c_[np.argsort(np.argsort(beams.indices)), np.zeros(len(beams))]
    if not beams.pitch_deg:
        return _UNKNOWN_PITCH_DEG * order, _UNKNOWN_PITCH_DEG
    aimed = np.isfinite(beams.aims_deg).all(axis=1, keepdims=True)
    return np.where(aimed, beams.aims_deg + _TIE_DEG * order, _NOWHERE_DEG * (order + 1)), beams.pitch_deg


@lru_cache(maxsize=2)
def _chart(beams: BeamSet, sector: Sector) -> tuple[np.ndarray, np.ndarray]:
    """Gains (beams, cells) against each cell's best beam, and which cells are in the sector."""
    if (chart := chart_of(beams)) is None:
        return np.maximum(np.eye(len(beams), dtype=np.float32), _UNKNOWN_SIDELOBES), np.ones(len(beams), bool)
    gains_db = np.nan_to_num(chart.gains_db, nan=float(np.nanmin(chart.gains_db)))
    low, high = np.transpose([sector.azimuth_deg, sector.elevation_deg])
    within = ((chart.cells_deg >= low) & (chart.cells_deg <= high)).all(axis=1)
    return (10 ** ((gains_db - gains_db.max(axis=0)) / 10)).astype(np.float32), within | ~within.any()


class FixedSky:
    """A place is a cell. Routes are `turn` away from the `aims` of their beams."""

    def __init__(
        self, switch: BeamSwitch, sector: Sector, aims: np.ndarray, routes: Sequence[Route], turn: np.ndarray
    ) -> None:
        self._switch, self._aims, self._turn = switch, aims, turn
        self._gains, self._within = _chart(switch.beams, sector)
        self._cell_aims = aims[self._gains.argmax(axis=0)]
        self._kept = np.zeros(len(aims))
        if routes:
            distances = self._distances_deg(routes[0])
            self._kept = self._gains[:, distances <= distances.min() + 1e-3].mean(axis=1)

    def near(self, route: Route) -> tuple[np.ndarray, np.ndarray]:
        chances = 1 / (1 + (self._distances_deg(route) / _LIKELY_TURN_DEG) ** 2)
        return np.arange(len(chances)), chances / chances.sum()

    def elsewhere(self) -> tuple[np.ndarray, np.ndarray]:
        cells = np.flatnonzero(self._within)
        return cells, np.full(len(cells), 1 / len(cells))

    def gains(self, words: Words) -> Gains:
        place = self._switch.place(words)
        gains = self._gains[place]
        nearby = gains + np.minimum(_SIDELOBE_DOUBT * gains, _MOST_SIDELOBE_DOUBT)
        return Gains(gains, nearby, float(self._kept[place]))

    def probes(self, places: np.ndarray) -> Probes:
        return Probes(self._gains[:, places], self._kept, self._switch.words.__getitem__)

    def best_route(self, places: np.ndarray) -> tuple[Route, np.ndarray]:
        best = self._gains[:, places].mean(axis=1).argmax()
        return Route(self._aims[best] - self._turn, np.ones(1), 0.0), self._gains[best, places]

    def _distances_deg(self, route: Route) -> np.ndarray:
        return np.hypot(*(self._cell_aims - route.psi - self._turn).T)
