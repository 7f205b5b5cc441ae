"""Finding two beams that a meter clearly tells apart: the yardstick of every other check."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.meter.beams import scattered_beams
from beamctl.controller.link.rig import Rig, levels_dbm
from beamctl.drivers.contract.words import Words

_SETTLING_S = 0.25
_RANDOM_BEAMS, _SLOW_METER_BEAMS, _MOST_DIRECTIONS = 24, 12, 1024
_LONGEST_SURVEY_S = 60.0
_VISITS, _REPEATS = 3, 8
_SURE_SIGMAS = 7.0
_LEAST_DB, _AMPLE_DB, _MOST_DB = 2.0, 8.0, 100.0


def amplitudes(levels: np.ndarray) -> np.ndarray:
    """√mW of levels in dBm, and 0 where nothing was detected. Noise is alike at any level on this scale."""
    return np.nan_to_num(10 ** (levels / 20))


@dataclass(frozen=True)
class Contrast:
    """Two `beams`, the stronger first, and their levels, shape (2, visits, repeats); NaN if undetected."""

    beams: tuple[Words, Words]
    levels_dbm: np.ndarray

    @property
    def means(self) -> np.ndarray:
        """Each beam's mean amplitude."""
        return amplitudes(self.levels_dbm).mean(axis=(1, 2))

    @property
    def noise(self) -> float:
        """The standard deviation of one reading's amplitude, for the noisier beam."""
        return float(amplitudes(self.levels_dbm).std(axis=(1, 2), ddof=1).max())

    @property
    def difference_db(self) -> float:
        strong, weak = self.means
        return float(20 * np.log10(strong / max(weak, strong * 10 ** (-_MOST_DB / 20)))) if strong else 0.0

    @property
    def clear(self) -> bool:
        """Whether the difference is beyond what noise or drift would make."""
        visits = amplitudes(self.levels_dbm).mean(axis=2)
        error = self.noise * np.sqrt(2 / self.levels_dbm[0].size)
        significant = self.means[0] - self.means[1] > _SURE_SIGMAS * error
        return bool(significant and visits[0].min() > visits[1].max() and self.difference_db >= _LEAST_DB)

    def tolerance(self, readings: int) -> float:
        """How far the mean amplitude of so many readings of one of the beams may lie from its own mean."""
        error = self.noise * np.sqrt(1 / readings + 1 / self.levels_dbm[0].size)
        # The second term covers a stepped meter that sat on one step while its noise was measured.
        return float(4 * error + 0.12 * (self.means[0] - self.means[1]))


def visit(rig: Rig, words: Words, repeats: int) -> np.ndarray:
    """A beam's levels, after outwaiting a slow board and whatever is known of the meter."""
    rig.apply(words)
    rig.wait(_SETTLING_S)
    rig.read()
    read = rig.read if rig.cost > 1 else rig.read_raw
    return levels_dbm([read() for _ in range(repeats)])


def find_contrast(rig: Rig) -> Contrast:
    """The pair that differs most clearly, trying harder only while the difference is small."""
    found = []
    for beams, levels in _surveys(rig):
        order = np.argsort(-amplitudes(levels), kind="stable")
        found.append(_compare(rig, (beams[order[0]], beams[order[-1]])))
        contrast = found[-1]
        gap = contrast.means[0] - contrast.means[1]
        if contrast.clear and contrast.difference_db >= _AMPLE_DB and gap > 2 * contrast.tolerance(4):
            return contrast
    return max(found, key=lambda contrast: (contrast.clear, contrast.difference_db))


def _surveys(rig: Rig) -> Iterator[tuple[list[Words], np.ndarray]]:
    """Beams and their levels: a few; every direction, for a weak signal; a few slowly, for a slow bench."""
    device, wait_s = rig.device, rig.meter_response.settle_s if rig.meter_response else 0.0
    beams = [*([rig.good] if rig.good else []), *_pencils(device, np.zeros((1, 2)))]
    beams += islice(
        scattered_beams(device), _RANDOM_BEAMS if wait_s < _SETTLING_S else _SLOW_METER_BEAMS // 2
    )
    yield beams, levels_dbm([rig.measure(words) for words in beams])
    if rig.array.elements <= _MOST_DIRECTIONS and rig.array.ports * wait_s <= _LONGEST_SURVEY_S:
        pencils = device.words if isinstance(device, BeamSwitch) else _pencils(device, _directions(device))
        yield pencils, levels_dbm([rig.measure(words) for words in pencils])
    yield (
        beams[:_SLOW_METER_BEAMS],
        np.array([visit(rig, words, 1)[0] for words in beams[:_SLOW_METER_BEAMS]]),
    )


def _directions(device: Device) -> np.ndarray:
    """ψ (n, 2), a beamwidth apart."""
    aperture = device.aperture
    counts = np.where(aperture.resolves, np.ceil(2 * np.pi / aperture.beamwidth - 1e-6), 1).astype(int)
    axes = [2 * np.pi * np.fft.fftfreq(count) for count in counts]
    psi = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return (psi if aperture.plain else psi[aperture.covers(psi)])[:_MOST_DIRECTIONS]


def _pencils(device: Device | BeamSwitch, psi: np.ndarray) -> list[Words]:
    """Beams toward each ψ (n, 2), in two opposite polarizations where there are two."""
    if isinstance(device, BeamSwitch):
        return []
    slants = [[1, 1], [1, -1]] if device.aperture.components == 2 else [[1]]
    return [device.match(device.aperture.channel(each, jones)) for each in psi for jones in slants]


def _compare(rig: Rig, beams: tuple[Words, Words]) -> Contrast:
    levels = np.array([[visit(rig, words, _REPEATS) for words in beams] for _ in range(_VISITS)])
    levels = levels.swapaxes(0, 1)
    in_order = amplitudes(levels[0]).mean() >= amplitudes(levels[1]).mean()
    return Contrast(beams, levels) if in_order else Contrast(beams[::-1], levels[::-1])
