"""The three results of Kim, Choi and Song, remade at their settings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings, Method
from beamctl.controller.evaluation.comparison import Comparison, compare, comparison_json
from beamctl.drivers.contract.array import ArraySpec

_PUBLISHED_SQUARED_ERROR = {"paper": 1.4291, "baseline": 1.8668}
_STAND_IN = (
    "DFT beams stand in for the paper's baseline, the codebook of Clerckx et al., which was not at hand."
)

# The paper's phase shifters have full resolution, and 12 bits are the finest here.
_PHASE_BITS = 12


@dataclass(frozen=True)
class PaperResults:
    """The arrays on which the paper shows one codeword, a whole codebook, and the data rate."""

    codeword: Comparison
    codebook: Comparison
    rate: Comparison


def remake(trials: int, seed: int, advance: Callable[[], None] = lambda: None) -> PaperResults:
    def on(columns: int, rows: int, regions: tuple[int, int], *more: Method) -> Comparison:
        device = Device(ArraySpec(columns=columns, rows=rows, rf_chains=4, phase_bits=_PHASE_BITS))
        methods: list[Method] = ["max-min", "paper", "dft", *more]
        return compare(device, Sector(), CodebookSettings(regions=regions), trials, seed, advance, methods)

    return PaperResults(on(8, 16, (6, 6)), on(6, 10, (5, 5)), on(4, 8, (5, 4), "nr-type1"))


def paper_json(results: PaperResults) -> dict[str, Any]:
    """The published SE is that of region (3, 3) on the `codeword` array, which is its middle region."""
    remade = {name: comparison_json(comparison) for name, comparison in vars(results).items()}
    return remade | {
        "published_squared_error": _PUBLISHED_SQUARED_ERROR,
        "notes": [_STAND_IN, *results.rate.notes],
    }
