"""What more or fewer phase bits and RF chains would do to a codebook's worst gain."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import METHODS
from beamctl.controller.design.pattern import array_gain_db
from beamctl.controller.design.quality import served_regions, worst_gain
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec

_SAMPLED_REGIONS = 5


def variants(array: ArraySpec) -> dict[str, list[int]]:
    """The values to try for each of two keys of `[array]`, the array's own among them."""
    chains = [n for n in (1, 2, 3, 4, 8) if array.wiring != "sub-array" or array.ports % n == 0]
    return {
        "phase_bits": sorted({1, 2, 3, 4, 6, array.phase_bits}),
        "rf_chains": sorted({*chains, array.rf_chains}),
    }


def loss_db(device: Device, codebook: Codebook, key: str, value: int) -> float | None:
    """The worst gain's distance below the ideal, were the codebook designed with one key changed.

    It is taken over a few regions across the sector. The ports keep their calibrated errors; the chains
    and phase states, which the change replaces, are ideal. None if such hardware could not obey `[protect]`.
    """
    array, regions, settings = (
        device.array.model_copy(update={key: value}),
        codebook.regions,
        codebook.settings,
    )
    changed = Device(
        array,
        replace(ArrayResponse.ideal(array), ports=device.response.ports),
        device.fixed_drive,
        device.protect,
    )
    judged = served_regions(codebook)
    indices = np.unique(judged[np.linspace(0, len(judged) - 1, _SAMPLED_REGIONS).astype(int)]).tolist()
    try:
        codewords = list(METHODS[settings.method](changed, regions, settings, indices))
    except InputError:
        return None
    worst = min(
        worst_gain(array, changed.weights(words), bounds, settings, device.protect)
        for (_, words), bounds in zip(codewords, regions.bounds[indices], strict=True)
    )
    return float(array_gain_db(array, codebook.ideal_gain) - array_gain_db(array, worst))
