"""Factors on the elements that lower a pencil beam's sidelobes, or widen it.

Each is a product of one factor along each axis of `aperture.places`. On evenly spaced rows and columns the
Chebyshev and Taylor windows are exact; elsewhere they are sampled, and the sidelobes come out higher.

A beam is widened by a Gaussian amplitude, or by a phase that grows as |x|ⁿ from the centre, which needs no
attenuators and keeps every amplifier at full power. Of those that give the width, the strongest is taken.
"""

import math
import numbers
import warnings
from dataclasses import dataclass

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.shape.angles import Angles, pair
from beamctl.controller.link.shape.lobes import HALF_POWER_DB
from beamctl.core.errors import InputError

TAPERS = ("chebyshev", "taylor")
USUAL_SIDELOBES_DB = 25.0

_SIDELOBES_DB = (14.0, 80.0)
# Places closer than this many pitches are one row or column.
_SAME_PLACE = 0.01
# A square law jumps from 1.3 to 2.7 times the natural width. The higher powers fill that gap.
_PHASE_POWERS = (2, 3, 4, 8)
_TRIALS, _SAMPLES = 120, 400
# Wider still, ripples split such beams. So some square laws are also refined, each toward several widths.
_REFINED_EVERY, _REFINED_WIDTHS, _REFINING_STEPS = 8, (0.8, 0.9, 1.0, 1.1, 1.25), 30
# A dip or a shoulder this near half power would cross it once the words are quantized, and change the width
# by far. It shows as a flank that takes more of the half width than a Gaussian's does.
_RIPPLE_SLACK_DB, _WIDEST_FLANK = 0.7, 0.3
# Widths within this share of the one asked for are equally good, and the gain decides.
_NEAR_ENOUGH = 0.04


@dataclass(frozen=True)
class Shape:
    """What is asked of a beam beyond its direction. `beamwidth_deg` is for both axes, or for each."""

    taper: str | None = None
    sidelobes_db: float | None = None
    beamwidth_deg: Angles | None = None

    def __post_init__(self) -> None:
        if self.taper is not None and str(self.taper).lower() not in TAPERS:
            raise InputError(f"There is no taper {self.taper!r}. Use {' or '.join(TAPERS)}.")
        low, high = _SIDELOBES_DB
        asked = self.sidelobes_db
        if asked is not None and not (isinstance(asked, numbers.Real) and low <= abs(asked) <= high):
            raise InputError(f"The sidelobes must be from {low:g} to {high:g} dB down, not {asked!r}.")
        if self.beamwidth_deg is not None:
            if self.window:
                raise InputError("A taper sets the beamwidth itself. Give a taper or a beamwidth, not both.")
            if min(pair(self.beamwidth_deg, "beamwidth", 180)) <= 0:
                raise InputError("A beamwidth must be above 0°. Leave it out for the narrowest beam.")

    @property
    def window(self) -> str | None:
        """A sidelobe level alone means Chebyshev's taper."""
        return self.taper.lower() if self.taper else None if self.sidelobes_db is None else TAPERS[0]

    @property
    def down_db(self) -> float:
        return abs(self.sidelobes_db or USUAL_SIDELOBES_DB)

    def factors(
        self, device: Device, azimuth_deg: float = 0.0, elevation_deg: float = 0.0
    ) -> np.ndarray | None:
        """Each element's factor (elements,), at most 1 in size; or None for a plain beam."""
        aperture = device.aperture
        if self.window and not device.tapers:
            raise InputError(
                "A taper needs control of each port's amplitude, and this array has no attenuators. "
                "Set array.attenuator_bits if it has, or leave the taper out."
            )
        if not self.window and self.beamwidth_deg is None:
            return None
        factors = np.ones(len(aperture.places), complex)
        for axis in np.flatnonzero(aperture.resolves).tolist():
            places = aperture.places[:, axis]
            if self.window:
                factors *= _window(self.window, self.down_db, places, 2 * np.pi / aperture.beamwidth[axis])
                continue
            width_deg = pair(self.beamwidth_deg or 0, "beamwidth", 180)[axis]
            edges_deg = (azimuth_deg, elevation_deg)[axis] + np.array([-0.5, 0.5]) * width_deg
            sines = np.sin(np.radians(edges_deg.clip(-90, 90))) * math.cos(
                math.radians(elevation_deg * (1 - axis))
            )
            factors *= _widening(device, places, np.pi * device.array.spacing[axis] * np.ptp(sines))
        return factors / np.abs(factors).max()


