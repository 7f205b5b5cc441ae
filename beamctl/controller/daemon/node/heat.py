"""Following the array's temperature: when its calibration is to change, and what becomes of a beam then."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from beamctl.calibration.operating.model import Estimate
from beamctl.calibration.operating.point import UNKNOWN, Temperature
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.bench.opening.tuning import read_temperature
from beamctl.controller.design.device import Device
from beamctl.controller.link.track.beams import likeness
from beamctl.controller.storage.applied_calibration import AppliedCalibration
from beamctl.core.clock import Clock
from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.contract.words import Words

# The sensor is read this often while beams depend on it, and otherwise only for the status.
_FOLLOW_S, _SHOW_S = 1.0, 10.0
# In °C or in codes. A larger step between two readings may be a misread, so it waits for a second one.
_JUMP = 5.0
# A smaller step is not worth an interpolation.
_STEP = 0.2
# Beams are made again once the ports have moved by this much (RMS, relative). It costs them 0.002 dB, and
# a quarter of it leaves a null of 16 ports at −58 dB. Less would interrupt the keeper for nothing.
_NOTABLE, _NOTABLE_FOR_A_NULL = 0.02, 0.005
# A search starts again when its beams change, so it is left alone for this many times as long.
_SEARCH_TOLERANCE = 4.0
# Or once the absolute level has moved by this much, which an EIRP limit must keep in hand.
_NOTABLE_DB = 0.05
# A beam that is made again must keep this share of its field, or else its shape was not worth the loss.
_LEAST_KEPT = 0.95
# A temperature on the edge of the range is warned of no more often than this.
_WARN_AGAIN_S = 600.0


class _Intent(NamedTuple):
    """What a beam was meant to radiate, and whether it used all of `[limits]` that its own peak allowed."""

    weights: np.ndarray
    at_own_peak: bool


class HeatWatch:
    """`in_use` is the temperature that beams are made for. `stated_c` takes the place of the board's sensor.

    `warn` gets a sentence for the operator, and `publish` the fields of the status that this keeps.
    """

    def __init__(
        self,
        clock: Clock,
        calibration: AppliedCalibration | None,
        in_use: Temperature,
        stated_c: float | None,
        warn: Callable[[str], None],
        publish: Callable[..., None],
    ) -> None:
        self._clock, self._warn, self._publish = clock, warn, publish
        self._calibration, self.in_use, self._stated_c = calibration, in_use, stated_c
        self._estimate: Estimate | None = None
        self._read = self._estimated = UNKNOWN
        self._due_s = self._warned_s = -math.inf
        self._failures, self._problem = 0, ""
        self._intents: list[tuple[Words, _Intent]] = []

    def use(self, calibration: AppliedCalibration | None) -> ArrayResponse | None:
        """Follow this calibration from now on, and return it at the latest temperature."""
        self._calibration, self.in_use, self._intents = calibration, self._estimated or self.in_use, []
        self._estimate, self._due_s, self._warned_s = None, -math.inf, -math.inf
        return calibration.at(self.in_use).response if calibration else None

    def state(self, stated_c: float | None) -> None:
        self._stated_c, self._due_s = stated_c, -math.inf

    def check(self, board: Any, device: object, searching: bool, now: bool = False) -> ArrayResponse | None:
        """The response that beams are to be made with, if that is no longer the device's."""
        if not now and self._clock.now() < self._due_s:
            return None
        calibration, earlier = self._calibration, self._read
        # A cold array is louder, which a limit must allow for even if only one temperature was measured.
        limited = isinstance(device, Device) and device.limit is not None
        follows = calibration is not None and (
            calibration.follows_temperature or (limited and bool(calibration.model.scales))
        )
        temperature, fault = self._sense(board)
        self._due_s = self._clock.now() + (_FOLLOW_S if follows and self._failures < 2 else _SHOW_S)
        if not now and self._stated_c is None and (temperature.apart(earlier) or 0.0) > _JUMP:
            return None
        moved = temperature and (self._estimated.apart(temperature) or 0.0) >= _STEP
        if (
            calibration
            and not fault
            and (self._estimate is None or moved or (temperature and not self._estimated))
        ):
            self._estimate, self._estimated = calibration.at(temperature or self.in_use), temperature
        if follows and self._failures > 1:
            problem = f"The temperature cannot be read, so beams stay as they are for {self.in_use}. {fault}"
        else:
            problem = " ".join(self._estimate.cautions if self._estimate else ())
        self._report(temperature, problem)
        if not (follows and temperature and self._estimate and isinstance(device, Device)):
            return None
        if not _differs(device, self._estimate.response, _SEARCH_TOLERANCE if searching and not now else 1.0):
            return None
        self.in_use = self._estimated
        return self._estimate.response

    def remember(self, device: Device, beams: Iterable[Words | None]) -> None:
        """What these beams were meant to radiate, before `device` is replaced.

        A beam is always made again from that. From its last codes, small steps would be rounded away.
        """
        self._intents = [
            (words, self._intent(words) or _Intent(device.weights(words), device.passes_full_drive(words)))
            for words in beams
            if words is not None
        ]

    def carried(self, device: object, words: Words | None) -> Words | None:
        """The beam that now radiates what the remembered `words` did; or they, if none is better."""
        if words is None or (intent := self._intent(words)) is None or not isinstance(device, Device):
            return words
        again = partial(_made_again, words, intent.weights)
        try:
            best = device.at_own_peak(again, lambda made: made) if intent.at_own_peak else again(device)
        except InputError:
            return words
        self._intents.append((best, intent))
        return best

    def _intent(self, words: Words) -> _Intent | None:
        return next((intent for beam, intent in self._intents if beam is words), None)

    def _sense(self, board: Any) -> tuple[Temperature, str]:
        """A sensor's fault is not the link's. If the board itself has failed, the next beam will show it."""
        try:
            self._read = read_temperature(board) if self._stated_c is None else Temperature(self._stated_c)
        except HardwareError as error:
            self._failures += 1
            return UNKNOWN, str(error)
        if self._estimated and not self._read:
            self._failures += 1
            return UNKNOWN, "The board's sensor gives none."
        self._failures = 0
        return self._read, ""

    def _report(self, temperature: Temperature, problem: str) -> None:
        outside = self._estimate.outside if self._estimate and temperature else None
        self._publish(
            temperature=temperature, temperature_outside=outside, calibration_problem=problem or None
        )
        # A caution names the temperature, so its first words say whether it is a new one.
        begins, self._problem = problem[:12] != self._problem[:12], problem
        if problem and begins and not (outside and self._clock.now() < self._warned_s + _WARN_AGAIN_S):
            self._warned_s = self._clock.now() if outside else self._warned_s
            self._warn(problem)


