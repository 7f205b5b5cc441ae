"""What to play next. Each function returns wanted weights (ports,), which the device then quantizes."""

import numpy as np

from beamctl.calibration.draws import random_weights
from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.calibration.paths.observations import Kind
from beamctl.calibration.paths.search import Draws, PathSearch
from beamctl.controller.design.device import Device

_FLATTENING_ROUNDS = 10
_BUILDING_DRAWS = 96
_JUDGING_DRAWS = 224
_LOBES = np.repeat([1, 2, 3, 5, 8, 14, 24, 48, 96], [3, 3, 3, 3, 3, 3, 2, 2, 2])
_RELATIVE_ERROR = 0.14
_HIT_SNR = 8.0
_SHAPING_ROUNDS = 6
_LEVEL_BINS = 48
_BLUR = np.exp(-0.5 * np.subtract.outer(np.arange(_LEVEL_BINS), np.arange(-3, _LEVEL_BINS + 3)) ** 2)

_REFERENCE_SIGMAS = 2.5
_STRONG_REFERENCE = 0.6
_VALUE_OF_EXPLORING = 20.0
_CHECKING_READINGS = 8
_URGENT_LOSS_DB = 0.1
_UNSURE_NOISE_LOG_STD = 0.8


def wide_pair(device: Device, grid: DirectionGrid, rng: np.random.Generator) -> list[np.ndarray]:
    """Two random probes whose powers add up evenly over the sector, in every polarization."""
    components, wanted = device.aperture.components, grid.prior**0.3
    spectra = random_weights(rng, 2, components, len(wanted))
    for _ in range(_FLATTENING_ROUNDS):
        if components == 2:
            spectra[1] = spectra[0, ::-1].conj() * [[-1], [1]] * _nearest_phase(spectra)
        spectra *= wanted / (np.sqrt((np.abs(spectra) ** 2).sum(axis=(0, 1))) + 1e-30)
        pair = [_playable(device, grid.synthesize(spectrum)) for spectrum in spectra]
        spectra = np.array([grid.spectrum(probe) for probe in pair])
    return pair


def _nearest_phase(spectra: np.ndarray) -> np.ndarray:
    """The phase (cells,) at which the polarization orthogonal to the first probe's is nearest the second."""
    determinant = spectra[0, 0] * spectra[1, 1] - spectra[0, 1] * spectra[1, 0]
    return determinant / (np.abs(determinant) + 1e-30)


def _channels(device: Device, draws: Draws) -> np.ndarray:
    return device.aperture.channel(draws.psi, draws.jones).astype(np.complex64)


def searching_probe(device: Device, search: PathSearch, drive: float, rng: np.random.Generator) -> np.ndarray:
    """Of probes with few to many lobes on plausible paths, the one whose reading is the least predictable.

    That reading tells the most. The choice narrows by itself as the posterior does, and at low SNR.
    """
    draws = search.draw(_BUILDING_DRAWS + _JUDGING_DRAWS, rng)
    channels = _channels(device, draws)
    chosen = rng.random((len(_LOBES), _BUILDING_DRAWS)).argsort(axis=1) < _LOBES[:, None]
    mixes = (chosen * np.exp(2j * np.pi * rng.random(chosen.shape))).astype(np.complex64)
    probes = _playable(device, mixes @ channels[:_BUILDING_DRAWS])
    gain = np.abs(probes.conj() @ channels[_BUILDING_DRAWS:].T)
    noise = np.median(draws.noise)
    amplitude = np.sqrt((drive * gain * draws.amplitude[_BUILDING_DRAWS:]) ** 2 + noise) / np.sqrt(noise / 2)
    # On this scale a reading's own error is about one bin, at any level.
    bins = (
        np.rint(np.arcsinh(_RELATIVE_ERROR * amplitude) / _RELATIVE_ERROR)
        .astype(int)
        .clip(0, _LEVEL_BINS - 1)
    )
    bins += _LEVEL_BINS * np.arange(len(probes))[:, None]
    outcomes = np.bincount(bins.ravel(), minlength=len(probes) * _LEVEL_BINS).reshape(len(probes), -1) @ _BLUR
    outcomes /= outcomes.sum(axis=1, keepdims=True)
    probe = probes[(outcomes * np.log(outcomes + 1e-30)).sum(axis=1).argmin()].astype(complex)
    # While a hit is the rarer outcome, shaping the lobes to make it likelier tells more still.
    threshold = _HIT_SNR * float(np.median(draws.noise / (drive * draws.amplitude) ** 2))
    for _ in range(_SHAPING_ROUNDS):
        chance, gradient = search.reach(probe, threshold)
        if chance > 0.5:
            break
        probe = _playable(device, probe + 1.5 * gradient / (np.linalg.norm(gradient) + 1e-300))
    return probe


