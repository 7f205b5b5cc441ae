"""A search for strong echoes beside the path that an alignment has found.

On a weak link, a probe that spreads over the whole sector cannot hear even an echo as strong as the path. The
fit then takes it for noise, and is sure of a beam that is several dB down, or of the echo in place of the
direct path. But only a grazing reflection is that strong, and it leaves close to the direct path and in
nearly its polarization. Probes that keep to those directions hear it several times as well.
"""

from collections.abc import Iterator

import numpy as np

from beamctl.calibration.draws import random_weights
from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.fit import Linearization
from beamctl.calibration.paths.observations import Kind, Observations
from beamctl.controller.link.align.answer import is_misfit
from beamctl.controller.link.align.probes import with_reference
from beamctl.controller.link.align.probing import Probing

# The search runs only if echoes with this share of the paths' power could pass for noise. A lower one spends
# readings on strong links too, where an echo that matters shows by itself.
_HIDDEN_SHARE = 0.4
# The probes' amplitude falls off about the path as a Gaussian of this width, in the sine of the angle (14°).
# Wider probes reach further echoes, and hear each one less well.
_WIDTH = 0.25
# The best beam is each probe's phase reference, at this many times the noise's amplitude. More leaves less
# power toward the echoes.
_REFERENCE_OVER_NOISE = 2.0
_LEAST_REFERENCE = 0.3  # The reference's least share of a probe's amplitude.
# The search goes on while a batch misses the fit's prediction by this many times the noise's variance.
_SURPRISING = 1.5
# It ends after this many readings. Fewer often end it before the fit can place the echoes that were heard.
_MOST_READINGS = 64


def batches(probing: Probing, rng: np.random.Generator) -> Iterator[list[np.ndarray]]:
    """Batches of wanted weights (ports,), or none if no echo could hide. Play each before taking the next."""
    estimator, seen = probing.estimator, probing.estimator.seen
    linear, last = estimator.refit(), seen.count + _MOST_READINGS
    # Where the model does not fit, what lies beyond its paths has already been heard.
    if is_misfit(linear) or linear.prominence * _HIDDEN_SHARE > probing.device.array.ports:
        return
    noise = np.inf
    while seen.count < last and probing.free > 0:
        linear, start = estimator.refit(), seen.count
        # Until the fit has found an echo, it puts what these probes hear down to more noise.
        noise = min(noise, linear.model.variances[0])
        yield _probes(estimator, probing.amplitude, rng)
        if not _is_surprising(seen, start, linear, noise):
            return


def _probes(estimator: ChannelEstimator, drive: float, rng: np.random.Generator) -> list[np.ndarray]:
    grid, linear, path = estimator.grid, estimator.refit(), estimator.paths()[0]
    sines = grid.difference(grid.psi, path.psi) / (2 * np.pi * np.array(grid.array.spacing))
    nearby = path.jones[:, None] * np.exp(-(sines**2).sum(axis=1) / (2 * _WIDTH**2))
    strength = float(np.linalg.norm(linear.channel))
    beam, noise = linear.channel / strength, linear.model.variances[0] / drive**2 + linear.scatter_left
    share = max(_REFERENCE_OVER_NOISE * np.sqrt(noise) / strength, _LEAST_REFERENCE)
    mixes = random_weights(rng, estimator.batch, len(grid.psi))
    return [with_reference(grid.synthesize(nearby * mix), beam, share) for mix in mixes]


def _is_surprising(seen: Observations, start: int, before: Linearization, noise: float) -> bool:
    """Whether the readings from `start` on miss what the fit `before` them expected by more than noise."""
    rows = start + np.flatnonzero(seen.kinds[start:] == Kind.EXACT)
    jitter = before.model.variances[1]
    expected = np.sqrt(np.abs(seen.weights[rows] @ before.channel.conj()) ** 2 + noise / 2)
    # Hidden echoes swell the fit's noise, but not that of repeated beams. Those are few, so they can at most
    # halve it.
    variances = np.clip(seen.repeat_noise, noise / 2, noise) / 2 + jitter * expected**2
    return bool(((seen.amplitudes[rows] - expected) ** 2).sum() > _SURPRISING * variances.sum())