def _window(name: str, down_db: float, places: np.ndarray, like_count: float) -> np.ndarray:
    from scipy.signal import windows

    lines = np.unique(np.rint(places / _SAME_PLACE)) * _SAME_PLACE
    count = len(lines) if np.ptp(np.diff(lines)) < 3 * _SAME_PLACE else max(round(like_count), 3)
    if name == "taylor":
        # The fewest equal sidelobes with which the taper falls steadily to its edge.
        equal_lobes = math.ceil(2 * (math.acosh(10 ** (down_db / 20)) / math.pi) ** 2 + 0.5)
        window = windows.taylor(count, min(equal_lobes, count // 2 + 1), down_db)
    else:
        with warnings.catch_warnings(action="ignore"):  # SciPy's warning is about spectral analysis.
            window = windows.chebwin(count, down_db)
    return np.interp(places, np.linspace(places.min(), places.max(), count), window)


def _widening(device: Device, places: np.ndarray, half_width: float) -> np.ndarray:
    """The factors whose half-power points lie nearest ±`half_width` in ψ."""
    places = places - (places.min() + places.max()) / 2
    lines, of_element, counts = np.unique(places.round(2), return_inverse=True, return_counts=True)
    reach = np.abs(lines).max()
    strengths = np.linspace(0, 1, _TRIALS)[:, None] * (np.pi + half_width * reach)
    trials = [np.exp(1j * strengths * np.abs(lines / reach) ** power) for power in _PHASE_POWERS]
    trials += [
        _flattened(trials[0][::_REFINED_EVERY], lines, counts, share * half_width)
        for share in _REFINED_WIDTHS
    ]
    if device.tapers:
        trials.append(np.exp(-((strengths * lines / reach) ** 2)))
    factors = np.concatenate(trials)
    factors /= np.abs(factors).max(axis=1, keepdims=True)
    psi = np.linspace(0, 2 * max(half_width, np.pi / reach), _SAMPLES)
    power = np.abs(factors * counts @ np.exp(1j * np.outer(lines, psi))) ** 2
    power[:, psi > max(np.pi, 1.1 * half_width)] = 0
    levels_db = 10 * np.log10(power / power.max(axis=1, keepdims=True) + 1e-12)
    width, inner = (
        psi[(levels_db < -HALF_POWER_DB + slack).argmax(axis=1)] for slack in (0, _RIPPLE_SLACK_DB)
    )
    outer = psi[-1 - (levels_db[:, ::-1] > -HALF_POWER_DB - _RIPPLE_SLACK_DB).argmax(axis=1)]
    misses = np.abs(width / half_width - 1) + np.maximum((outer - inner) / half_width - _WIDEST_FLANK, 0)
    gains = power[:, psi <= half_width].mean(axis=1)
    if device.pools_power:
        gains /= np.abs(factors) ** 2 @ counts
    return factors[np.where(misses <= max(misses.min(), _NEAR_ENOUGH), gains, 0).argmax(), of_element]


def _flattened(factors: np.ndarray, lines: np.ndarray, counts: np.ndarray, half_width: float) -> np.ndarray:
    """Phases (trials, lines) moved toward a flat-topped beam's, by Gerchberg and Saxton's method."""
    psi = np.linspace(-np.pi, np.pi, int(np.clip(8 * np.ptp(lines), 64, _SAMPLES)))
    waves, wanted = np.exp(1j * np.outer(lines, psi)), 2 ** (-0.5 * (psi / half_width) ** 4)
    for _ in range(_REFINING_STEPS):
        sent = wanted * np.exp(1j * np.angle(factors * counts @ waves))
        factors = np.exp(1j * np.angle(sent @ waves.conj().T))
    return factors
