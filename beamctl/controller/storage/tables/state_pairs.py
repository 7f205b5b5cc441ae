"""From gains measured at pairs of phase and attenuator codes to a table for each kind of code.

A pair's gain is taken to be the product of the two tables' entries. The pairs may be a whole grid, or one
sweep of each kind of code, or anything between in which the sweeps cross.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.tables import remark
from beamctl.drivers.contract.array import ArraySpec

# Passes of alternating least squares. A whole grid or two sweeps need one or two.
_PASSES = 30
# The product may miss the measurements by this share of their RMS (5% is 0.4 dB or 3°) without a warning.
_NOTABLE_MISFIT = 0.05


def separated(
    path: Path, gains: Mapping[tuple[int, int], complex], array: ArraySpec
) -> tuple[dict[int, complex], np.ndarray | None]:
    """The gain of each listed phase code; and of every attenuator code, if several are listed."""
    (phases, losses), values = np.array(list(gains)).T, np.array(list(gains.values()))
    if len(set(losses.tolist())) == 1:
        return dict(zip(phases.tolist(), values.tolist(), strict=True)), None
    if losses.min() < 0 or losses.max() >= 2**array.attenuator_bits:
        raise InputError(
            f"{path} has attenuator codes from {losses.min()} to {losses.max()}, and {array.attenuator_bits} "
            f"attenuator bits have codes 0 to {2**array.attenuator_bits - 1}. Set array.attenuator_bits, or "
            "remove those states."
        )
    if losses.min() > 0 or not values.all():
        raise InputError(f"{path} needs attenuator code 0, and a gain above zero in every state. Add them.")
    states, attenuators = np.zeros(phases.max() + 1, complex), np.eye(losses.max() + 1, dtype=complex)[0]
    for _ in range(_PASSES):
        states = _factor(phases, attenuators[losses], values)
        attenuators = _factor(losses, states[phases], values)
    fitted = states[phases] * attenuators[losses]
    if not fitted.all():
        raise InputError(
            f"{path}: phase code {phases[fitted == 0][0]} shares no attenuator code with the others, so "
            "their gains cannot be compared. Measure every phase code at one attenuator code."
        )
    if (misfit := np.linalg.norm(fitted - values) / np.linalg.norm(values)) > _NOTABLE_MISFIT:
        remark(path, f"One table for each kind of code misses these states by {misfit:.0%} RMS.", warn=True)
    if abs(attenuators[-1]) >= abs(attenuators[0]):
        raise InputError(
            f"{path}: the gain does not fall as the attenuator code rises. List codes of attenuation, with 0 "
            "for full gain, and check the sign of the gains."
        )
    listed = {code: complex(states[code]) for code in sorted(set(phases.tolist()))}
    return listed, _completed(attenuators / attenuators[0], array)


def _factor(codes: np.ndarray, others: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each code, the least-squares factor from `others` to `values`; 0 where nothing is known yet."""
    products, powers = values * others.conj(), np.bincount(codes, np.abs(others) ** 2)
    sums = np.bincount(codes, products.real) + 1j * np.bincount(codes, products.imag)
    return sums / np.where(powers > 0, powers, 1)


def _completed(attenuators: np.ndarray, array: ArraySpec) -> np.ndarray:
    """Codes between those listed are interpolated, and deeper ones go on at the mean slope."""
    listed, codes = np.flatnonzero(attenuators), np.arange(2**array.attenuator_bits)
    logs = np.log(np.abs(attenuators[listed])) + 1j * np.unwrap(np.angle(attenuators[listed]))
    return np.exp(np.interp(codes, listed, logs) + logs[-1] * np.maximum(codes / listed[-1] - 1, 0))
