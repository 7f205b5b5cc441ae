"""The readings of a verification, sorted by what they are for, and what they show of the meter itself."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.meter.beams import dimmed
from beamctl.controller.link.rig import levels_dbm
from beamctl.controller.link.survey.tour import Stop
from beamctl.controller.link.verify.cuts import MeterQuality
from beamctl.controller.link.verify.route import DETUNED, Direction, PlannedReading, Task
from beamctl.drivers.contract.words import Words

# Student's t at 95%, for the few repeats of a beam.
_COVERAGE = 2.4
# The amplitude of noise alone scatters by this share of its RMS. With a signal it scatters by more.
_RAYLEIGH_SCATTER = 0.46
# A lowest level that is read this often is the meter's floor.
_FLOOR_COUNT = 5
# Where the noise itself is not detected, it is taken to be so far below the lowest level that is.
_UNDER_THE_FLOOR_DB = 9.0
_FEWEST_BITS_TO_DETUNE = 3
# With a scatter of this many steps, the mean of many readings is within a hundredth of a step of the truth.
_DITHERING_STEPS = 0.6
# A detuned beam that falls short of its drop by this much, beyond the meter's error, shows a ceiling.
_COMPRESSED_DB = 0.5
# Readings are averaged until a peak scatters by this much, and the noise's own scatter is this far below it.
# More would take time and decide little more.
_WANTED_SCATTER_DB, _WANTED_RANGE_DB = 0.075, 48.0
# Unless the specification asks for more, a level takes no more readings than this, and no longer.
_MOST_AVERAGED, _LONGEST_LEVEL_S = 16, 0.5


def average_for(peak_dbm: np.ndarray, quiet_dbm: np.ndarray, reading_s: float) -> int:
    """How many readings each level is worth, given some of a beam's peak and of the noise, and one's time."""
    if not len(detected := _detected(peak_dbm)):
        return 1
    # A level that only flips between two of the meter's steps says nothing of its scatter.
    wanted = math.ceil(detected.var(ddof=1) / _WANTED_SCATTER_DB**2) if len(np.unique(detected)) > 2 else 1
    if not np.isnan(quiet_dbm).any():
        short_db = _noise_dbm(quiet_dbm, -math.inf) + _WANTED_RANGE_DB - detected.mean()
        wanted = max(wanted, round(10 ** (short_db / 10)))
    return max(1, min(wanted, _MOST_AVERAGED, int(_LONGEST_LEVEL_S / max(reading_s, 1e-6))))


def mean_dbm(levels: Iterable[float]) -> float:
    """The mean power of those that were detected, or NaN."""
    detected = _detected(levels)
    if not len(detected):
        return math.nan
    return float(detected[0] + 10 * np.log10(np.mean(10 ** ((detected - detected[0]) / 10))))


def beam_for(take: PlannedReading, device: Device | BeamSwitch, words: Words, toward_deg: Direction) -> Words:
    """What to play for one reading of the beam `words`."""
    if take.purpose in DETUNED:
        return _detuned_pair(device, words)[take.purpose == DETUNED[1]]
    return _quiet_beam(device, words, toward_deg) if take.purpose == "quiet" else words


def _detuned_pair(device: Device | BeamSwitch, words: Words) -> list[Words]:
    """The beam about 6 dB weaker, or else itself. Only phases change, so no amplifier's compression does.

    Alternate ports lead in one beam and lag in the other, so the ports' own errors cancel in their mean.
    """
    if isinstance(device, BeamSwitch) or device.array.phase_bits < _FEWEST_BITS_TO_DETUNE:
        return [words, words]
    codes, wired = 2**device.array.phase_bits, device.array.wired
    steps = round(codes / 6) * _alternate_signs(device.weights(words))
    pair = [replace(words, phase=(words.phase + way * steps) % codes * wired) for way in (1, -1)]
    return pair if all(map(device.obeys, pair)) else [words, words]


def _alternate_signs(weights: np.ndarray) -> np.ndarray:
    """Taken in order of strength, alternate ports share the power evenly."""
    return (-1) ** np.argsort(np.argsort(np.abs(weights)))


def _quiet_beam(device: Device | BeamSwitch, words: Words, toward_deg: Direction) -> Words:
    """The beam that sends least toward the probe while `words` point at it: with no drive, if that can be."""
    if isinstance(device, BeamSwitch):
        apart_deg = np.linalg.norm(device.beams.aims_deg - toward_deg, axis=1)
        return device.words[int(np.nan_to_num(apart_deg, nan=-1).argmax())]
    if dimmed(device, words):
        return replace(words, digital=0 * words.digital)
    weights = device.weights(words)
    cancelled = device.approximate(weights * _alternate_signs(weights))
    most_loss = (2**device.array.attenuator_bits - 1) * device.array.wired
    weakest = Words(cancelled.phase, most_loss, cancelled.enabled, cancelled.digital)
    return weakest if device.obeys(weakest) else cancelled


class Readings:
    """NaN stands for a reading at which nothing was detected. Each level was read `average` times."""

    def __init__(self, stops: Iterable[tuple[Direction, list[PlannedReading], Stop]], average: int) -> None:
        self._average = average
        self._levels: dict[tuple[PlannedReading, Direction], list[float]] = defaultdict(list)
        self._reached: dict[tuple[PlannedReading, Direction], Direction] = {}
        self._at_point: dict[int, list[float]] = defaultdict(list)
        self._quiet: dict[int, list[float]] = defaultdict(list)
        for direction, takes, stop in stops:
            for take, level_dbm in zip(takes, levels_dbm(stop.readings).tolist(), strict=True):
                self._levels[take, direction].append(level_dbm)
                self._reached[take, direction] = stop.direction_deg
                (self._quiet if take.purpose == "quiet" else self._at_point)[take.point].append(level_dbm)

    def along(self, task: Task, stops: Iterable[Direction]) -> tuple[np.ndarray, np.ndarray]:
        """The directions that the table reported (n, 2), and the beam's level toward each."""
        keys = [(PlannedReading(task.point, task.beam, "level"), stop) for stop in stops]
        return np.array([self._reached[key] for key in keys]), np.array(
            [mean_dbm(self._levels[key]) for key in keys]
        )

    def crossed_dbm(self, task: Task, stops: Iterable[Direction]) -> np.ndarray:
        """-inf where it was not read."""
        take = PlannedReading(task.point, task.beam, "cross")
        found = (self._levels.get((take, stop)) for stop in stops)
        return np.array([mean_dbm(levels) if levels else -math.inf for levels in found])

    def meter(self, task: Task, device: Device | BeamSwitch, words: Words, drift_db: float) -> MeterQuality:
        """`drift_db` is how far the level was seen to move during an interruption."""
        detected = _detected([*self._at_point[task.point], *self._quiet[task.point]])
        if not len(detected):
            return MeterQuality(math.inf, 0.0, 0.0, math.inf)
        gaps_db = np.diff(np.unique(detected.round(6)))
        # A floor or a ceiling may lie between the meter's steps, so the smallest gap need not be one.
        step_db, lowest_dbm = (
            float(np.quantile(gaps_db, 0.25)) if len(gaps_db) else 0.0,
            float(detected.min()),
        )
        repeats = _detected(self._levels[PlannedReading(task.point, task.beam, "repeat"), task.top_deg])
        noise_dbm = _noise_dbm(np.array(self._quiet[task.point]), lowest_dbm)
        clamp_dbm = lowest_dbm if Counter(detected.tolist())[lowest_dbm] >= _FLOOR_COUNT else -math.inf
        noise_dbm = max(noise_dbm, clamp_dbm - _UNDER_THE_FLOOR_DB)
        error_db, compressed_db = _error_db(repeats, step_db, self._average) + drift_db, 0.0
        # Only the highest levels of the run can be at a ceiling.
        if len(repeats) and repeats.max() > detected.max() - _error_db(repeats, step_db, 1) - _COMPRESSED_DB:
            compressed_db = self._drop_missed_db(task, device, words, float(repeats.mean()), noise_dbm)
        saturated = compressed_db > _COMPRESSED_DB + error_db
        return MeterQuality(
            noise_dbm, max(error_db, compressed_db), step_db, lowest_dbm, saturated, self._average, clamp_dbm
        )

    def _drop_missed_db(
        self, task: Task, device: Device | BeamSwitch, words: Words, top_dbm: float, noise_dbm: float
    ) -> float:
        """How much less than they should the detuned beams fell, with what the noise adds taken out."""
        takes = (PlannedReading(task.point, task.beam, purpose) for purpose in DETUNED)
        detuned_dbm = _detected([level for take in takes for level in self._levels[take, task.top_deg]])
        if isinstance(device, BeamSwitch) or not len(detuned_dbm):
            return 0.0
        weights = device.weights(words)
        kept = [abs(np.vdot(weights, device.weights(each))) for each in _detuned_pair(device, words)]
        expected = 10 ** (top_dbm / 20) * np.mean(kept) / np.vdot(weights, weights).real
        return float(
            20 * np.log10(np.mean(10 ** (detuned_dbm / 20)) / (expected + 10 ** (noise_dbm / 20) / 2))
        )


