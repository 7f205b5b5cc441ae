"""Playing every codeword, in polarizations that leave the peer nowhere to hide."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.calibration.amplitudes import Amplitudes
from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.presence import stands_out
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words

# An orthogonal pair, so one of them is within 3 dB of the best; and any wiring can make both.
_SLANTS = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
_FEWEST_TO_JUDGE = 16
_LIKENESS_SIGMAS = 2.6  # Noise exceeds it in 1 sweep of 200.
_NOISE_NOTE = "No beam stands out further than noise alone could. `beamctl align` tests for a peer."


@dataclass(frozen=True, eq=False)
class Sweep:
    """`readings_dbm` has shape (polarizations, codewords): +45° then -45° slant. NaN is nothing detected.

    Codewords that have their own polarization are read once each, so the shape is then (1, codewords).
    """

    codebook: Codebook
    readings_dbm: np.ndarray

    @property
    def levels_dbm(self) -> np.ndarray:
        """Each codeword's level in its best polarization, which is the sum of its slants' powers."""
        power = np.nansum(10 ** (self.readings_dbm / 10), axis=0)
        return 10 * np.log10(np.where(power > 0, power, np.nan))

    @property
    def best(self) -> int | None:
        """The strongest codeword, or None if nothing was detected."""
        return None if np.isnan(self.readings_dbm).all() else int(np.nanargmax(self.levels_dbm))

    @property
    def shows_a_peer(self) -> bool:
        """Whether one beam stands out, or else, as on a small array, beams side by side read alike.

        A few readings cannot be judged, and are believed unless they are all the same.
        """
        levels = np.nan_to_num(self.readings_dbm, nan=-np.inf)
        if levels.size < _FEWEST_TO_JUDGE:
            return self.best is not None and (levels.size == 1 or levels.min() < levels.max())
        ordered = np.sort(levels, axis=None)
        ranks = sum(np.searchsorted(ordered, levels, side) for side in ("left", "right")) - levels.size
        if self.codebook.co_phased:
            ranks = np.reshape(ranks, (len(self.codebook.regions), -1)).T
        ranks = np.reshape(ranks, (-1, *self.codebook.regions.shape)) / (np.std(ranks) + 1e-9)
        products = np.concatenate(
            [(r[1:] * r[:-1]).ravel() for r in (ranks.swapaxes(0, k) for k in range(3))]
        )
        return stands_out(self.readings_dbm) or products.sum() > _LIKENESS_SIGMAS * np.sqrt(len(products))

    @property
    def saturated(self) -> bool:
        return self.best is not None and bool(Amplitudes.of(self.readings_dbm.ravel()).saturated.any())


SATURATION_NOTE = (
    "Several beams read the same highest level, so the meter may be saturated. Attenuate its input."
)


def sweep_length(codebook: Codebook) -> int:
    """How many readings a sweep takes."""
    return len(codebook) * (1 if codebook.co_phased else codebook.array.polarizations)


def sweep_beams(device: Device, codebook: Codebook) -> list[Words]:
    if codebook.co_phased:
        return codebook.codewords(device)
    slants = _SLANTS[: device.array.polarizations]
    return [words for jones in slants for words in codebook.beams(device, jones)]


def sweep(rig: Rig, codebook: Codebook) -> Sweep:
    """Read every codeword. The rig's good beam stays what it was."""
    return sweep_of(codebook, rig.sweep(sweep_beams(phased_array_of(rig.device), codebook)))


def sweep_of(codebook: Codebook, readings: Sequence[Reading]) -> Sweep:
    """The sweep with which these readings begin."""
    length = sweep_length(codebook)
    if len(readings) < length:
        raise InputError(
            f"There are {len(readings)} readings, and a sweep of this codebook has {length}. Sweep again."
        )
    return Sweep(codebook, levels_dbm(readings[:length]).reshape(-1, len(codebook)))


def sweep_json(result: Sweep, confirmed: bool = False) -> dict[str, Any]:
    """Beam `across * regions[1] + down` is counted from the lowest azimuth and elevation, except in NR.

    No beam is named the best on what may be noise, unless further readings have `confirmed` a peer.
    """
    codebook, is_peer = result.codebook, confirmed or result.shows_a_peer
    directions = direction_deg(codebook.array, codebook.centres).tolist()
    beams = [
        {
            "azimuth_deg": azimuth_deg,
            "elevation_deg": elevation_deg,
            "level_dbm": _plain(level_dbm),
            "readings_dbm": [_plain(reading) for reading in readings],
        }
        for (azimuth_deg, elevation_deg), level_dbm, readings in zip(
            directions, result.levels_dbm, result.readings_dbm.T, strict=True
        )
    ]
    return {
        "codebook": codebook.settings.method,
        "regions": list(codebook.regions.shape),
        "beams": beams,
        "best": result.best if is_peer else None,
        "readings": result.readings_dbm.size,
        "notes": _notes(result, is_peer),
    }


def _plain(level_dbm: float) -> float | None:
    return None if np.isnan(level_dbm) else round(float(level_dbm), 3)


def _notes(result: Sweep, is_peer: bool) -> list[str]:
    if result.best is None:
        return ["The meter heard nothing on any beam. Check that the peer is on and within the sector."]
    if result.saturated:
        return [SATURATION_NOTE]
    return [] if is_peer else [_NOISE_NOTE]
