"""What a known channel between two arrays can carry, in bit/s/Hz.

The far ports get y = √P·H·x + n, with independent noise of power σ² on each, and E‖x‖² ≤ 1. With H's singular
values s, the capacity is Σ log₂(1 + P/σ²·pᵢ·sᵢ²), where water-filling sets the shares p. A hybrid array
reaches only the span of its chains' analog beams, so its rate is that of H between those two spans.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.drivers.contract.array import ArraySpec

# A singular value this far under the first is rounding.
_NEGLIGIBLE = 1e-9
# Turns that the two ends take at matching each other's beam. More add under 0.03 bit/s/Hz to a mean.
_MATCHING_ROUNDS = 3
# Steps toward the best beam of equal amplitudes, likewise.
_PHASE_STEPS = 10
# Common phases tried before a beam's phases are rounded, which matters with one or two bits.
_ROUNDING_OFFSETS = 4


@dataclass(frozen=True)
class Modes:
    """H = far · diag(values) · nearᴴ, strongest first. `near` and `far` have shape (ports, modes)."""

    far: np.ndarray
    values: np.ndarray
    near: np.ndarray

    @classmethod
    def of_product(cls, arriving: np.ndarray, leaving: np.ndarray) -> Self:
        """Of H = arrivingᵀ · leaving, each (terms, ports). With few paths, H itself is never formed."""
        (far, far_part), (near, near_part) = np.linalg.qr(arriving.T), np.linalg.qr(leaving.conj().T)
        left, values, right = np.linalg.svd(far_part @ near_part.conj().T, full_matrices=False)
        kept = values > _NEGLIGIBLE * values.max(initial=0)
        return cls(far @ left[:, kept], values[kept], near @ right[kept].conj().T)

    def received(self, sent: np.ndarray) -> np.ndarray:
        """H · sent, for shape (near ports,) or (near ports, n)."""
        return self.far @ (self.values * (sent.T @ self.near.conj())).T

    def matched(self, combiner: np.ndarray) -> np.ndarray:
        """Hᴴ · combiner, for shape (far ports,)."""
        return self.near @ (self.values * (combiner @ self.far.conj()))


def water_filling(gains: np.ndarray, snr: float) -> np.ndarray:
    """Each mode's share of the power, for positive power gains in falling order."""
    floors = 1 / (snr * gains)
    levels = (1 + np.cumsum(floors)) / np.arange(1, len(gains) + 1)
    return np.maximum(levels.min(initial=np.inf) - floors, 0)


def capacity(modes: Modes, snrs: np.ndarray) -> np.ndarray:
    """With a chain for every port, any number of streams, and a limit on the total power alone."""
    gains = modes.values**2
    return np.array([np.log2(1 + snr * water_filling(gains, snr) * gains).sum() for snr in snrs])


def one_stream(modes: Modes, sender: Device, receiver: Device, snrs: np.ndarray) -> np.ndarray:
    """Through the quantized beams that the two devices make, each matched in turn to the other's."""
    if not len(modes.values):
        return np.zeros(len(snrs))
    # A little of the second mode gives a phase to the ports that the first leaves empty, such as every H.
    combiner, best = modes.far[:, :2] @ np.array([1, 0.01])[: len(modes.values)], 0.0
    for _ in range(_MATCHING_ROUNDS):
        heard = modes.received(sender.weights(sender.match(modes.matched(combiner))))
        combiner = receiver.weights(receiver.match(heard))
        best = max(best, abs(np.vdot(combiner, heard)) / (float(np.linalg.norm(combiner)) or 1.0))
    return np.log2(1 + snrs * best**2)


def two_streams(modes: Modes, sender: ArraySpec, receiver: ArraySpec, snrs: np.ndarray) -> np.ndarray:
    """Through quantized analog beams and digital weights, decoded jointly. 0 where no second stream pays."""
    best = np.zeros(len(snrs))
    if len(modes.values) < 2:
        return best
    # Few chains cannot serve both modes fully, so one design weighs them alike and one by their strength.
    for weights in (np.ones(2), modes.values[:2]):
        beams = _analog_beams(sender, modes.near[:, :2] * weights)
        span = _span(beams)
        arriving, values, _ = np.linalg.svd(modes.received(span), full_matrices=False)
        if len(values) < 2:
            continue
        listening = _span(_analog_beams(receiver, arriving[:, :2] * weights))
        between = listening.conj().T @ modes.far * modes.values @ modes.near.conj().T
        _, values, right = np.linalg.svd(between @ span, full_matrices=False)
        if len(values) < 2 or values[1] <= _NEGLIGIBLE * values[0]:
            continue
        for n, snr in enumerate(snrs):
            shares = water_filling(values[:2] ** 2, snr)
            for precoder in _precoders(sender, beams, span @ right[:2].conj().T, shares):
                gains = np.linalg.svd(between @ precoder, compute_uv=False) ** 2
                best[n] = max(best[n], np.log2(1 + snr * gains).sum())
    return best


def _precoders(
    array: ArraySpec, beams: np.ndarray, directions: np.ndarray, shares: np.ndarray
) -> Iterator[np.ndarray]:
    """Ways to send two streams at the power limit, each of shape (ports, 2)."""
    if not shares.all():
        return
    if array.power_limit == "total":
        yield directions * np.sqrt(shares)
        return
    # The busiest amplifier sets the drive, so a plainer precoder that loads them evenly may be better.
    for precoder in (directions * np.sqrt(shares), directions, beams[:, :2] * np.sqrt(shares), beams[:, :2]):
        yield precoder / (np.linalg.norm(precoder, axis=1).max() * np.sqrt(array.ports))


def _analog_beams(array: ArraySpec, wanted: np.ndarray) -> np.ndarray:
    """A beam of quantized phases for each chain, shape (ports, chains), whose span is near to `wanted`.

    Each takes as much as it can of what the earlier ones have left of `wanted` (ports, 2).
    """
    step, beams, left = 2 * np.pi / 2**array.phase_bits, np.zeros(array.wired.shape, complex), wanted
    offsets = step * np.arange(_ROUNDING_OFFSETS)[:, None] / _ROUNDING_OFFSETS
    for chain, wired in enumerate(array.wired):
        own = left[wired]
        vectors, values, _ = np.linalg.svd(own, full_matrices=False)
        phases = np.angle(vectors @ values**2)
        for _ in range(_PHASE_STEPS):
            phases = np.angle(own @ (np.exp(1j * phases) @ own.conj()))
        rounded = np.exp(1j * step * np.round((phases + offsets) / step))
        beams[chain, wired] = rounded[np.linalg.norm(rounded @ own.conj(), axis=1).argmax()]
        span = _span(beams.T)
        left = wanted - span @ (span.conj().T @ wanted)
    return beams.T


def _span(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis, which has fewer columns if some repeat."""
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > _NEGLIGIBLE * values[0]]
