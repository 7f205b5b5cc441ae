"""The array as the controller believes it to be: weights to words, and words to weights."""

from collections.abc import Iterator

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design import hybrid
from beamctl.controller.design.shifters import Shifters
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, analog_gains, drive, fixed_digital, ideal_states

_WEAKEST_EQUALIZED_POWER = 0.25


class Device:
    """An array with its calibration. Every beam that it makes is playable and within the power limit."""

    def __init__(
        self, array: ArraySpec, response: ArrayResponse | None = None, fixed_drive: bool = False
    ) -> None:
        self.array, self.fixed_drive = array, fixed_drive
        self.aperture = aperture_of(array)
        self.calibrated = response is not None
        self.response = response or ArrayResponse.ideal(array)
        self.shifters = Shifters(array, self.response.states)
        self._ideal_states = ideal_states(array)
        self._shared_ports = array.wiring == "fully-connected" and array.rf_chains > 1

    @property
    def tapers(self) -> bool:
        """Whether the ports' amplitudes can be set one by one."""
        return self._shared_ports or self.shifters.set_amplitude

    @property
    def pools_power(self) -> bool:
        """Whether power taken from one port can be given to another."""
        return self.array.power_limit == "total" and not self.fixed_drive

    def weights(self, words: Words) -> np.ndarray:
        """What the array radiates for `words`, quantization and calibration included, shape (ports,)."""
        return self.response.ports * self._feed(words)

    def approximate(self, target: np.ndarray) -> Words:
        """The beam whose weights are most nearly proportional to `target` (ports,), at full drive."""
        gains = self.response.ports
        feed = target * gains.conj() / np.maximum(np.abs(gains) ** 2, _WEAKEST_EQUALIZED_POWER)
        if not feed.any():
            feed = np.ones(self.array.ports, complex)

        def likeness(words: Words) -> float:
            made = self._feed(words)
            return abs(np.vdot(feed, made)) / (float(np.linalg.norm(made)) + 1e-300)

        return max(self._candidates(feed, flat=False), key=likeness)

    def match(self, channel: np.ndarray, quick: bool = False) -> Words:
        """The beam that delivers the most power |hᴴc|² through the channel h (ports,).

        `quick` takes the first decomposition, which is near enough for a probe.
        """
        through = channel * self.response.ports.conj()
        flat = not self.pools_power or not through.any()
        if flat:
            feed = np.exp(1j * np.angle(through))
            candidates = self._candidates(feed if self._shared_ports else through + 1e-150, flat=True)
        else:
            candidates = self._candidates(through, flat=False)
        if quick:
            return next(candidates)
        return max(candidates, key=lambda words: abs(np.vdot(through, self._feed(words))))

    def at_full_drive(self, words: Words) -> Words:
        """The same beam with `digital` at the power limit, or at a fixed-drive board's constant."""
        if self.fixed_drive:
            digital = fixed_digital(self.array)
        else:
            # The limit holds for the nominal weights and for what the calibration says is really fed.
            # Chains are known only relative to each other, so the strongest is taken to be as rated.
            level = drive(self.array, words.digital @ analog_gains(self.array, words, self._ideal_states))
            if self.calibrated:
                level = max(level, drive(self.array, self._feed(words)) / np.abs(self.response.chains).max())
            digital = (
                words.digital / level if level > 1e-9 * np.abs(words.digital).max() else 0 * words.digital
            )
        return Words(words.phase, words.attenuation, words.enabled, digital)

    def _feed(self, words: Words) -> np.ndarray:
        return (words.digital * self.response.chains) @ analog_gains(self.array, words, self.response.states)

    def _candidates(self, feed: np.ndarray, flat: bool) -> Iterator[Words]:
        for setting, digital in self._splits(feed / np.abs(feed).max(), flat):
            words = Words(setting.phase, setting.attenuation, setting.enabled, digital / self.response.chains)
            yield self.at_full_drive(words)

    def _splits(self, feed: np.ndarray, flat: bool) -> Iterator[hybrid.Split]:
        array, shifters, chains = self.array, self.shifters, self.response.chains
        if not self._shared_ports:
            if self.fixed_drive:
                feed = feed * (np.exp(-1j * np.angle(chains)) @ array.wired)
            yield hybrid.disjoint(array, shifters, feed, flat, self.fixed_drive)
        elif self.fixed_drive:
            yield hybrid.fixed_sum(array, shifters, feed, chains, flat)
        else:
            yield hybrid.matching_pursuit(array, shifters, feed)
            if flat:
                yield hybrid.in_unison(array, shifters, feed)
            elif not array.attenuator_bits:
                yield hybrid.matching_pursuit(array, shifters, feed, paired=True)