def _playable(device: Device, probes: np.ndarray) -> np.ndarray:
    """Roughly what the device would make of probes (..., ports), at unit norm."""
    if not (device.tapers and device.pools_power):
        probes = probes / (np.abs(probes) + 1e-20)
    return probes / np.linalg.norm(probes, axis=-1, keepdims=True)


def refining_probes(estimator: ChannelEstimator, drive: float, rng: np.random.Generator) -> list[np.ndarray]:
    """A batch of probes along the fit's likely errors, each with some of the best beam as a phase reference.

    The reference makes the level linear in the error. It is kept small, as a meter's error grows with level.
    """
    linear, seen, ports = estimator.refit(), estimator.seen, estimator.grid.array.ports
    strength = float(np.linalg.norm(linear.channel))
    beam, kinds = linear.channel / strength, seen.kinds
    noise, scatter = linear.model.variances[0] / drive**2, linear.scatter_left
    floor = seen.amplitudes.min() / drive if Kind.AT_MOST in kinds or Kind.MISSING in kinds else 0.0
    ceiling = seen.amplitudes.max() / drive if Kind.AT_LEAST in kinds else np.inf
    variances, errors = linear.errors
    wobble = scatter + noise + variances.sum() / ports

    def referenced(direction: np.ndarray, spread: float, least: float) -> np.ndarray:
        share = min(max((_REFERENCE_SIGMAS * np.sqrt(wobble + spread) + 1.5 * floor) / strength, least), 0.85)
        direction = direction - np.vdot(beam, direction) * beam
        return share * beam + np.sqrt(1 - share**2) * direction / (np.linalg.norm(direction) + 1e-300)

    # What one reading would take off the expected loss along each error, against a look for more paths.
    worthwhile = variances**2 / (variances + (noise + scatter) / 2) > _VALUE_OF_EXPLORING * scatter**2 / (
        scatter + noise
    )
    worthwhile &= variances > 0.001 * strength**2
    count = estimator.batch if linear.paths_loss_db > _URGENT_LOSS_DB else estimator.batch // 4
    # At first the fit leans on wide probes whose phases it may have wrong, so it is checked along every axis.
    if estimator.refined < _CHECKING_READINGS:
        worthwhile, count = variances > 1e-9 * strength**2, estimator.batch
    batch = [
        referenced(error * rng.choice([-1, 1]), 0.0, min(_STRONG_REFERENCE, 0.5 * ceiling / strength))
        for error in errors[worthwhile][:count]
    ]
    while len(batch) < estimator.batch:
        direction, spread = random_weights(rng, ports), 0.0
        if (scan := estimator.scan) is not None:
            suspects = np.sqrt(scan.probability * len(scan.probability)) * random_weights(
                rng, *scan.gains.shape
            )
            direction = 0.5 * direction + estimator.grid.synthesize(suspects)
            spread = 0.5 * scan.power * float(scan.probability.max())
        batch.append(referenced(direction, spread, 1.5 / np.sqrt(ports)))
        # Noise and scatter look alike in a new probe. Only a repeat tells them apart.
        if seen.repeats < 2:
            batch += batch[-1:] * 2
        elif linear.noise_log_std > _UNSURE_NOISE_LOG_STD or (
            linear.scattered_share > 0.2 and seen.repeats < 16
        ):
            batch.append(batch[-1])
    return batch[: estimator.batch]