def _made_again(words: Words, wanted: np.ndarray, device: Device) -> Words:
    """`words` as they are allowed now, or new ones if those come nearer to radiating `wanted`."""
    kept = device.protected(device.at_full_drive(words) if device.limit else words)
    anew = device.approximate(wanted)
    old, new = device.weights(kept), device.weights(anew)
    strong = abs(np.vdot(wanted, new)) >= _LEAST_KEPT * abs(np.vdot(wanted, old))
    # A fixed drive is raised only by new codes, so a much stronger beam need not be more alike.
    stronger = bool(device.limit) and _LEAST_KEPT * abs(np.vdot(wanted, new)) > abs(np.vdot(wanted, old))
    return anew if stronger or (strong and likeness(wanted, new) > likeness(wanted, old)) else kept


def _differs(device: Device, response: ArrayResponse, tolerance: float) -> bool:
    used, wired = device.response, device.array.wired
    if device.limit and not abs(_loudest_dbm(used) - _loudest_dbm(response)) <= _NOTABLE_DB:
        return True
    before, after = ((each.chains[:, None] * wired * each.ports).ravel() for each in (used, response))
    error = math.sqrt(max(1 - likeness(before, after), 0.0))
    return error > tolerance * (_NOTABLE_FOR_A_NULL if device.protection else _NOTABLE)


def _loudest_dbm(response: ArrayResponse) -> float:
    return response.level.eirp_dbm + 3 * response.level.std_db if response.level else math.nan
