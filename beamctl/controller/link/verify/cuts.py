"""The figures of one measured cut through a beam, each with the range that the bench leaves it.

Four things widen a range. Noise adds an amplitude to every reading. The meter scatters and rounds by some dB.
The step may miss the top of a lobe. And a near probe sees another pattern than a far one: since a faulty unit
need not change with distance as the prediction does, the difference counts as an error, and is not corrected.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamctl.calibration.beams.beam_set import separations_deg
from beamctl.controller.link.shape.lobes import HALF_POWER_DB, MainLobe, main_lobe, top_near
from beamctl.controller.link.verify.envelope import Envelope
from beamctl.controller.link.verify.lines import DISTANCE, METER, NOISE_FLOOR, STEP, TABLE, Figure, largest

Prediction = Callable[[np.ndarray, bool], np.ndarray]
"""The gain in dB toward directions (n, 2): as the probe would see it if true, and otherwise from far away."""

# Noise of unit RMS lowers one reading by at most the first, at 95%, and raises one of hundreds by the second.
_NOISE_HIDES, _NOISE_ADDS = 1.5, 3.0
# The floor's power is taken off a level's lower bound. Its estimate may be short by this factor in amplitude.
_FLOOR_MARGIN = 1.5
# A level is compared with the peak, which has an error of its own but is fitted to several readings.
_TWO_LEVELS = 1.5
# A peak that is less than this far above the noise has no shape to measure.
_LEAST_PEAK_DB = 10.0
# The main lobe ends at a dip this deep. A shallower one may be the meter's scatter, or a wide beam's ripple.
_PARTING_DB = 2.0
# A main lobe may be this much wider than designed before its skirt counts as a sidelobe.
_WIDER_THAN_DESIGNED = 1.1
# With no design to go by, it ends this many half-power widths from its peak. A 40 dB taper's ends at 1.45.
_WIDTHS_TO_A_NULL = 1.6
# Steps longer than this share of a sidelobe's width leave under three readings on the main lobe's top.
_COARSEST_STEP = 0.6
# A uniform beam's half-power width, as a share of a sidelobe's.
_HALF_POWER_WIDTH = 0.886
# A top that reads the same where it should have fallen by this much, beyond the meter's step, is clipped.
_CLIPPED_DB = 1.0
_SUBSTEPS, _DRAWS = 10, 40
_TINY = 1e-12

_SATURATED = "The meter is saturated at the beam's peak. Add attenuation before it."
_UNDETECTED = "No beam stands out from the noise. Check the source, the unit and the probe's polarization."
_SPAN = "The cut does not hold enough of the pattern. Widen span_deg, or the table's travel."


@dataclass(frozen=True)
class MeterQuality:
    """`noise_dbm` is the most that the floor can be, and `error_db` what one level may be off, at 95%.

    A level is the mean power of `average` readings. That smooths the floor, and does not lower it.
    Some meters report `clamp_dbm` for every weaker level, so a reading there is only an upper bound.
    """

    noise_dbm: float
    error_db: float
    step_db: float
    lowest_detected_dbm: float
    saturated: bool = False
    average: int = 1
    clamp_dbm: float = -math.inf


@dataclass(frozen=True, eq=False)
class Cut:
    """Readings (n,) toward `directions_deg` (n, 2), which rise along `axis`. NaN was not detected.

    `lobe_deg` is a sidelobe's width near boresight, if the array's size is known. Unless the beam is
    `designed`, `predict` is for another in the same direction, and serves only for the distance and the step.
    """

    axis: int
    aim_deg: tuple[float, float]
    directions_deg: np.ndarray
    levels_dbm: np.ndarray
    meter: MeterQuality
    predict: Prediction | None = None
    lobe_deg: float | None = None
    table_step_deg: float = 0.0
    designed: bool = True

    @property
    def angles_deg(self) -> np.ndarray:
        return self.directions_deg[:, self.axis]

    @cached_property
    def lobe(self) -> MainLobe:
        return main_lobe(self.angles_deg, self.levels_dbm, self._top)

    @cached_property
    def obstacle(self) -> str | None:
        """Why no figure of this cut can be trusted."""
        if not np.fmax.reduce(self.levels_dbm) > self.meter.noise_dbm + _LEAST_PEAK_DB:
            return _UNDETECTED
        if self._step_deg > _COARSEST_STEP * self._lobe_deg:
            return STEP
        return _SATURATED if self.meter.saturated or self._is_clipped() else None

    @cached_property
    def beyond_main_lobe(self) -> np.ndarray:
        outside = self._outside(self.levels_dbm, self._top, self._floor + _NOISE_ADDS * self._noise)
        if self._is_predicted:
            return outside | self._beyond_nulls(self.angles_deg, self.lobe.angle_deg)
        peak = math.radians(self.lobe.angle_deg)
        width = math.radians(self.lobe.width_deg or math.inf) * math.cos(peak)
        return outside | (
            np.abs(np.sin(np.radians(self.angles_deg)) - math.sin(peak)) > _WIDTHS_TO_A_NULL * width
        )

    @property
    def within_half_power(self) -> np.ndarray:
        return (self.levels_dbm >= self.lobe.level_db - HALF_POWER_DB) & ~self.beyond_main_lobe

    def pointing_error(self) -> Figure:
        if self.obstacle:
            return Figure.unknown(self.obstacle)
        error_deg = abs(self.lobe.angle_deg - self.aim_deg[self.axis])
        if self._top in (0, len(self.angles_deg) - 1):
            return Figure(error_deg, error_deg - self._step_deg, math.inf, _SPAN)
        return Figure.within(error_deg, self._lobe_errors("angle_deg", self.table_step_deg / 2)).size()

    def beamwidth(self) -> Figure:
        if self.obstacle or self.lobe.width_deg is None:
            return Figure.unknown(self.obstacle or _SPAN)
        return Figure.within(self.lobe.width_deg, self._lobe_errors("width_deg", self.table_step_deg / 2))

    def peak_errors_db(self) -> dict[str, float]:
        """Those of the peak's level. Averaging takes out the meter's scatter, but not all of its step."""
        errors = self._lobe_errors("level_db", 0.0)
        return errors | {METER: errors[METER] + self.meter.step_db / 2}

    def sidelobe_suppression(self) -> Figure:
        if self.obstacle or not (outside := self.beyond_main_lobe).any():
            return Figure.unknown(self.obstacle or _SPAN)
        near, far = (self._predicted_sidelobe(as_probed) for as_probed in (True, False))
        levels_dbm, detected = np.where(outside, self._bounded_dbm, -np.inf), np.isfinite(self.levels_dbm)
        return self._highest(levels_dbm, detected, 0.0, abs(near - far), self._scallop).negated()

    def excess_over(self, envelope: Envelope, peak_dbi: Figure | None) -> Figure:
        """How far the pattern rises above the mask. `peak_dbi` is needed for a mask in dBi."""
        directions_deg = self._fine_deg
        mask_db = envelope.at(separations_deg(directions_deg, np.array([self.aim_deg]))[:, 0])
        peak = peak_dbi if peak_dbi and envelope.unit == "dBi" else Figure(0.0, 0.0, 0.0)
        masked = np.isfinite(mask_db)
        if envelope.unit == "dB":
            # A mask that starts at 0 dB holds the peak against itself there, which no error can fail.
            beyond = np.interp(directions_deg[:, self.axis], self.angles_deg, self.beyond_main_lobe)
            masked &= (mask_db < 0) | (beyond > 0)
        if self.obstacle or peak.value is None or not masked.any():
            return Figure.unknown(self.obstacle or (peak.cause if peak.value is None else _SPAN))
        # A corner of the mask may lie between two stops, on the skirt of the main lobe.
        amplitudes = np.interp(directions_deg[:, self.axis], self.angles_deg, _amplitude(self._bounded_dbm))
        near, far = (self._predicted(directions_deg, as_probed)[masked] for as_probed in (True, False))
        detected = np.interp(directions_deg[:, self.axis], self.angles_deg, np.isfinite(self.levels_dbm)) == 1
        excess = self._highest(
            _db(amplitudes[masked]),
            detected[masked],
            mask_db[masked] - peak.value,
            np.abs(near - far),
            self._scallop,
        )
        level_error_db = peak.high - peak.value
        cause = peak.cause if 2 * level_error_db > excess.high - excess.low else excess.cause
        return Figure(excess.value, excess.low - level_error_db, excess.high + level_error_db, cause)

    def null_depth(self, wanted_deg: np.ndarray, reached_deg: np.ndarray, level_dbm: float) -> Figure:
        """`level_dbm` was read toward `reached_deg` (2,), which is as near as the table came."""
        if self.obstacle:
            return Figure.unknown(self.obstacle)
        near, far = (self._predicted(np.array([wanted_deg, reached_deg]), each) for each in (True, False))
        detected = not math.isnan(level_dbm)
        level_dbm = level_dbm if detected else self.meter.lowest_detected_dbm
        aside = abs(far[1] - far[0]) / max(_amplitude(level_dbm - self.lobe.level_db), _TINY)
        return self._highest(
            np.array([level_dbm]), detected, 0.0, abs(near[1] - far[1]), 1 + aside, 1 - aside
        ).negated()

    def cross_polar_suppression(self, cross_dbm: np.ndarray) -> Figure:
        """`cross_dbm` (n,) is NaN where nothing was detected, and -inf where the table did not stop."""
        if self.obstacle or not (within := self.within_half_power).any():
            return Figure.unknown(self.obstacle or _UNDETECTED)
        if np.isneginf(cross_dbm[within]).any():
            return Figure.unknown(
                "The beam is not where its cross-polar level was measured. Mend its pointing."
            )
        levels_dbm = np.nan_to_num(cross_dbm[within], nan=self.meter.lowest_detected_dbm)
        return self._highest(levels_dbm, np.isfinite(cross_dbm[within]), 0.0, 0.0, 1.0).negated()

    def _highest(
        self,
        levels_dbm: np.ndarray,
        detected: np.ndarray | bool,
        mask_db: np.ndarray | float,
        distance: np.ndarray | float,
        missed: float,
        overshot: float = 1.0,
    ) -> Figure:
        """The highest of these levels over the peak and a mask, in dB. One not `detected` is an upper bound.

        `distance` is an error in amplitude, as a share of the peak's. The step may have `missed` a top that
        is higher by that factor, or have `overshot` a lower level.
        """
        shares, mask = _amplitude(levels_dbm - self.lobe.level_db), _amplitude(mask_db)
        noise, floor = np.array([self._noise, self._floor]) / _amplitude(self.lobe.level_db)
        meter = _amplitude(_TWO_LEVELS * self.meter.error_db)
        high = (shares * meter * missed + _NOISE_HIDES * noise + distance) / mask
        clamp = float(_amplitude(self.meter.clamp_dbm - self.lobe.level_db))
        least = _less_power(
            detected * shares / meter * overshot - _NOISE_ADDS * noise, max(_FLOOR_MARGIN * floor, clamp)
        )
        low = (least - distance) / mask
        worst = int(high.argmax())
        errors = {
            NOISE_FLOOR: _NOISE_HIDES * noise + (shares - detected * _less_power(shares, floor))[worst],
            METER: shares[worst] * (meter - 1),
            STEP: shares[worst] * (missed - 1),
            DISTANCE: np.broadcast_to(distance, shares.shape)[worst],
        }
        lowest_db = float(_db(low.max())) if low.max() > 0 else -math.inf
        return Figure(float(_db((shares / mask).max())), lowest_db, float(_db(high.max())), largest(errors))

    @property
    def _noise(self) -> float:
        """What the noise adds at random to a level's amplitude."""
        return float(_amplitude(self.meter.noise_dbm)) / math.sqrt(self.meter.average)

    @property
    def _floor(self) -> float:
        """The rest of the noise, which averaging has turned into a steady power under every level."""
        return self._noise * math.sqrt(self.meter.average - 1)

    @property
    def _is_predicted(self) -> bool:
        return self.designed and self.predict is not None and bool(np.isfinite(self._fine_db[0]).any())

    @property
    def _step_deg(self) -> float:
        return float(np.diff(self.angles_deg).max())

    @property
    def _lobe_deg(self) -> float:
        width_deg = (self.lobe.width_deg or 0) * math.cos(math.radians(self.lobe.angle_deg))
        return self.lobe_deg or width_deg / _HALF_POWER_WIDTH

    @property
    def _scallop(self) -> float:
        """A sidelobe is half a cycle of a cosine, whose top may lie midway between two stops."""
        return 1 / math.cos(math.pi / 2 * self._step_deg / self._lobe_deg)

    @cached_property
    def _bounded_dbm(self) -> np.ndarray:
        """Where nothing was detected, the most that it can be. A lone gap may be a dropout on a lobe."""
        padded = np.pad(self.levels_dbm, 1, constant_values=np.nan)
        beside = np.fmax(np.maximum(padded[:-2], padded[2:]), self.meter.lowest_detected_dbm)
        return np.where(np.isnan(self.levels_dbm), beside, self.levels_dbm)

    @cached_property
    def _fine_deg(self) -> np.ndarray:
        stops = np.arange(len(self.angles_deg))
        between = np.linspace(0, stops[-1], _SUBSTEPS * stops[-1] + 1)
        return np.stack([np.interp(between, stops, angles) for angles in self.directions_deg.T], axis=1)

    @cached_property
    def _top(self) -> int:
        """The highest reading. Only where a grating lobe is expected does the aim choose among equals."""
        has_second_lobe = self._predicted_sidelobe(False) > float(_amplitude(-2 * HALF_POWER_DB))
        top = self._top_of(self.directions_deg, self.levels_dbm, has_second_lobe)
        # A meter's steps flatten the top of a lobe, and its middle is nearer the peak than its first end.
        flat = np.cumprod(self.levels_dbm[top:] == self.levels_dbm[top]).sum()
        return top + int(max(flat - 1, 0)) // 2

    def _top_of(self, directions_deg: np.ndarray, levels_db: np.ndarray, by_aim: bool = True) -> int:
        return top_near(directions_deg[None], levels_db[None], self.aim_deg if by_aim else None)[1]

    def _predicted(self, directions_deg: np.ndarray, as_probed: bool) -> np.ndarray:
        """Amplitudes as shares of the predicted peak's; 0 where there is no prediction."""
        if self.predict is None:
            return np.zeros(len(directions_deg))
        peak_db = np.fmax.reduce(self._fine_db[as_probed])
        return np.nan_to_num(_amplitude(self.predict(directions_deg, as_probed) - peak_db))

    @cached_property
    def _fine_db(self) -> list[np.ndarray]:
        """The prediction from far away, and as probed. Where patterns end it is NaN."""
        assert self.predict is not None
        return [self.predict(self._fine_deg, as_probed) for as_probed in (False, True)]

    def _predicted_sidelobe(self, as_probed: bool) -> float:
        if self.predict is None or np.isnan(levels_db := self._fine_db[as_probed]).all():
            return 0.0
        top = self._top_of(self._fine_deg, levels_db)
        angles_deg = self._fine_deg[:, self.axis]
        outside = self._outside(levels_db, top, 0.0) | self._beyond_nulls(angles_deg, angles_deg[top])
        return float(_amplitude(np.fmax.reduce(levels_db[outside], initial=-np.inf) - levels_db[top]))

    def _beyond_nulls(self, angles_deg: np.ndarray, peak_deg: float) -> np.ndarray:
        """Which angles are further from a peak than the designed beam's first nulls.

        A fault or a near probe can fill those in, and a sidelobe is then a shoulder with no dip before it.
        """
        if self.predict is None or np.isnan(far_db := self._fine_db[0]).all():
            return np.zeros(len(angles_deg), bool)
        top, sines = self._top_of(self._fine_deg, far_db), np.sin(np.radians(self._fine_deg[:, self.axis]))
        nulls = (sines - sines[top])[self._outside(far_db, top, 0.0)]
        away = (np.sin(np.radians(angles_deg)) - math.sin(math.radians(peak_deg))) / _WIDER_THAN_DESIGNED
        return (away < nulls[nulls < 0].max(initial=-np.inf)) | (away > nulls[nulls > 0].min(initial=np.inf))

    def _outside(self, levels_db: np.ndarray, top: int, noise: float) -> np.ndarray:
        """Which samples lie beyond the main lobe, which ends at a dip or at the amplitude `noise`."""
        outside = np.zeros(len(levels_db), bool)
        parting_db = max(_PARTING_DB, 2 * self.meter.error_db * bool(noise))
        for side, marks in ((levels_db[top:], outside[top:]), (levels_db[top::-1], outside[top::-1])):
            # One undetected reading between two detected ones may be a dropout on the lobe itself.
            undetected = np.isnan(side) & np.isnan(np.r_[side[1:], np.nan])
            lost = undetected | (_amplitude(side) <= noise)
            ends = np.flatnonzero(lost | (side > np.fmin.accumulate(side) + parting_db))
            if len(ends):
                marks[ends[0] if lost[ends[0]] else np.nanargmin(side[: ends[0]]) :] = True
        return outside

    def _lobe_errors(self, name: str, table_deg: float) -> dict[str, float]:
        """What each cause may add to one figure of the main lobe."""

        def figure(angles_deg: np.ndarray, levels_db: np.ndarray, top: int) -> float:
            found = (
                getattr(main_lobe(angles_deg, levels_db, top), name) if np.isfinite(levels_db[top]) else None
            )
            return math.inf if found is None else float(found)

        def apart(one: float, other: float) -> float:
            return 0.0 if one == other else abs(one - other)

        rng, value, shape = np.random.default_rng(0), getattr(self.lobe, name), (_DRAWS, len(self.angles_deg))
        noise = self._noise * rng.normal(size=shape) / math.sqrt(2)
        disturbed = {
            METER: self.levels_dbm + self.meter.error_db / 2 * rng.normal(size=shape),
            NOISE_FLOOR: _db(np.hypot(_amplitude(self.levels_dbm) + noise, self._floor)),
        }
        errors = {TABLE: table_deg, STEP: 0.0, DISTANCE: 0.0}
        for cause, draws in disturbed.items():
            if name == "angle_deg":
                # The highest reading only sets how many are fitted, and its own error is in it already.
                draws[:, self._top] = self.levels_dbm[self._top]
            misses = sorted(apart(figure(self.angles_deg, levels, self._top), value) for levels in draws)
            errors[cause] = misses[-2]
        if self.predict is not None and np.isfinite(self._fine_db[0]).any():
            fine_deg, stops = self._fine_deg, slice(None, None, _SUBSTEPS)
            far, near, stepped = (
                figure(where[:, self.axis], levels_db, self._top_of(where, levels_db))
                for where, levels_db in (
                    *((fine_deg, levels_db) for levels_db in self._fine_db),
                    (fine_deg[stops], self._fine_db[1][stops]),
                )
            )
            errors[STEP] += apart(stepped, near)
            errors[DISTANCE] = apart(near, far)
        return errors

    def _is_clipped(self) -> bool:
        flat = (self.levels_dbm == self.levels_dbm[self._top]) & ~self.beyond_main_lobe
        flat_deg = np.ptp(self.angles_deg[flat]) if flat.any() else 0.0
        width_deg = self.lobe.width_deg
        if self._is_predicted:
            top = self._top_of(self._fine_deg, self._fine_db[1])
            width_deg = main_lobe(self._fine_deg[:, self.axis], self._fine_db[1], top).width_deg
        # A lobe falls with the square of the angle from its peak.
        return width_deg is not None and (
            HALF_POWER_DB * (flat_deg / width_deg) ** 2 > self.meter.step_db + _CLIPPED_DB
        )


def _amplitude(level_db: np.ndarray | float) -> np.ndarray:
    return 10 ** (np.asarray(level_db) / 20)


def _less_power(amplitude: np.ndarray, other: float) -> np.ndarray:
    """What is left of an amplitude without another's power."""
    return np.sqrt(np.maximum(np.maximum(amplitude, 0) ** 2 - other**2, 0))


def _db(amplitude: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(amplitude, _TINY))
