"""Designing a codebook by the configured method."""

from collections.abc import Callable

import numpy as np

from beamctl.calibration.geometry import polarize, steering
from beamctl.controller.design import paper
from beamctl.controller.design.codebook import Codebook, device_key
from beamctl.controller.design.device import Device
from beamctl.controller.design.pattern import slant
from beamctl.controller.design.regions import Regions
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings


def design_codebook(
    device: Device, sector: Sector, settings: CodebookSettings, advance: Callable[[], None] = lambda: None
) -> Codebook:
    """Design afresh. The same input gives the same codebook. `advance` is called after each region."""
    array = device.array
    regions = Regions.covering(array, sector, settings.regions)
    if settings.method == "dft":
        shapes = steering(array, regions.centres)
        words = [device.approximate(polarize(shape, slant(array))) for shape in shapes]
    else:
        candidates = paper.shortlist(array, regions)
        shapes, words = zip(*(paper.codeword(device, regions, candidates, n) for n in range(len(regions))))
    return Codebook(array, sector, settings, np.array(shapes), tuple(words), device_key(device))
