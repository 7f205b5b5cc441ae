"""The rank-1 words of the NR Type I single-panel codebook (3GPP TS 38.214, 5.2.2.2.1, codebook mode 1).

With N1 columns, N2 rows and the oversampling factors O1 and O2, the word of the indices (i11, i12, i2) is

    v[column, row] = exp(j2π·(i11·column / (O1·N1) + i12·row / (O2·N2)))
    w = [v; j^i2 · v] / √ports

Each v is a DFT beam at ψ = 2π·(i11 / (O1·N1), i12 / (O2·N2)), and j^i2 is the co-phase of the H ports. The
standard's order of ports is ours. Words are numbered `(i11·O2·N2 + i12)·4 + i2`.
"""

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.controller.design.regions import Regions
from beamctl.controller.design.sector import Sector
from beamctl.core.limits import MAX_CODEBOOK_SETTINGS, MAX_REGIONS
from beamctl.drivers.contract.array import ArraySpec

CO_PHASES = np.array([[1, 1], [1, 1j], [1, -1], [1, -1j]]) / np.sqrt(2)
"""The shares of the V and H ports, for each i2."""

_STANDARD_OVERSAMPLING = 4
_STANDARD_PORTS = 32
# The standard's rows, by N2, and the N1 that it lists with each. One element is its two-port codebook.
_STANDARD_COLUMNS = {1: (1, 2, 4, 6, 8, 12, 16), 2: (2, 3, 4, 6, 8), 3: (4,), 4: (4,)}
# A pattern's phase centre may lie this many pitches from its place in the grid.
_OFF_GRID_PITCHES = 0.25


def _beam_counts(array: ArraySpec, oversampling: tuple[int, int]) -> tuple[int, int]:
    """O1·N1 and O2·N2. An axis of one element is not oversampled."""
    across, down = (
        count * factor if count > 1 else 1
        for count, factor in zip((array.columns, array.rows), oversampling, strict=True)
    )
    return across, down


def regions(array: ArraySpec, sector: Sector, oversampling: tuple[int, int]) -> Regions:
    """The cell around each DFT beam. Together they span every ψ, whatever the sector."""
    shape = _beam_counts(array, oversampling)
    counts, uncut = np.array(shape), Regions.covering(array, sector, (1, 1))
    size = np.where(counts > 1, 2 * np.pi / counts, uncut.size)
    return Regions(shape, np.where(counts > 1, -(counts // 2 + 0.5) * size, uncut.low), size)


def word_regions(shape: tuple[int, int]) -> np.ndarray:
    """Each word's region, shape (words,). The standard counts from boresight, and regions from the edge."""
    by_index = np.fft.ifftshift(np.arange(shape[0] * shape[1]).reshape(shape))
    return np.repeat(by_index.ravel(), len(CO_PHASES))


def dft_beams(array: ArraySpec, psi: np.ndarray) -> np.ndarray:
    """The unit-norm v toward each ψ (beams, 2), shape (beams, elements)."""
    places = np.indices((array.columns, array.rows)).reshape(2, -1)
    return np.exp(1j * psi @ places) / np.sqrt(array.elements)


def objection(array: ArraySpec, oversampling: tuple[int, int]) -> str | None:
    """Why this array can have no such codebook, and what to do."""
    if array.polarizations == 1:
        return (
            "The NR Type I codebook needs two polarizations, and this array has one. "
            'For its DFT beams alone, use codebook.method = "dft".'
        )
    if not _is_grid(array):
        return (
            "The NR Type I codebook needs a rectangular grid of elements. Describe one by array.columns, "
            "array.rows and array.spacing, with no array.positions, or use another codebook.method."
        )
    if _fits(array, oversampling):
        return None
    across, down = _beam_counts(array, oversampling)
    lower = [factor for factor in (3, 2, 1) if _fits(array, (factor, factor))]
    remedy = f"Set codebook.oversampling = {[lower[0]] * 2}" if lower else "Use another codebook.method"
    return (
        f"The NR Type I codebook of this array would have {across * down * len(CO_PHASES):,} words, and "
        f"with {array.rf_chains} × {array.ports} phase shifters the limit is {_most_words(array):,}. "
        f"{remedy}."
    )


def _is_grid(array: ArraySpec) -> bool:
    if array.positions or not array.patterns:
        return array.regular
    astray = aperture_of(array).places + array.element_places / array.spacing
    return bool(np.abs(astray * aperture_of(array).resolves).max() <= _OFF_GRID_PITCHES)


def _most_words(array: ArraySpec) -> int:
    return min(MAX_REGIONS * len(CO_PHASES), MAX_CODEBOOK_SETTINGS // (array.rf_chains * array.ports))


def _fits(array: ArraySpec, oversampling: tuple[int, int]) -> bool:
    across, down = _beam_counts(array, oversampling)
    return across * down * len(CO_PHASES) <= _most_words(array)


def departures(array: ArraySpec, oversampling: tuple[int, int]) -> list[str]:
    """A note for each way in which this codebook is not one that the standard lists."""
    notes = []
    if array.columns not in _STANDARD_COLUMNS.get(array.rows, ()):
        reason = (
            f"stops at {_STANDARD_PORTS} ports, and this array has {array.ports}"
            if array.ports > _STANDARD_PORTS
            else f"lists no layout of {array.columns} × {array.rows} elements"
        )
        notes.append(f"This nr-type1 codebook is an extension of NR Type I: the standard's table {reason}.")
    if _beam_counts(array, oversampling) != _beam_counts(array, (_STANDARD_OVERSAMPLING,) * 2):
        notes.append(
            f"codebook.oversampling = {list(oversampling)} gives fewer beams than NR Type I, which "
            f"oversamples by {_STANDARD_OVERSAMPLING}."
        )
    return notes
