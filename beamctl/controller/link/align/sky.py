"""The directions that an alignment searches."""

from functools import lru_cache

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.paths.grid import DirectionGrid, Span
from beamctl.controller.design.regions import sector_spans
from beamctl.controller.design.sector import Sector
from beamctl.drivers.contract.array import ArraySpec

_grid = lru_cache(maxsize=2)(DirectionGrid)


def _spans(spans: np.ndarray) -> tuple[Span, Span]:
    (left, right), (low, high) = spans.tolist()
    return (left, right), (low, high)


def grid_for(array: ArraySpec, sector: Sector) -> DirectionGrid:
    """It keeps to the limits that the sector gives, and only favours those that it has by default."""
    usual = sector_spans(array, sector)
    given = [[name in sector.model_fields_set] for name in ("azimuth_deg", "elevation_deg")]
    return _grid(array, _spans(usual), _spans(np.where(given, usual, aperture_of(array).span_deg)))
