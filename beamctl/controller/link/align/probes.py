"""What to play next. Each function returns wanted weights (ports,), which the device then quantizes."""

from collections.abc import Iterator

import numpy as np

from beamctl.calibration.geometry import steering
from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.calibration.paths.observations import Kind
from beamctl.calibration.paths.search import Draws, PathSearch
from beamctl.controller.design.device import Device

_BUILDING_DRAWS = 96
_JUDGING_DRAWS = 224
_LOBES = np.repeat([1, 2, 3, 5, 8, 14, 24, 48, 96], [3, 3, 3, 3, 3, 3, 2, 2, 2])
_RELATIVE_ERROR = 0.14
_LEVEL_BINS = 48
_BLUR = np.exp(-0.5 * np.subtract.outer(np.arange(_LEVEL_BINS), np.arange(-3, _LEVEL_BINS + 3)) ** 2)


def _gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def wide_probe(grid: DirectionGrid, rng: np.random.Generator) -> np.ndarray:
    """A random pattern over the whole sector, in a different polarization toward each direction."""
    return grid.synthesize(np.sqrt(grid.prior) * _gaussian(rng, grid.array.polarizations, len(grid.prior)))


def _channels(device: Device, draws: Draws) -> np.ndarray:
    shapes = steering(device.array, draws.psi).astype(np.complex64)
    return (draws.jones[:, :, None] * shapes[:, None]).reshape(len(shapes), -1)


def searching_probe(device: Device, search: PathSearch, drive: float, rng: np.random.Generator) -> np.ndarray:
    """Of probes with few to many lobes on plausible paths, the one whose reading is the least predictable.

    That reading tells the most. The choice narrows by itself as the posterior does, and at low SNR.
    """
    draws = search.draw(_BUILDING_DRAWS + _JUDGING_DRAWS, rng)
    channels = _channels(device, draws)
    chosen = rng.random((len(_LOBES), _BUILDING_DRAWS)).argsort(axis=1) < _LOBES[:, None]
    mixes = (chosen * np.exp(2j * np.pi * rng.random(chosen.shape))).astype(np.complex64)
    probes = mixes @ channels[:_BUILDING_DRAWS]
    if not (device.tapers and device.pools_power):
        probes /= np.abs(probes) + 1e-20
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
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
    return probes[(outcomes * np.log(outcomes + 1e-30)).sum(axis=1).argmin()].astype(complex)


def refining_probes(
    estimator: ChannelEstimator, drive: float, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Probes along the fit's likely errors, each with a little of the best beam as a phase reference.

    The reference makes the level linear in the error. It is kept small, since a meter's error grows with level.
    """
    linear, grid, seen = estimator.refit(), estimator.grid, estimator.seen
    strength = np.linalg.norm(linear.channel)
    beam = linear.channel / strength
    variances, errors = linear.errors
    noise = linear.model.variances[0] / drive**2
    kinds = seen.kinds
    floor = seen.amplitudes.min() / drive if np.isin(kinds, (Kind.AT_MOST, Kind.MISSING)).any() else 0.0
    ceiling = seen.amplitudes.max() / drive if Kind.AT_LEAST in kinds else np.inf
    scatter = linear.scatter_left
    # What one reading would remove from the expected loss, along each error and along a guess at the scatter.
    worth = variances**2 / (variances + noise / 2 + scatter / 2)
    worth_of_guess = EXPLORE * scatter**2 / (scatter + noise)
    wobble = scatter + noise + np.sum(variances) / grid.array.ports
    for error in errors[worth > worth_of_guess]:
        reference = max(min(EREF, 0.5 * ceiling / strength), (REF * np.sqrt(wobble) + 1.5 * floor) / strength)
        yield _referenced(beam, error * rng.choice([-1, 1]), reference)
    while True:
        direction, spread = _gaussian(rng, grid.array.ports) / np.sqrt(grid.array.ports), 0.0
        if estimator.scan is not None:
            scan = estimator.scan
            suspects = np.sqrt(scan.probability) * _gaussian(rng, *scan.gains.shape)
            direction = MIX * direction + grid.synthesize(suspects)
            spread = SPREAD * scan.power * float(scan.probability.max())
        reference = max(
            (REF * np.sqrt(spread + wobble) + 1.5 * floor) / strength, LOW / np.sqrt(grid.array.ports)
        )
        yield _referenced(beam, direction, reference)
        if seen.count < PAIRS + getattr(estimator, "searched", 0):
            yield _referenced(beam, -direction, reference)


def _referenced(beam: np.ndarray, direction: np.ndarray, reference: float) -> np.ndarray:
    direction = direction - np.vdot(beam, direction) * beam
    reference = min(reference, 0.85)
    return reference * beam + np.sqrt(1 - reference**2) * direction / (np.linalg.norm(direction) + 1e-300)


EXPLORE, MIX, SPREAD, REF, EREF, LOW, PAIRS = 20.0, 0.5, 0.5, 2.5, 0.6, 1.5, 0
