"""Factors along one axis that give a beam its half-power points at ψ = ±w.

The beam is F(ψ) = Σ factor·exp(jψ·place). Its level in dB, less a free top level, must keep within a mask:
near 0 inside, half power at ±w, and well down outside. The factors minimize the squared excess over it,
less a reward for the top level, by L-BFGS from a few square-law starts. Only their phases are free, which
needs no attenuators and keeps every amplifier at full power. An array that can move power between its ports
frees their amplitudes too.
"""

import numpy as np

from beamctl.controller.design.device import Device

# The mask, against |ψ|/w. Ripples and shoulders stay clear of half power, so that quantized words keep the
# width. The edge is a little below half power, since the peak comes out a little below the top level.
_EDGE_DB = -3.25
_MASK_AT = (0.0, 0.7, 1.0, 1.3, 1.8)
_FLOOR_DB = (-0.7, -1.7, _EDGE_DB, -100.0, -100.0)
_CEILING_DB = (0.0, 0.0, _EDGE_DB, -4.5, -8.0)
# In dB² of excess for each dB of gain. More gives a stronger beam with more ripple.
_GAIN_REWARD = 0.1
_STARTS, _SAMPLES_A_LOBE, _MOST_STEPS = 6, 4, 150
_DB_PER_NEPER = 20 / np.log(10)


def widening(device: Device, places: np.ndarray, half_width: float) -> np.ndarray:
    """For `places` (elements,) in pitches, and w in ψ. A beam that is wide enough already gets ones."""
    from scipy.optimize import minimize

    lines, of_element, counts = np.unique(places.round(2), return_inverse=True, return_counts=True)
    lines, reach = lines - (lines[0] + lines[-1]) / 2, np.ptp(lines) / 2
    if (
        half_width * reach < np.pi
        and abs(counts @ np.exp(1j * half_width * lines)) ** 2 > len(places) ** 2 / 2
    ):
        return np.ones(len(places))
    farthest = max(np.pi, half_width)
    psi = np.linspace(-farthest, farthest, int(2 * _SAMPLES_A_LOBE * (reach + 1)) + 32)
    psi = np.r_[psi, np.linspace(-half_width, half_width, 17), np.repeat([-half_width, half_width], 4)]
    floor_db, ceiling_db = (
        np.interp(np.abs(psi) / half_width, _MASK_AT, dbs) for dbs in (_FLOOR_DB, _CEILING_DB)
    )
    waves, free = (
        counts * np.exp(1j * np.outer(psi, lines)) / len(places),
        device.tapers and device.pools_power,
    )

    def factors_of(values: np.ndarray) -> np.ndarray:
        factors = np.exp(values[1:].view(complex) if free else 1j * values[1:])
        return factors / np.sqrt(np.abs(factors) ** 2 @ counts / len(places))

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        sent = waves @ (factors := factors_of(values)) + 1e-12
        levels_db = _DB_PER_NEPER * (np.log(np.abs(sent)) - values[0])
        excess_db = levels_db - levels_db.clip(floor_db, ceiling_db)
        pull = 2 * _DB_PER_NEPER * excess_db
        slopes = ((pull / sent) @ waves * factors).conj() - pull.sum() * counts * np.abs(factors) ** 2 / len(
            places
        )
        reward = _GAIN_REWARD * _DB_PER_NEPER
        gradient = np.r_[-pull.sum() - reward, slopes.view(float) if free else slopes.imag]
        return excess_db @ excess_db - reward * values[0], gradient

    # The flattest beams have phases with no symmetry, so each start has some chance in it.
    rng, fits = np.random.default_rng(0), []
    for share in np.linspace(0.3, 0.8, _STARTS):
        phases = share * half_width * lines**2 / reach + rng.uniform(-0.3, 0.3, len(lines))
        start = np.r_[
            min(np.log(1.4 / (half_width * reach)) / 2, 0), (1j * phases).view(float) if free else phases
        ]
        bounds = [(-20, 20)] + [(-10, 10), (None, None)][not free :] * len(lines)
        fits.append(minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": _MOST_STEPS}))
    return factors_of(min(fits, key=lambda fit: fit.fun).x)[of_element]
