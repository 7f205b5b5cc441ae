"""The array as the controller believes it to be: weights to words, and words to weights."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import TypeVar

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design import hybrid
from beamctl.controller.design.eirp import NO_LIMITS, EirpLimit, LimitSettings
from beamctl.controller.design.protect.protection import MARGIN, Protection
from beamctl.controller.design.protect.repair import Repair
from beamctl.controller.design.protect.settings import UNPROTECTED, ProtectSettings
from beamctl.controller.design.shifters import Shifters
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, analog_gains, drive, fixed_digital, ideal_states

# A port weaker than this is not driven harder to make up for it, which would starve the others.
_WEAKEST_EQUALIZED_POWER = 0.25
# Where no words make a null deep enough, the drive may be turned down to this share of its power (3 dB).
_LEAST_BACK_OFF = 0.5
# Mending a null changes the drive a little, and restoring the drive can spoil the null.
_REPAIRS = 3
# A null in a beam's sidelobes costs less than this, and one in its main lobe more.
_NOTED_COST_DB = 1.0
_NEARLY_FULL = 0.995
# With more drive a beam may get other codes, and so another peak. Each try then keeps more in hand,
# since a fixed drive moves only by whole steps of the attenuators.
_IN_HAND_DB = (0.05, 0.05, 0.15, 0.3, 0.6, 1.2, 2.4)

_Made = TypeVar("_Made")


class Device:
    """An array with its calibration. Every beam that it makes is playable, and within the power limit.

    Those from `match`, `approximate` and `protected` also obey `[protect]`, or else raise InputError. Under
    `[limits]`, full drive means the most that they allow: `back_off` is its amplitude, from 1 down. The
    depth of `[protect]` counts from that drive, so that turning an array down does not fill its nulls.
    """

    def __init__(
        self,
        array: ArraySpec,
        response: ArrayResponse | None = None,
        fixed_drive: bool = False,
        protect: ProtectSettings = UNPROTECTED,
        limits: LimitSettings = NO_LIMITS,
    ) -> None:
        self.array, self.fixed_drive = array, fixed_drive
        self.aperture = aperture_of(array)
        self.calibrated = response is not None
        self.response = response or ArrayResponse.ideal(array)
        self._ideal_states = ideal_states(array)
        self._shared_ports = array.wiring == "fully-connected" and array.rf_chains > 1
        self.protect = protect
        self.protection = Protection(array, self.response, protect) if protect.directions_deg else None
        self.limits = limits
        self.limit = None if limits.eirp_dbm is None else EirpLimit(array, self.response, limits.eirp_dbm)
        self._cap_power(self.limit.most_power if self.limit else math.inf)

    def _cap_power(self, most_power: float, full: float | None = None) -> None:
        """Make no beam with a larger ‖feed‖²: by the drive if it can be set, or else by attenuators.

        `full` is the amplitude that nulls count from, if not the resulting one.
        """
        self._most_power, self.back_off, least_code = most_power, min(math.sqrt(most_power), 1.0), 0
        if self.limit and self.fixed_drive:
            least_code, self.back_off = self.limit.least_attenuation(most_power)
        self.shifters = Shifters(self.array, self.response.states, self.response.attenuators, least_code)
        self._full = full or self.back_off
        if self.protection:
            self._repair = Repair(self.array, self.response, self.shifters, self.protection.rows / self._full)

    def with_response(self, response: ArrayResponse | None) -> "Device":
        """The same device under another calibration."""
        return Device(self.array, response, self.fixed_drive, self.protect, self.limits)

    def unlimited(self) -> "Device":
        """For working out gains, which do not depend on the drive. Its beams are never to be played."""
        if not self.limit:
            return self
        return Device(self.array, self.response, self.fixed_drive, self.protect)

    def at_own_peak(self, make: Callable[["Device"], _Made], words_of: Callable[[_Made], Words]) -> _Made:
        """What `make` makes with all the drive that its own peak allows under `[limits]`.

        That is for a beam whose level is compared with no other's.
        """
        made = make(self)
        more_db = self.headroom_db(words_of(made)) if self.back_off < 1 else 0.0
        for in_hand_db in _IN_HAND_DB:
            if (more_db := more_db - in_hand_db) <= 0:
                break
            harder = copy(self)
            harder._cap_power(self._most_power * 10 ** (more_db / 10), self._full)
            try:
                louder = make(harder)
            except InputError:  # Its null would have to be deeper than the codes can make it.
                break
            if self.obeys(words_of(louder)):
                return louder
            more_db += self.headroom_db(words_of(louder))
        return made

    def passes_full_drive(self, words: Words) -> bool:
        """Whether this beam is fed more than `[limits]` allows any beam, as one at its own peak may be."""
        return bool(self.limit) and self._over_the_cap(words) > 1 + 1e-9

    def is_backed_off(self, words: Words) -> bool:
        """Whether `[limits]` has left this beam weaker than the array could play it."""
        if self.fixed_drive:
            return self.back_off < 1 and bool(words.attenuation[words.enabled].all())
        return self.back_off < 1 and self._drive(words) < _NEARLY_FULL

    def headroom_db(self, words: Words) -> float:
        """How far this beam's own peak is under `[limits]` and its margin."""
        return self.limit.headroom_db(self._loudest_feed(words)) if self.limit else math.inf

    def unprotected(self) -> "Device":
        """For working out what `[protect]` costs. Its beams are never to be played."""
        free = copy(self)
        free.protect, free.protection = UNPROTECTED, None
        return free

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
        return self.fed_with(target * gains.conj() / np.maximum(np.abs(gains) ** 2, _WEAKEST_EQUALIZED_POWER))

    def fed_with(self, feed: np.ndarray) -> Words:
        """The beam whose feed is most nearly proportional to `feed` (ports,), whatever the ports' gains."""
        if not feed.any():
            feed = np.ones(self.array.ports, complex)
        if self.protection:
            feed = self.protection.nulled(feed, phases_only=not self.tapers)

        def likeness(words: Words) -> float:
            made = self._feed(words)
            return abs(np.vdot(feed, made)) / (float(np.linalg.norm(made)) + 1e-300)

        return self._mended(max(self._candidates(feed, flat=False), key=likeness), feed)

    def match(self, channel: np.ndarray, quick: bool = False) -> Words:
        """The beam that delivers the most power |hᴴc|² through the channel h (ports,).

        `quick` takes the first decomposition, which is near enough for a probe.
        """
        through = channel * self.response.ports.conj()
        flat = not self.pools_power or not through.any()
        if self.protection:
            through = self.protection.nulled(through, phases_only=flat or not self.tapers)
        if flat:
            feed = np.exp(1j * np.angle(through))
            candidates = self._candidates(feed if self._shared_ports else through + 1e-150, True, quick)
        else:
            candidates = self._candidates(through, False, quick)
        if quick:
            return self._mended(next(candidates), through)
        return self._mended(
            max(candidates, key=lambda words: abs(np.vdot(through, self._feed(words)))), through
        )

    def nulled(self, channel: np.ndarray) -> np.ndarray:
        """The channel (ports,) whose plain match is the best protected beam for `channel`, at any scale."""
        if not self.protection:
            return channel
        gains = self.response.ports.conj()
        through = self.protection.nulled(channel * gains, not (self.tapers and self.pools_power))
        return np.divide(through, gains, out=np.zeros_like(through), where=gains != 0)

    def allowed(self, weights: np.ndarray) -> np.ndarray:
        """`weights` (..., ports) less what they send toward protected directions: a quick guess at a beam."""
        return self.protection.projected(weights) if self.protection else weights

    def protection_cost_db(self, channel: np.ndarray) -> float:
        """How much less the best beam delivers through `channel` (ports,) for obeying `[protect]`."""
        if not self.protection:
            return 0.0
        free, bound = (
            abs(np.vdot(channel, self.weights(d.match(channel)))) for d in (self.unprotected(), self)
        )
        return float(20 * np.log10((free + 1e-300) / (bound + 1e-10 * free + 1e-300)))

    def protection_note(self, channel: np.ndarray) -> str | None:
        """What to tell a user whose link through `channel` (ports,) suffers for `[protect]`."""
        if not self.protection or (cost_db := self.protection_cost_db(channel)) < _NOTED_COST_DB:
            return None
        nearest = self.protection.name(int(self.protection.loads(channel).argmax()))
        return f"Protecting {nearest} costs this beam {cost_db:.1f} dB, because the two directions are close."

    def obeys(self, words: Words) -> bool:
        """Whether this beam is within `[limits]`, and quiet enough toward every protected direction."""
        return self.objection(words) is None

    def objection(self, words: Words) -> str | None:
        """Why this beam may not be played, and what would let it be."""
        if not (self.protection or self.limit):
            return None
        if self.protection and not self.protection.loads(feed := self._share_of_full(words)).max() <= 1:
            return f"it is {self.protection.shortfall(feed)}. Use another beam, or change [protect]."
        if self.limit and not self.limit.allows(feed := self._loudest_feed(words)):
            return f"{self.limit.excess(feed)}. Use a weaker beam, or change [limits]."
        return None

    def guard(self, words: Words) -> None:
        """The last check before a beam goes to the board."""
        if objection := self.objection(words):
            raise InputError(f"A beam was not played: {objection}")

    def protected(self, words: Words) -> Words:
        """`words` if they obey `[protect]` and pass no full drive; otherwise the nearest such words."""
        if self.passes_full_drive(words):
            words = self.at_full_drive(words)
        return self._mended(words, self._feed(words)) if self.protection else words

    def at_full_drive(self, words: Words) -> Words:
        """The same beam with `digital` at the power limit, or at a fixed-drive board's constant."""
        if self.fixed_drive:
            words, digital = self._attenuated(words), fixed_digital(self.array)
        else:
            level = self._drive(words)
            if self.limit:
                level = max(level, self._over_the_cap(words))
            digital = (
                words.digital / level if level > 1e-9 * np.abs(words.digital).max() else 0 * words.digital
            )
        return Words(words.phase, words.attenuation, words.enabled, digital)

    def _drive(self, words: Words) -> float:
        """The beam's amplitude as a multiple of the array's power limit."""
        # The limit holds for the nominal weights and for what the calibration says is really fed.
        # Chains are known only relative to each other, so the strongest is taken to be as rated.
        level = drive(self.array, words.digital @ analog_gains(self.array, words, self._ideal_states))
        if self.calibrated:
            level = max(level, drive(self.array, self._feed(words)) / np.abs(self.response.chains).max())
        return level

    def _attenuated(self, words: Words) -> Words:
        """The same beam with no attenuator below the code that `[limits]` calls for."""
        least_code = self.shifters.least_attenuation
        if not least_code or words.attenuation[words.enabled].min(initial=least_code) >= least_code:
            return words
        gains, wired = self.response.analog_gains(self.array, words), self.array.wired
        setting = self.shifters.nearest(gains / np.abs(gains).max())
        return Words(
            setting.phase * wired, setting.attenuation * wired, setting.enabled & words.enabled, words.digital
        )

    def _mended(self, words: Words, wanted: np.ndarray) -> Words:
        if not self.protection:
            return words
        load = self.protection.loads(self._share_of_full(words)).max()
        for _ in range(_REPAIRS):
            if load <= MARGIN:
                return words
            words = self.at_full_drive(self._repair.quieten(words, wanted))
            load = self.protection.loads(self._share_of_full(words)).max()
        if load <= 1:
            return words
        if not self.fixed_drive and load * _LEAST_BACK_OFF <= MARGIN:
            return replace(words, digital=words.digital * np.sqrt(MARGIN / load))
        raise InputError(
            f"This array cannot obey [protect]: the quietest form of one beam is "
            f"{self.protection.shortfall(self._share_of_full(words))}. Ask for less depth or fewer "
            "directions; more needs finer phases, control of amplitude or more elements."
        )

    def _feed(self, words: Words, response: ArrayResponse | None = None) -> np.ndarray:
        response = response or self.response
        return (words.digital * response.chains) @ response.analog_gains(self.array, words)

    def _share_of_full(self, words: Words) -> np.ndarray:
        return self._feed(words) / self._full

    def _loudest_feed(self, words: Words) -> np.ndarray:
        """The feed that `[limits]` judges."""
        if not (self.limit and self.limit.loudest):
            return self._feed(words)
        feeds = self._feed(words), self._feed(words, self.limit.loudest)
        return max(feeds, key=lambda feed: np.vdot(feed, feed).real)

    def _over_the_cap(self, words: Words) -> float:
        """The beam's amplitude as a multiple of the most that `[limits]` allows any beam."""
        return float(np.linalg.norm(self._loudest_feed(words))) / math.sqrt(self._most_power)

    def _candidates(self, feed: np.ndarray, flat: bool, quick: bool = False) -> Iterator[Words]:
        for setting, digital in self._splits(feed / np.abs(feed).max(), flat, quick):
            words = Words(setting.phase, setting.attenuation, setting.enabled, digital / self.response.chains)
            yield self.at_full_drive(words)

    def _splits(self, feed: np.ndarray, flat: bool, quick: bool) -> Iterator[hybrid.Split]:
        array, shifters, chains = self.array, self.shifters, self.response.chains
        if not self._shared_ports:
            if self.fixed_drive:
                feed = feed * (np.exp(-1j * np.angle(chains)) @ array.wired)
            yield hybrid.disjoint(array, shifters, feed, flat, self.fixed_drive)
        elif self.fixed_drive:
            yield hybrid.fixed_sum(array, shifters, feed, chains, flat)
        else:
            yield hybrid.matching_pursuit(array, shifters, feed, quick=quick)
            if flat:
                yield hybrid.in_unison(array, shifters, feed)
            elif not array.attenuator_bits:
                yield hybrid.matching_pursuit(array, shifters, feed, paired=True)
