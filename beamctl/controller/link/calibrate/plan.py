"""Which beams a calibration plays. They follow from the device, the budget and the readings so far."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Literal

import numpy as np

from beamctl.calibration.ports.patterns import Patterns
from beamctl.controller.design.device import Device
from beamctl.controller.link.rig import Reading, levels_dbm
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_READINGS
from beamctl.drivers.contract.words import Words, fixed_digital, ideal_states

Method = Literal["patterns", "rev"]

_USUAL_A_PORT, _FEWEST_A_PORT, _FEWEST_A_PORT_LINEAR = 6, 3, 1.5
_FEWEST_REV_STEPS = 3
# Readings kept out of the fit, to validate it. Fewer validate nothing, and more would only starve the fit.
_FEWEST_HELD_OUT = 6
_MOST_HELD_OUT = 256
_FEWEST_A_CHAIN = 3
_ROOMY_PORTS = 32
# The codes are exercised once the budget has this many readings beyond the usual, for each port and in all.
_FEWEST_CODED_A_PORT, _FEWEST_CODED = 2, 96
# The budget that is suggested for learning the codes.
_AMPLE_A_PORT = 12


class Plan:
    """Four stages, each a slice of the readings.

    `trials` finds a way to feed the ports that is loud: where chains share ports, one may be weak or
    several may cancel. `fitted` and `held_out` then drive all ports that way, and `mixes` has each chain
    carry a different loud pattern, to compare the chains. With one chain a port, those two are empty.

    With readings to spare the plan is `coded`: its later patterns exercise the attenuators and the phase
    table. `may_code` is false for the plans of releases 1.0 and 1.1, which never did. `ample` is a budget
    that would make it so, or None if none would.
    """

    def __init__(
        self,
        device: Device,
        method: Method,
        coherent: bool,
        readings: int | None = None,
        may_code: bool = True,
    ) -> None:
        self.device, self.method, self.coherent = device, method, coherent
        array, states = device.array, device.response.states
        self._array, self._wired = array, array.wired
        self._shared = array.wiring == "fully-connected" and array.rf_chains > 1
        if array.ports < 2:
            raise InputError("An array of one port has nothing to calibrate. Check [array].")
        self._feeds = self._candidate_feeds()
        # A second pattern guards against the first falling in a null, where the array is large enough to pay.
        self._trial_patterns = (len(self._feeds) > 1) * (1 + (array.ports >= _ROOMY_PORTS))
        trials = self._trial_patterns * len(self._feeds)
        mixes = _FEWEST_A_CHAIN * array.rf_chains if self._shared else 0
        linear = coherent and method != "rev"
        self.total, fewest, usual = _budget(readings, array.ports, linear, trials + _FEWEST_HELD_OUT + mixes)
        total = self.total
        held_out = _FEWEST_HELD_OUT + min((total - fewest) // 9, _MOST_HELD_OUT - _FEWEST_HELD_OUT)
        if self._shared:
            mixes += min((total - fewest) // 3, max(5 * array.rf_chains, total // 25))
        fitted = total - trials - held_out - mixes
        if method == "rev":
            self.rev_codes = self._rev_codes(fitted // array.ports)
            fitted = len(self.rev_codes) * array.ports
        self.trials, self.fitted = slice(0, trials), slice(trials, trials + fitted)
        self.held_out, self.mixes = slice(trials + fitted, total - mixes), slice(total - mixes, total)
        self.patterned = slice((self.held_out if method == "rev" else self.fitted).start, self.held_out.stop)
        runs = 1 if self._shared or device.fixed_drive else array.rf_chains
        # From levels, 1-bit shifters cannot tell an attenuator's phase from its mirror image.
        codable = coherent or array.phase_bits > 1
        least_coded = usual + max(_FEWEST_CODED_A_PORT * array.ports, _FEWEST_CODED)
        ample = min(max(_AMPLE_A_PORT * array.ports, least_coded), MAX_READINGS)
        self.ample = ample if codable and ample >= least_coded else None
        count = self.patterned.stop - self.patterned.start
        wanted = may_code and codable and method == "patterns" and total >= least_coded
        # Half stay plain, for a user who took more readings because the signal is weak.
        plain = max(usual - trials, count // 2) if wanted else None
        self.attenuators = device.response.attenuator_gains(array)
        self.patterns = Patterns(array.ports, states, count, runs, plain, self.attenuators)
        self.coded = self.patterns.plain < count

    def beams(self, readings: Sequence[Reading]) -> Iterator[Words]:
        """Every beam in turn. By the time that one is asked for, `readings` must hold those before it."""
        patterns = self.patterns
        for index, (offsets, digital) in product(range(self._trial_patterns), self._feeds):
            yield self._words(patterns.codes(index) + offsets, digital)
        offsets, digital = self._loudest_feed(readings)
        if self.method == "rev":
            for port, step in np.ndindex(self._array.ports, len(self.rev_codes)):
                codes = np.full(self._array.ports, self.rev_codes[0])
                codes[port] = self.rev_codes[step]
                yield self._words(codes + offsets, digital)
        for index in range(patterns.count):
            codes, turned = patterns.codes(index) + offsets, digital * patterns.turns(index)
            yield self._words(codes, turned, patterns.attenuations(index))
        yield from self.mixed_beams(readings)

    def feed(self, readings: Sequence[Reading]) -> np.ndarray:
        """How each chain is driven while the patterns play, shape (rf_chains,)."""
        offsets, digital = self._loudest_feed(readings)
        return digital * ideal_states(self._array)[offsets[:, 0]]

    def offsets(self, readings: Sequence[Reading]) -> np.ndarray:
        """The code that each chain adds to those patterns, shape (rf_chains,)."""
        return self._loudest_feed(readings)[0][:, 0]

    def mixed_beams(self, readings: Sequence[Reading]) -> Iterator[Words]:
        """The beams of the last stage."""
        chains, random = self._array.rf_chains, np.random.RandomState(0)
        loudest_first = np.argsort(
            -levels_dbm(readings[self.patterned][: self.patterns.plain]), kind="stable"
        )
        # With a fixed drive, only the patterns' own range of levels shows which chain is the stronger.
        loud = loudest_first[
            : max(self.patterns.plain // (4 if self.device.fixed_drive else 24), _FEWEST_HELD_OUT)
        ]
        for _ in range(self.mixes.start, self.mixes.stop):
            digital = fixed_digital(self._array)
            if not self.device.fixed_drive:
                sizes, turns = random.random_sample((2, chains))
                digital = digital * sizes / sizes.mean() * np.exp(2j * np.pi * turns)
            picks = random.choice(loud, chains, replace=chains > len(loud))
            yield self._words(np.array([self.patterns.codes(pick) for pick in picks]), digital)

    def _loudest_feed(self, readings: Sequence[Reading]) -> tuple[np.ndarray, np.ndarray]:
        power = 10 ** (levels_dbm(readings[self.trials]).reshape(-1, len(self._feeds)) / 10)
        return self._feeds[np.nansum(power, axis=0).argmax()]

    def _candidate_feeds(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each is a code to add on every chain (rf_chains, 1), and digital weights."""
        array, chains = self._array, self._array.rf_chains
        alike, digital = np.zeros((chains, 1), int), fixed_digital(array)
        if self._shared and not self.device.fixed_drive:
            return [(alike, chains * digital * alone) for alone in np.eye(chains)]
        if self._shared and self.device.shifters.ideal:
            offsets = np.random.RandomState(0).randint(2**array.phase_bits, size=(chains + 1, chains, 1))
            return [(shift, digital) for shift in (alike, *offsets)]
        return [(alike, digital)]

    def _rev_codes(self, steps: int) -> np.ndarray:
        codes = self.device.shifters.nearest(np.exp(2j * np.pi * np.arange(steps) / steps), False).phase
        if len(set(codes)) < _FEWEST_REV_STEPS:
            raise InputError("REV needs three phase states spread around the circle. Use --method patterns.")
        return codes

    def _words(self, codes: np.ndarray, digital: np.ndarray, attenuation: np.ndarray | int = 0) -> Words:
        phase = np.broadcast_to(codes, self._wired.shape) % 2**self._array.phase_bits
        return Words(phase * self._wired, self._wired.astype(int) * attenuation, self._wired, digital)


def _budget(readings: int | None, ports: int, linear: bool, overhead: int) -> tuple[int, int, int]:
    """The readings to take, the fewest, and the usual. Only a tiny hybrid array needs over 6 a port."""
    fewest = int(np.ceil((_FEWEST_A_PORT_LINEAR if linear else _FEWEST_A_PORT) * ports)) + overhead
    usual = _USUAL_A_PORT * ports
    if usual < fewest or (linear and usual > 2 * fewest):
        usual = 2 * fewest
    if readings is not None and not fewest <= readings <= MAX_READINGS:
        raise InputError(
            f"Calibrating {ports} ports takes from {fewest} to {MAX_READINGS} readings, not {readings}. "
            f"Change --readings, or leave it out to take {usual}."
        )
    return readings or usual, fewest, usual
