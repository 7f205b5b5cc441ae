"""The strongest beam toward one direction that is purely in one polarization.

With h the channel of the wanted polarization there and x that of the opposite one, the weights are the part
of h orthogonal to x. On plain elements that is h itself. With patterns it undoes coupling, and mixes the
ports of a ±45° array as need be.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.design.fields import port_polarizations
from beamctl.controller.design.protect.repair import Repair
from beamctl.drivers.contract.words import Words

# How far the two sets of ports may be from their wanted shares of the amplitude.
_AMPLITUDE_TOLERANCE = 0.1
# Purity is given up where it would leave less than this share of the gain, as with one port on each element.
_LEAST_PURE_SHARE = 0.25
# The words are searched for each of these cross-polar levels in turn, until one costs no more than this
# beyond the leak's own amplitude, which a phase-only array must give up to be rid of it.
_PURITIES_DB, _PRICE_OF_PURITY_DB = (45.0, 35.0, 25.0), 0.3
# A beam that leaves its ports unequal is taken if it is this much stronger, and its cross-polar level is
# either no higher or this far down.
_WORTHWHILE_DB, _PURE_ENOUGH_DB = 0.3, 30.0


@dataclass(frozen=True)
class Pencil:
    """`scattered` is the share of the power that is thrown away from the beam to keep its polarization."""

    words: Words
    scattered: float = 0.0


def opposite(jones: np.ndarray) -> np.ndarray:
    return np.array([-jones[1], jones[0]]).conj()


def pencil_beam(
    device: Device, psi: np.ndarray, jones: np.ndarray, taper: np.ndarray | None = None
) -> Pencil:
    """`jones` is a unit (V, H). `taper` (elements,) multiplies each element's weight, and may be complex."""
    aperture, groups = device.aperture, device.array.polarizations
    wanted, unwanted = np.array([jones, opposite(jones)]) @ aperture.radiation(psi)
    scale = np.tile(np.ones(device.array.elements) if taper is None else taper, groups)
    leak = np.vdot(unwanted, scale * wanted) / (np.vdot(unwanted, scale * unwanted) + 1e-300)
    # A trace of the opposite polarization, such as a table's rounding, is not worth any gain to cancel.
    pure = wanted - leak * unwanted * (_power(unwanted) > _power(wanted) * 10 ** (-_PURITIES_DB[0] / 10))
    if _power(pure) < _LEAST_PURE_SHARE * _power(wanted) or _power(pure) < 0.01 * _power(unwanted):
        own = wanted if _power(wanted) > _power(unwanted) else unwanted
        return Pencil(device.match(own) if taper is None else device.approximate(scale * own))
    mended = not aperture.plain or bool(device.protection and groups == 2 and taper is None)

    def purified(words: Words) -> Words:
        return _purified(device, words, scale * pure, wanted, unwanted) if mended else words

    pencil = _quantized(device, psi, jones, pure, None if taper is None else scale)
    words = purified(pencil.words)
    if taper is None and device.tapers and not pencil.scattered and (device.calibrated or not aperture.plain):
        stronger = purified(device.fed_with(_strongest_feed(device, pure)))
        (gain, leak), (new_gain, new_leak) = (_levels(device, w, wanted, unwanted) for w in (words, stronger))
        pure_enough = new_leak * gain <= new_gain * max(leak, gain * 10 ** (-_PURE_ENOUGH_DB / 20))
        if new_gain > gain * 10 ** (_WORTHWHILE_DB / 20) and pure_enough:
            words = stronger
    return Pencil(words, pencil.scattered)


def _strongest_feed(device: Device, pure: np.ndarray) -> np.ndarray:
    """The feed (ports,) that sends most along `pure`, with each set of ports keeping its share of the field.

    Making unequal ports radiate alike would turn all of them down to the weakest. Under a limit on each
    amplifier a set's ports are all driven fully instead, and under a total limit the stronger get more.
    """
    pure = pure.reshape(device.array.polarizations, -1)
    through = pure * device.response.ports.conj().reshape(pure.shape)
    feed = through if device.pools_power else np.exp(1j * np.angle(through))
    reached = (feed * through.conj()).real.sum(axis=1, keepdims=True)
    return (feed * (np.abs(pure) ** 2).sum(axis=1, keepdims=True) / (reached + 1e-150)).ravel()


def _levels(device: Device, words: Words, wanted: np.ndarray, unwanted: np.ndarray) -> np.ndarray:
    """The amplitudes that `words` send in the wanted polarization and in the opposite one."""
    return np.abs(np.conj([wanted, unwanted]) @ device.weights(words))


def _power(vector: np.ndarray) -> float:
    return float(np.vdot(vector, vector).real)


def _quantized(
    device: Device, psi: np.ndarray, jones: np.ndarray, pure: np.ndarray, scale: np.ndarray | None
) -> Pencil:
    aperture, groups = device.aperture, device.array.polarizations
    target = pure if scale is None else pure * scale
    amplitudes = np.linalg.norm(pure.reshape(groups, -1), axis=1) / np.linalg.norm(pure)
    even = np.allclose(amplitudes, amplitudes.max())
    if even and scale is None and (aperture.plain or not device.pools_power):
        return Pencil(device.match(target))
    words = device.approximate(target)
    made = np.linalg.norm(device.weights(words).reshape(groups, -1), axis=1)
    if np.abs(made / np.linalg.norm(made) - amplitudes).max() < _AMPLITUDE_TOLERANCE:
        return Pencil(words)
    # These ports cannot be turned down. Half lead and half lag instead, which leaves the wanted amplitude
    # in the beam's direction; in a shuffled order, so that the rest forms no second beam.
    sent = port_polarizations(aperture, psi)
    shares = np.linalg.lstsq(sent, jones, rcond=None)[0]
    own = np.einsum("cg,cge->ge", sent, aperture.response(psi).reshape(groups, groups, -1))
    kept = np.abs(shares) / np.abs(shares).max()
    signs = np.random.default_rng(0).permutation(np.resize([1, -1], device.array.elements))
    spread = np.exp(1j * np.outer(np.arccos(kept), signs).ravel())
    flat = np.exp(1j * (np.angle(own) + np.angle(shares)[:, None])).ravel() * spread
    words = device.match(flat) if scale is None else device.approximate(flat * scale)
    return Pencil(words, float(1 - (kept**2).mean()))


def _purified(
    device: Device, words: Words, pure: np.ndarray, wanted: np.ndarray, unwanted: np.ndarray
) -> Words:
    """Win back the purity that quantization took, by treating the opposite polarization as protected."""
    gain, leak = _levels(device, words, wanted, unwanted)
    guarded = device.protection.rows if device.protection else np.zeros((0, 1, len(pure)), complex)
    for purity_db in _PURITIES_DB:
        allowed = gain * 10 ** (-purity_db / 20)
        if leak <= allowed or not allowed:
            break
        row = np.zeros((1, *guarded.shape[1:]), complex)
        row[0, 0] = unwanted.conj() * device.response.ports / allowed
        repair = Repair(device.array, device.response, device.shifters, np.concatenate([guarded, row]))
        purer = device.at_full_drive(repair.quieten(words, pure * device.response.ports.conj()))
        new_gain, new_leak = _levels(device, purer, wanted, unwanted)
        if (
            device.obeys(purer)
            and new_leak < leak
            and new_gain > (gain - leak) * 10 ** (-_PRICE_OF_PURITY_DB / 20)
        ):
            return purer
    return words
