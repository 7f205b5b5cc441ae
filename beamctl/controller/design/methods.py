"""Designing a codebook by the configured method."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of, outside_patterns
from beamctl.calibration.aperture.geometry import polarize, spatial_frequency
from beamctl.controller.design import nr_type1, paper
from beamctl.controller.design.codebook import Codebook, device_key, regions_for
from beamctl.controller.design.device import Device
from beamctl.controller.design.fields import slant
from beamctl.controller.design.max_min.goal import Goal
from beamctl.controller.design.max_min.refine import Refiner
from beamctl.controller.design.max_min.search import freedoms
from beamctl.controller.design.regions import Regions, extent
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_CODEBOOK_LINE_ELEMENTS, MAX_CODEBOOK_SETTINGS
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

Codeword = tuple[np.ndarray, Words]
"""A region's element weights before quantization, and its words at slant."""

# Words within this of their unquantized design's cost (0.3 dB) need no rival of another kind.
_FAITHFUL = 0.07


def _dft(
    device: Device, regions: Regions, _settings: CodebookSettings, indices: Sequence[int]
) -> Iterator[Codeword]:
    for shape in device.aperture.steering(regions.centres[list(indices)]):
        yield shape, device.approximate(device.aperture.trim * polarize(shape, slant(device.array)))


def _nr_type1(
    device: Device, regions: Regions, _settings: CodebookSettings, indices: Sequence[int]
) -> Iterator[Codeword]:
    for shape in nr_type1.dft_beams(device.array, regions.centres[list(indices)]):
        yield shape, device.approximate(device.aperture.trim * polarize(shape, slant(device.array)))


def _paper(
    device: Device, regions: Regions, _settings: CodebookSettings, indices: Sequence[int]
) -> Iterator[Codeword]:
    candidates = paper.shortlist(device.array, regions)
    for index in indices:
        yield paper.codeword(device, regions, candidates, index)


def _max_min(
    device: Device, regions: Regions, settings: CodebookSettings, indices: Sequence[int]
) -> Iterator[Codeword]:
    """Regions differ by a phase ramp, so one search serves them all.

    Each is adapted from it if anything stays where it is: a null, the elements' patterns, or the horizon
    that bounds the sidelobes of an array that is no grid.
    """
    array, jones, middle = device.array, slant(device.array), regions.bounds[regions.middle]
    goal = Goal.of_region(array, middle, settings.model_copy(update={"nulls_deg": ()}))
    refiner, rivals = Refiner(device.unprotected(), goal, jones), []
    for freedom in freedoms(device):
        design = freedom.search(goal, middle)
        shape = freedom.shape(design)
        cost = refiner.cost(refiner.realize(shape))
        rivals.append((cost, freedom, design))
        if cost < goal.cost(goal.samples.field(shape[None])) + _FAITHFUL:
            break
    _, freedom, prototype = min(rivals, key=lambda rival: rival[0])
    fixed = settings.nulls_deg or device.protection or not device.aperture.plain
    fixed = fixed or (settings.capped and not device.aperture.periodic)
    for bounds in regions.bounds[list(indices)]:
        goal = Goal.of_region(array, bounds, settings, device.protect)
        design = freedom.shifted(prototype, bounds[0] - middle[0])
        shape = freedom.shape(freedom.adapt(goal, design) if fixed else design)
        yield shape, Refiner(device, goal, jones).realize(shape)


METHODS = {"max-min": _max_min, "paper": _paper, "dft": _dft, "nr-type1": _nr_type1}
"""Each gives the codewords of the regions that it is asked for."""


def _check(array: ArraySpec, regions: Regions, settings: CodebookSettings) -> None:
    for null in settings.nulls_deg:
        if not aperture_of(array).covers(spatial_frequency(array, *null)):
            raise outside_patterns(array, f"the null at {list(null)}")
    if extent(aperture_of(array)).max() > MAX_CODEBOOK_LINE_ELEMENTS:
        raise InputError(
            f"Codebooks are designed for up to {MAX_CODEBOOK_LINE_ELEMENTS} elements in a row or a column. "
            "Check array.columns and array.rows, or the unit of array.positions."
        )
    if len(regions) * array.rf_chains * array.ports > MAX_CODEBOOK_SETTINGS:
        raise InputError(
            f"{len(regions)} regions × {array.rf_chains} RF chains × {array.ports} ports is past the limit "
            f"of {MAX_CODEBOOK_SETTINGS:,} phase settings in a codebook. Lower codebook.regions."
        )


def design_codebook(
    device: Device, sector: Sector, settings: CodebookSettings, advance: Callable[[], None] = lambda: None
) -> Codebook:
    """Design afresh. The same input gives the same codebook. `advance` is called after each region."""
    array, device = device.array, device.unlimited()
    regions = regions_for(array, sector, settings)
    _check(array, regions, settings)
    shapes, beams = [], []
    for shape, words in METHODS[settings.method](device, regions, settings, range(len(regions))):
        shapes.append(shape)
        beams.append(words)
        advance()
    return Codebook(
        array, sector, settings, np.array(shapes), tuple(beams), device_key(device), device.protect
    )
