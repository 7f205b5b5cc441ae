"""An alignment as a JSON object."""

from typing import Any

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import direction_deg, spatial_frequency
from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.polarization_summary import polarization_json
from beamctl.controller.link.settings import LinkSettings
from beamctl.controller.link.sweep import sweep_json
from beamctl.drivers.contract.array import ArraySpec


def path_json(path: PathEstimate, array: ArraySpec, link: LinkSettings) -> dict[str, Any]:
    """An angle's standard error is None if the array has no extent along that axis."""
    azimuth_deg, elevation_deg = direction_deg(array, path.psi).tolist()
    # Differences, not derivatives: near the horizon the angle is far from linear in ψ.
    centre, steps = spatial_frequency(array, azimuth_deg, elevation_deg), np.diag(path.psi_std)
    sides = direction_deg(array, [centre + steps, centre - steps]) - [azimuth_deg, elevation_deg]
    spread = np.abs(sides).max(axis=0)
    azimuth_std_deg, elevation_std_deg = np.linalg.norm(spread, axis=0).tolist()
    resolves = aperture_of(array).resolves
    return {
        "azimuth_deg": azimuth_deg,
        "azimuth_std_deg": azimuth_std_deg if resolves[0] else None,
        "elevation_deg": elevation_deg,
        "elevation_std_deg": elevation_std_deg if resolves[1] else None,
        "level_dbm": path.level_dbm,
        "level_std_db": path.level_std_db,
        "polarization": polarization_json(path.gains, link, path.polarization_std_deg),
    }


def alignment_json(alignment: Alignment, array: ArraySpec, link: LinkSettings) -> dict[str, Any]:
    """The direction and polarization are the strongest path's. ζ belongs to the direct path alone."""
    strongest, *others = alignment.paths
    paths = [path_json(strongest, array, link), *(path_json(path, array, LinkSettings()) for path in others)]
    return {
        "method": alignment.method,
        **{key: paths[0][key] for key in ("azimuth_deg", "elevation_deg", "polarization")},
        "level_dbm": alignment.level_dbm,
        "readings": alignment.readings,
        "paths": paths,
        "alternatives": [
            dict(zip(("azimuth_deg", "elevation_deg"), direction_deg(array, psi).tolist(), strict=True))
            for psi in alignment.alternatives
        ],
        "sweep": None if alignment.sweep is None else sweep_json(alignment.sweep, confirmed=True),
        "notes": list(alignment.notes),
    }
