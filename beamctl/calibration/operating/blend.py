"""Whole responses along one axis: the ports, the chains, both tables of codes and the absolute level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.calibration.operating.curve import GainCurve, weights_at
from beamctl.calibration.ports.response import AbsoluteLevel, ArrayResponse
from beamctl.drivers.contract.array import ArraySpec


class ResponseCurve:
    """`responses` were measured at the ascending `places`. At one of those, it gives that very response."""

    def __init__(self, array: ArraySpec, places: Sequence[float], responses: Sequence[ArrayResponse]) -> None:
        self.places, self._array, self._responses = np.array(places, float), array, responses
        # In a sub-array, only the product of a port and its chain is physical.
        self._feeds = GainCurve(self.places, np.array([r.ports * _runs(array, r.chains) for r in responses]))
        self._chains = GainCurve(self.places, np.array([r.chains for r in responses]))
        self._states = GainCurve(self.places, np.array([r.states for r in responses]))
        # A point that had no readings to spare for the attenuators says nothing of them.
        learned = {
            x: r.attenuators for x, r in zip(places, responses, strict=True) if r.attenuators is not None
        }
        self._learned_at = np.array(list(learned))
        self._attenuators = (
            GainCurve(self._learned_at, np.array(list(learned.values())), free_phase=False)
            if learned
            else None
        )

    @property
    def doubtful_gaps(self) -> list[tuple[float, float]]:
        """The neighbouring places between which the phases turn too far to follow."""
        doubtful = self._feeds.doubtful | (self._chains.doubtful & (self._array.wiring != "sub-array"))
        return [(float(self.places[gap]), float(self.places[gap + 1])) for gap in np.flatnonzero(doubtful)]

    def at(self, x: float) -> ArrayResponse:
        if x in self.places or len(self.places) == 1:
            return self._responses[int(np.abs(self.places - x).argmin())]
        chains = self._chains.at(x)
        return _normalized(
            ArrayResponse(
                self._feeds.at(x) / _runs(self._array, chains),
                chains,
                self._states.at(float(np.clip(x, self.places[0], self.places[-1]))),
                self._attenuators.at(float(np.clip(x, *self._learned_at[[0, -1]])))
                if self._attenuators
                else None,
                self._level(x),
            )
        )

    def _level(self, x: float) -> AbsoluteLevel | None:
        """Only where the places on both sides have one. Its error allows for a curve between them."""
        levels = [response.level for response in self._responses]
        pair = np.clip(np.searchsorted(self.places, x) - 1, 0, len(levels) - 2) + np.arange(2)
        if not all(levels[index] for index in pair):
            return None
        eirp_dbm, std_db = np.array([(one.eirp_dbm, one.std_db) if one else (0, 0) for one in levels]).T
        line, curve = np.zeros(len(levels)), weights_at(self.places, x)
        line[pair] = weights_at(self.places[pair], x)
        if not all(levels[index] for index in np.flatnonzero(curve)):
            curve = line
        bend_db = (curve - line) @ eirp_dbm
        return AbsoluteLevel(float(curve @ eirp_dbm), float(np.hypot(np.abs(line) @ std_db, bend_db / 2)))


def drifted(response: ArrayResponse, before: ArrayResponse, after: ArrayResponse) -> ArrayResponse:
    """`response`, changed as another one changed from `before` to `after`. Its tables stay as they are."""
    known = (before.ports != 0) & (after.ports != 0)
    ports = response.ports * np.divide(after.ports, before.ports, out=np.ones_like(after.ports), where=known)
    level = None
    if response.level and before.level and after.level:
        level = AbsoluteLevel(
            response.level.eirp_dbm + after.level.eirp_dbm - before.level.eirp_dbm,
            float(np.linalg.norm([each.std_db for each in (response.level, before.level, after.level)])),
        )
    chains = response.chains * after.chains / before.chains
    return _normalized(replace(response, ports=ports, chains=chains, level=level))


def _runs(array: ArraySpec, chains: np.ndarray) -> np.ndarray | float:
    return chains @ array.wired if array.wiring == "sub-array" else 1.0


def _normalized(response: ArrayResponse) -> ArrayResponse:
    """Live ports of RMS 1 and no state above 1. The level takes up the scale."""
    ports_rms = np.sqrt(np.mean(np.abs(response.ports[response.ports != 0]) ** 2))
    largest_state = max(np.abs(response.states).max(), 1.0)
    gain_db, level = float(20 * np.log10(ports_rms * largest_state)), response.level
    return replace(
        response,
        ports=response.ports / ports_rms,
        states=response.states / largest_state,
        level=level and replace(level, eirp_dbm=level.eirp_dbm + gain_db),
    )
