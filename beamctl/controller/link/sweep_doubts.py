"""Whether the codeword that won a sweep really points at the peer.

A sweep sees only its regions, so a sidelobe wins when the peer is elsewhere. Fitting a path over the whole
sky to the same readings shows that, and the array's geometry gives the lobes that it cannot tell apart.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.calibration.paths import ambiguities
from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align import answer
from beamctl.controller.link.align.offline import fitted
from beamctl.controller.link.align.sky import grid_for
from beamctl.controller.link.rig import Reading
from beamctl.drivers.contract.words import Words

_MOST_FITTED = 128  # Enough to place one path, and quick.
_MARGIN_BEAMWIDTHS = 0.15  # Beyond the regions' edge, where a beam has lost little.


def sweep_doubts(
    device: Device,
    codebook: Codebook,
    path: PathEstimate,
    beams: Sequence[Words],
    readings: Sequence[Reading],
) -> tuple[PathEstimate, list[str], np.ndarray]:
    """`path` with its error widened as need be, notes on it, and the other ψ (n, 2) in which it may lie."""
    array, regions, grid = device.array, codebook.regions, grid_for(device.array, Sector())
    half = regions.size * regions.shape / 2

    def swept(psi: np.ndarray) -> np.ndarray:
        beyond = np.abs(psi - regions.low - half) - half - _MARGIN_BEAMWIDTHS * grid.beamwidth
        return psi[(beyond * grid.aperture.resolves <= 0).all(axis=1)]

    estimator = fitted(grid, np.array([device.weights(words) for words in beams]), readings, _MOST_FITTED)
    linear, best = estimator.refit(), estimator.paths()[0]
    trusted = not (answer.is_misfit(linear) or answer.is_faint(estimator))
    if trusted and not len(
        swept(np.vstack([best.psi, ambiguities.aliases(grid, best), ambiguities.mirrors(estimator, best)]))
    ):
        across, down = np.hypot(path.psi_std, best.psi - path.psi).tolist()
        return replace(path, psi_std=(across, down)), [answer.outside_note(array, best.psi)], best.psi[None]
    centre = PathEstimate(path.psi, path.gains)
    aliases, mirrors = swept(ambiguities.aliases(grid, centre)), swept(ambiguities.mirrors(estimator, centre))
    return path, answer.twin_notes(array, aliases, mirrors), np.vstack([mirrors, aliases])
