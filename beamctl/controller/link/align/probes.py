"""What to play next. Each function returns wanted weights (ports,), which the device then quantizes."""

from functools import partial

import numpy as np

from beamctl.calibration.draws import random_weights
from beamctl.calibration.paths.belief import most_informative
from beamctl.calibration.paths.estimator import SCATTER_DOMINATES, ChannelEstimator
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.calibration.paths.observations import Kind
from beamctl.controller.design.device import Device

_FLATTENING_ROUNDS = 8
_FAVOUR = 0.3  # The power of the prior that the wide probes' amplitude follows.

# The best beam's share of a refining probe's amplitude. More makes the level more linear in the error, and
# raises the meter's own error, which grows with level.
_REFERENCE_SIGMAS = 2.5
_FLOOR_MARGIN = 1.5
# The best beam's least share of the amplitude, in a probe along an error of the fit.
_STRONG_REFERENCE = 0.6
# Its greatest share in any probe. More leaves too little to learn from.
_MOST_REFERENCE = 0.85
_VALUE_OF_EXPLORING = 20.0  # A look at the scatter may find a whole path, which is worth this much more.
_NEGLIGIBLE_ERROR = 0.001
_URGENT_LOSS_DB = 0.1
_BLIND_SHARE = 0.5  # Of an exploring probe's amplitude, which ignores where paths are suspected.
_UNSURE_NOISE_LOG_STD = 0.8
# So many probes are always read again, since only a repeat tells noise from scatter.
_FEWEST_REPEATS = 2
# Where scatter dominates, this many are. More sharpen the noise's estimate, and find no paths.
_REPEATS_IN_SCATTER = 16


def wide_pair(device: Device, grid: DirectionGrid, rng: np.random.Generator) -> np.ndarray:
    """Two random probes whose powers add up evenly over the sector, in every polarization."""
    components, wanted = device.aperture.components, grid.prior**_FAVOUR
    spectra = random_weights(rng, 2, components, len(wanted))
    for _ in range(_FLATTENING_ROUNDS):
        if components == 2:
            # The nearest pair that is orthogonal in polarization, and equally strong, toward each cell.
            determinant = spectra[0, 0] * spectra[1, 1] - spectra[0, 1] * spectra[1, 0]
            spectra += spectra[::-1, ::-1].conj() * [[[1], [-1]], [[-1], [1]]] * np.sign(determinant)
        spectra *= wanted / (np.sqrt((np.abs(spectra) ** 2).sum(axis=(0, 1))) + 1e-30)
        pair = _playable(device, np.array([grid.synthesize(spectrum) for spectrum in spectra]))
        spectra = np.array([grid.spectrum(probe) for probe in pair])
    return pair


def searching_probe(device: Device, estimator: ChannelEstimator, drive: float) -> np.ndarray:
    """The probe whose reading is the least predictable. It narrows by itself as the posterior does."""
    if estimator.first.needs_proof:
        return estimator.channel()
    return most_informative(estimator.first.posterior.belief(drive), partial(_playable, device)).astype(
        complex
    )


def sets_phases_only(device: Device) -> bool:
    return not (device.tapers and device.pools_power)


def _playable(device: Device, probes: np.ndarray) -> np.ndarray:
    """Roughly what the device would make of probes (..., ports), at unit norm."""
    if sets_phases_only(device):
        probes = probes / (np.abs(probes) + 1e-20)
    probes = device.allowed(probes)
    return probes * ((np.vecdot(probes, probes).real + 1e-30) ** -0.5)[..., None]


def with_reference(direction: np.ndarray, beam: np.ndarray, share: float) -> np.ndarray:
    """A probe along `direction`, with up to `share` of its amplitude in `beam` as a phase reference.

    The beam and the probe have unit norm.
    """
    share = min(share, _MOST_REFERENCE)
    direction = direction - np.vdot(beam, direction) * beam
    return share * beam + np.sqrt(1 - share**2) * direction / (np.linalg.norm(direction) + 1e-300)


def refining_probes(estimator: ChannelEstimator, drive: float, rng: np.random.Generator) -> list[np.ndarray]:
    """A batch of probes along the fit's likely errors, with some of the best beam as a phase reference."""
    linear, seen, ports = estimator.refit(), estimator.seen, estimator.grid.array.ports
    strength = float(np.linalg.norm(linear.channel))
    beam, kinds = linear.channel / strength, seen.kinds
    noise, scatter = linear.model.variances[0] / drive**2, linear.scatter_left
    floor = seen.amplitudes.min() / drive if Kind.AT_MOST in kinds or Kind.MISSING in kinds else 0.0
    ceiling = seen.amplitudes.max() / drive if Kind.AT_LEAST in kinds else np.inf
    variances, errors = linear.errors
    wobble = scatter + noise + variances.sum() / ports

    def referenced(direction: np.ndarray, spread: float, least: float) -> np.ndarray:
        needed = (_REFERENCE_SIGMAS * np.sqrt(wobble + spread) + _FLOOR_MARGIN * floor) / strength
        return with_reference(direction, beam, max(needed, least))

    # What one reading would take off the expected loss along each error, against a look for more paths.
    gains = variances**2 / (variances + (noise + scatter) / 2)
    worthwhile = gains > _VALUE_OF_EXPLORING * scatter**2 / (scatter + noise)
    worthwhile &= variances > _NEGLIGIBLE_ERROR * strength**2
    count = estimator.batch if linear.paths_loss_db > _URGENT_LOSS_DB else estimator.batch // 4
    batch = [
        referenced(error * rng.choice([-1, 1]), 0.0, min(_STRONG_REFERENCE, ceiling / 2 / strength))
        for error in errors[worthwhile][:count]
    ]
    while len(batch) < estimator.batch:
        direction, spread = random_weights(rng, ports), 0.0
        if (scan := estimator.scan) is not None:
            suspects = np.sqrt(scan.probability * len(scan.probability)) * random_weights(
                rng, *scan.gains.shape
            )
            direction = _BLIND_SHARE * direction + estimator.grid.synthesize(suspects)
            spread = scan.power * float(scan.probability.max()) / 2
        batch.append(referenced(direction, spread, _FLOOR_MARGIN / np.sqrt(ports)))
        # Noise and scatter look alike in a new probe. Only a repeat tells them apart.
        if seen.repeats < _FEWEST_REPEATS:
            batch += batch[-1:] * _FEWEST_REPEATS
        elif linear.noise_log_std > _UNSURE_NOISE_LOG_STD or (
            linear.scattered_share > SCATTER_DOMINATES and seen.repeats < _REPEATS_IN_SCATTER
        ):
            batch.append(batch[-1])
    return batch[: estimator.batch]
