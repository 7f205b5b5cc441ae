"""A beam's EIRP, and the `[limits]` table that caps it.

No feed f sends more than G·‖f‖² in any direction, where G is the gain of the array's best beam. The limit is
therefore kept by a cap on the power that is fed, the same for every beam. To a search or a tracker the array
is then simply a weaker one. If each beam were turned down to the limit instead, a beam that points beside the
peer would be driven harder than one that points at it, and their levels would no longer tell them apart.

A beam that is only steered, and compared with no other, may use the rest: it is judged by its own peak.
"""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.aperture.whole_sky import is_real, sky_transform
from beamctl.calibration.ports.response import AbsoluteLevel, ArrayResponse
from beamctl.core.errors import InputError
from beamctl.core.settings import Settings
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import fixed_digital

# Beams stay under the limit by so many standard errors of the calibration's level.
_MARGIN_SIGMAS = 3.0
# And by this much more, for the top of a lobe that falls between the directions that are checked.
_MARGIN_DB = 0.1
# The sky is first sampled so many times from a beam's peak to its first null, which loses up to 0.45 dB.
_SKY_SAMPLES = 4
# Samples with this share of the highest one's power may lie on the highest lobe. So many are looked at again.
_NEAR_THE_PEAK, _MOST_NEAR = 0.85, 32
# An element's own pattern changes little over this angle.
_ELEMENT_STEP_DEG = 3.0
# Patterns that reach this far from boresight, on both axes, are taken to show every lobe.
_WHOLE_SKY_DEG = 80.0
_ROUNDING = 1 + 1e-9
# Attenuators that nobody measured are counted on for this share of their stated loss in dB. Less is safer,
# and leaves more of the limit unused.
_TRUSTED_LOSS = 0.85


class LimitSettings(Settings):
    eirp_dbm: float | None = Field(
        default=None,
        ge=-100,
        le=150,
        description="No beam or probe exceeds this EIRP in any direction. It needs a calibration with "
        "an absolute level",
    )


NO_LIMITS = LimitSettings()


def eirp_dbm(array: ArraySpec, level: AbsoluteLevel, weights: np.ndarray, psi: np.ndarray) -> float:
    """Of radiated `weights` (ports,) toward one direction, with both polarizations added."""
    return level.eirp_dbm + _db(float(powers_toward(array, weights, psi[None])[0]))


class EirpLimit:
    """`most_power` is the largest ‖feed‖² with which any beam at all obeys.

    `loudest` is the response with the least loss that its attenuators may have, if they were not measured.
    """

    def __init__(self, array: ArraySpec, response: ArrayResponse, limit_dbm: float) -> None:
        if response.level is None:
            raise InputError(
                "limits.eirp_dbm cannot be kept, because the array's absolute level is unknown. Calibrate it "
                "as a transmitter, with distance_m and probe_gain_dbi under [calibration] and no [limits] "
                "table, and apply that calibration."
            )
        self.limit_dbm, self._array, self._response = limit_dbm, array, response
        self._level_dbm = response.level.eirp_dbm
        self.margin_db = _MARGIN_DB + _MARGIN_SIGMAS * response.level.std_db
        self._best_gain = _best_gain(array, response.ports)
        self._allowed = 10 ** ((limit_dbm - self.margin_db - self._level_dbm) / 10)
        self.most_power = self._allowed / self._best_gain
        self.loudest: ArrayResponse | None = None
        if array.attenuator_bits and response.attenuators is None:
            self.loudest = replace(response, attenuators=response.attenuator_gains(array) ** _TRUSTED_LOSS)

    def least_attenuation(self, most_power: float) -> tuple[int, float]:
        """For a fixed drive: the attenuator code from which no feed passes `most_power`, and its gain."""
        array, response = self._array, self._response
        drives = np.abs(fixed_digital(array) * response.chains) @ array.wired
        strongest = float(drives @ drives * np.abs(response.states).max() ** 2)
        # A measured table need not fall at every step.
        levels, at_most = (
            np.maximum.accumulate(np.abs(each.attenuator_gains(array))[::-1])[::-1]
            for each in (response, self.loudest or response)
        )
        for code in np.flatnonzero(strongest * at_most**2 <= most_power).tolist():
            return code, float(levels[code])
        lacks = "its attenuators cannot lose that much" if array.attenuator_bits else "it has no attenuators"
        raise InputError(
            f"limits.eirp_dbm = {self.limit_dbm:g} needs this array turned down by "
            f"{_db(strongest / most_power):.1f} dB, but the board cannot set its drive and {lacks}. Lower "
            "the source's power, and calibrate again."
        )

    def allows(self, feed: np.ndarray) -> bool:
        return (
            np.vdot(feed, feed).real <= self.most_power * _ROUNDING
            or self._peak(feed) <= self._allowed * _ROUNDING
        )

    def headroom_db(self, feed: np.ndarray) -> float:
        """How much harder `feed` (ports,) could be driven. It is negative for one that is too strong."""
        return _db(self._allowed) - _db(self._peak(feed))

    def excess(self, feed: np.ndarray) -> str:
        """How `feed` breaks the limit, in words."""
        return (
            f"its EIRP may reach {self._level_dbm + _db(self._peak(feed)) + self.margin_db:.1f} dBm, "
            f"and limits.eirp_dbm is {self.limit_dbm:g}"
        )

    def _peak(self, feed: np.ndarray) -> float:
        array, aperture, weights = self._array, aperture_of(self._array), self._response.ports * feed
        if (np.abs(aperture.span_deg) < _WHOLE_SKY_DEG).any():
            # A lobe may lie where the patterns were not measured, and what is unknown counts as loud.
            return self._best_gain * np.vdot(feed, feed).real
        sky = sky_transform(array, _SKY_SAMPLES)
        powers = (np.abs(sky.spectrum(weights)) ** 2).sum(axis=0)
        near = np.flatnonzero(powers >= _NEAR_THE_PEAK * powers.max())
        near = near[np.argsort(-powers[near])[:_MOST_NEAR]]
        steps = np.mgrid[-2:3, -2:3].reshape(2, -1).T / 4 * aperture.beamwidth * aperture.resolves
        psi = (sky.psi[near, None] + steps / _SKY_SAMPLES).reshape(-1, 2)
        return float(powers_toward(array, weights, psi[is_real(array, psi)]).max(initial=powers.max()))


def powers_toward(array: ArraySpec, weights: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """Of `weights` (ports,) toward each ψ (n, 2), with V and H added, shape (n,)."""
    aperture = aperture_of(array)
    fields = aperture.field(psi, weights) if aperture.plain else aperture.radiation(psi) @ weights.conj()
    return (np.abs(fields) ** 2).sum(axis=-1)


def _best_gain(array: ArraySpec, ports: np.ndarray) -> float:
    """The most power that a feed of unit norm sends in any direction, through these ports' gains."""
    aperture = aperture_of(array)
    if aperture.plain:
        return float((np.abs(ports.reshape(array.polarizations, -1)) ** 2).mean(axis=1).max())
    azimuths_deg, elevations_deg = (
        np.linspace(low, high, math.ceil((high - low) / _ELEMENT_STEP_DEG) + 1)
        for low, high in aperture.span_deg
    )
    cuts = (aperture.radiation(spatial_frequency(array, azimuths_deg, at)) * ports for at in elevations_deg)
    return max(float(np.linalg.eigvalsh(cut @ cut.conj().swapaxes(1, 2)).max()) for cut in cuts)


def _db(power: float) -> float:
    return 10 * math.log10(max(power, 1e-30))
