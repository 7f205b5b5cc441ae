"""Finding two beams that a meter clearly tells apart: the yardstick of every other check."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.aperture.geometry import polarize, steering
from beamctl.controller.design.device import Device
from beamctl.controller.link.rig import Rig, levels_dbm
from beamctl.core.clock import Clock
from beamctl.drivers.contract.words import Words

LONGEST_SETTLING_S = 0.25

_RANDOM_BEAMS, _PATIENT_BEAMS, _MOST_DIRECTIONS = 24, 12, 1024
_VISITS, _REPEATS = 3, 8
_SURE_SIGMAS = 7.0
_LEAST_DB, _AMPLE_DB, _MOST_DB = 2.0, 8.0, 100.0


def amplitudes(levels: np.ndarray) -> np.ndarray:
    """√mW of levels in dBm, and 0 where nothing was heard. Noise is alike at any level on this scale."""
    return np.nan_to_num(10 ** (levels / 20))


@dataclass(frozen=True)
class Contrast:
    """Two `beams`, the stronger first, and their levels, shape (2, visits, repeats); NaN if unheard."""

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


def read_levels(rig: Rig, count: int) -> np.ndarray:
    return levels_dbm([rig.read() for _ in range(count)])


def settle(rig: Rig, clock: Clock, words: Words) -> None:
    """Apply a beam and outwait a slow board, and a meter that answers one reading late."""
    rig.apply(words)
    clock.sleep(LONGEST_SETTLING_S)
    rig.read()


def find_contrast(rig: Rig, clock: Clock) -> Contrast:
    """The pair that differs most clearly, trying harder only while the difference is small."""
    found = []
    for beams, levels in _surveys(rig, clock):
        order = np.argsort(-amplitudes(levels), kind="stable")
        found.append(_compare(rig, clock, (beams[order[0]], beams[order[-1]])))
        contrast = found[-1]
        gap = contrast.means[0] - contrast.means[1]
        if contrast.clear and contrast.difference_db >= _AMPLE_DB and gap > 2 * contrast.tolerance(4):
            return contrast
    return max(found, key=lambda contrast: (contrast.clear, contrast.difference_db))


def _surveys(rig: Rig, clock: Clock) -> Iterator[tuple[list[Words], np.ndarray]]:
    """Beams and their levels: a few; every direction, for a weak signal; a few slowly, for a slow bench."""
    device, rng = rig.device, np.random.default_rng(0)
    beams = [*([rig.good] if rig.good else []), *_pencils(device, np.zeros((1, 2)))]
    beams += [device.match(np.exp(2j * np.pi * rng.random(rig.array.ports))) for _ in range(_RANDOM_BEAMS)]
    yield beams, levels_dbm([rig.measure(words) for words in beams])
    if rig.array.elements <= _MOST_DIRECTIONS:
        axes = (2 * np.pi * np.fft.fftfreq(count) for count in (rig.array.columns, rig.array.rows))
        pencils = _pencils(device, np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
        yield pencils, levels_dbm([rig.measure(words) for words in pencils])
    yield (
        beams[:_PATIENT_BEAMS],
        np.array([_visit(rig, clock, words, 1)[0] for words in beams[:_PATIENT_BEAMS]]),
    )


def _pencils(device: Device, psi: np.ndarray) -> list[Words]:
    """Beams toward each ψ (n, 2), in two opposite polarizations where there are two."""
    slants = [[1, 1], [1, -1]] if device.array.polarizations == 2 else [[1]]
    return [device.match(polarize(shape, jones)) for shape in steering(device.array, psi) for jones in slants]


def _visit(rig: Rig, clock: Clock, words: Words, repeats: int) -> np.ndarray:
    settle(rig, clock, words)
    return read_levels(rig, repeats)


def _compare(rig: Rig, clock: Clock, beams: tuple[Words, Words]) -> Contrast:
    levels = np.array([[_visit(rig, clock, words, _REPEATS) for words in beams] for _ in range(_VISITS)])
    levels = levels.swapaxes(0, 1)
    in_order = amplitudes(levels[0]).mean() >= amplitudes(levels[1]).mean()
    return Contrast(beams, levels) if in_order else Contrast(beams[::-1], levels[::-1])
