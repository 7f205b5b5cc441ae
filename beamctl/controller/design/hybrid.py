"""Splitting weights into analog settings and digital weights, with quantization inside each step.

Every function takes a target of shape (ports,) and returns settings of shape (rf_chains, ports) with
digital weights of shape (rf_chains,), at any scale.
"""

import numpy as np

from beamctl.controller.design.shifters import Setting, Shifters
from beamctl.drivers.contract.array import ArraySpec

Split = tuple[Setting, np.ndarray]

# Passes over the chains after the first. A third gains nothing that a meter shows.
_REFINEMENTS = 2
# Shares of a target's peak that are tried as full gain: clipping the peak lifts the other ports.
_CLIPPING = np.array([1.0, 0.7, 0.45])


def _best_rows(shifters: Shifters, targets: np.ndarray, flat: bool, together: bool = False) -> Setting:
    """The best setting for each row of `targets`, over common phases and amplitude scales.

    `flat` keeps every port at full gain. `together` gives all rows one phase and one scale.
    """
    peak = np.abs(targets).max(axis=None if together else 1, keepdims=True) + 1e-300

    def tried(trials: np.ndarray) -> tuple[Setting, np.ndarray]:
        """The settings for factors (trials, rows or 1), and which trial is best for each row."""
        settings = shifters.nearest(trials[..., None] * (targets / peak), not flat)
        overlap = np.einsum("trp,rp->tr", settings.gains, targets.conj())
        power = np.ones(overlap.shape) if flat else (np.abs(settings.gains) ** 2).sum(axis=2) + 1e-300
        if together:
            overlap, power = overlap.sum(axis=1, keepdims=True), power.sum(axis=1, keepdims=True)
        return settings, (np.abs(overlap) ** 2 / power).argmax(axis=0)

    trials, scales = shifters.rotations()[:, None], 1 / _CLIPPING
    if shifters.set_amplitude and not flat:
        # A table of attenuators makes each trial dear, so there the scale is settled first.
        trials = (
            trials * scales[tried(scales[:, None])[1]]
            if shifters.tabulated
            else np.outer(scales, trials).reshape(-1, 1)
        )
    settings, best = tried(trials)
    return Setting(*(part[best, np.arange(len(targets))] for part in settings))


def _least_squares(gains: np.ndarray, target: np.ndarray) -> np.ndarray:
    gram = gains.conj() @ gains.T
    ridge = 1e-9 * (gram.trace().real + 1) * np.eye(len(gains))
    return np.linalg.solve(gram + ridge, gains.conj() @ target)


def _set_row(setting: Setting, chain: int, row: Setting) -> None:
    for part, value in zip(setting, row, strict=True):
        part[chain] = value


def _requantize(shifters: Shifters, setting: Setting, digital: np.ndarray, target: np.ndarray) -> None:
    """Set each chain in turn to make up what the others leave."""
    residual = target - digital @ setting.gains
    for chain in np.flatnonzero(np.abs(digital) > 1e-6 * np.abs(digital).max()).tolist():
        residual += digital[chain] * setting.gains[chain]
        _set_row(setting, chain, shifters.nearest(residual / digital[chain]))
        residual -= digital[chain] * setting.gains[chain]


def _pair(target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two unit-modulus vectors whose mean is `target` scaled to a peak of 1."""
    spread = np.arccos(np.abs(target) / np.abs(target).max())
    return np.exp(1j * (np.angle(target) + spread)), np.exp(1j * (np.angle(target) - spread))


def disjoint(array: ArraySpec, shifters: Shifters, target: np.ndarray, flat: bool, fixed: bool) -> Split:
    """An analog array or a sub-array, where each port has one chain."""
    runs = target.reshape(array.rf_chains, -1)
    rows = _best_rows(shifters, runs, flat, together=fixed)
    digital = (rows.gains.conj() * runs).sum(axis=1) / ((np.abs(rows.gains) ** 2).sum(axis=1) + 1e-300)
    wired = array.wired
    setting = Setting(*(part.ravel() * wired for part in rows))
    return setting, np.exp(1j * np.angle(digital)) if flat else digital


def in_unison(array: ArraySpec, shifters: Shifters, target: np.ndarray) -> Split:
    """A fully connected array with every chain set alike, which drives every port fully."""
    row = _best_rows(shifters, target[None], flat=True)
    return Setting(*(np.repeat(part, array.rf_chains, axis=0) for part in row)), np.ones(
        array.rf_chains, complex
    )


def matching_pursuit(
    array: ArraySpec, shifters: Shifters, target: np.ndarray, paired: bool = False, quick: bool = False
) -> Split:
    """OMP: each chain takes the quantized residual, and the digital weights are refitted by least squares.

    With `paired`, the first two chains start by making the target's amplitudes between them, which
    suits a strongly tapered target on shifters that cannot set amplitude. `quick` makes one pass, and tries
    no common phases.
    """
    setting = Setting(*(np.zeros((array.rf_chains, array.ports), kind) for kind in (int, int, bool, complex)))
    starts = _pair(target) if paired else ()
    residual = target
    for chain in range(array.rf_chains):
        wanted = starts[chain] if chain < len(starts) else residual
        if chain == 0 and not (paired or quick):
            row = Setting(*(part[0] for part in _best_rows(shifters, wanted[None], flat=False)))
        else:
            row = shifters.nearest(wanted / (np.abs(wanted).max() + 1e-300))
        _set_row(setting, chain, row)
        if quick:
            residual = (
                residual - np.vdot(row.gains, residual) / (np.vdot(row.gains, row.gains) + 1e-300) * row.gains
            )
        else:
            digital = _least_squares(setting.gains[: chain + 1], target)
            residual = target - digital @ setting.gains[: chain + 1]
    if quick:
        return setting, _least_squares(setting.gains, target)
    for _ in range(_REFINEMENTS):
        _requantize(shifters, setting, digital, target)
        digital = _least_squares(setting.gains, target)
    return setting, digital


def fixed_sum(
    array: ArraySpec, shifters: Shifters, target: np.ndarray, digital: np.ndarray, flat: bool
) -> Split:
    """A fully connected array whose digital weights are given, so only the shifters shape the beam."""
    target = target * np.abs(digital).sum() / np.abs(target).max()
    starts = np.array(_pair(target))[np.arange(array.rf_chains) % 2]
    setting = shifters.nearest(starts * np.exp(-1j * np.angle(digital))[:, None])
    for _ in range(0 if flat else 2 * _REFINEMENTS):
        _requantize(shifters, setting, digital, target)
    return setting, digital