def _error_db(repeats_dbm: np.ndarray, step_db: float, average: int) -> float:
    """What a level of so many readings may be off by, at 95%."""
    scatter_db = float(repeats_dbm.std(ddof=1)) if len(repeats_dbm) > 1 else 0.0
    if len(np.unique(repeats_dbm)) == 2 and np.ptp(repeats_dbm) < 1.5 * step_db:
        # The level lies on the edge between two steps, and any more scatter would have reached a third.
        scatter_db = min(scatter_db, step_db / 4)
    # Scatter that spans the steps lets them average out too.
    rounding_db = step_db / 2 / (math.sqrt(average) if scatter_db > _DITHERING_STEPS * step_db else 1)
    return _COVERAGE * scatter_db / math.sqrt(average) + rounding_db


def _detected(levels: Iterable[float]) -> np.ndarray:
    return np.array([level for level in levels if not math.isnan(level)])


def _noise_dbm(quiet_dbm: np.ndarray, lowest_dbm: float) -> float:
    """What is left of the beam adds to the quiet readings' power, but hardly to their scatter."""
    if (undetected := np.isnan(quiet_dbm)).mean() > 0.5:
        return lowest_dbm - _UNDER_THE_FLOOR_DB * undetected.all()
    amplitudes = 10 ** (quiet_dbm[~undetected] / 20)
    noise = min(math.sqrt(np.mean(amplitudes**2)), amplitudes.std(ddof=1) / _RAYLEIGH_SCATTER)
    return 20 * math.log10(max(noise, 1e-6 * amplitudes.max()))
