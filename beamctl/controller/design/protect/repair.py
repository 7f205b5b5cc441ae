"""A local search over a beam's integer words, until it is quiet enough toward every protected direction.

A move changes one setting, and so adds a known term to each protected field. The search lowers the excess
Σ_d max(load_d − margin, 0) by the moves that cost the beam least for what they remove. Where one move is too
coarse it tries every pair of the cheapest, and where that fails too it makes a few at random and goes on.
"""

import numpy as np

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.protect.protection import MARGIN
from beamctl.controller.design.shifters import Shifters
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

# Rounds before a beam is given up: each takes under a millisecond, and most beams need one or two.
_MOST_ROUNDS = 150
# Moves whose pairs are tried. The time goes with the square, and so does the chance of a deep enough null.
_PAIRED_MOVES = 192
_SHAKEN_MOVES = 3
# The share of the excess that a round must remove to count as progress.
_PROGRESS = 0.03


class Repair:
    """`rows` are those of a `Protection`."""

    def __init__(
        self, array: ArraySpec, response: ArrayResponse, shifters: Shifters, rows: np.ndarray
    ) -> None:
        self._array, self._response, self._shifters = array, response, shifters
        self._chain, self._port = np.nonzero(array.wired)
        self._parts = rows.shape[1]
        self._columns = np.ascontiguousarray(rows.reshape(-1, array.ports).T)
        self._reach = float(np.linalg.norm(rows, axis=2).max())

    def quieten(self, words: Words, wanted: np.ndarray) -> Words:
        """The quietest words found near `words`, with the same `digital`. `wanted` (ports,) prices a move."""
        wired = self._chain, self._port
        codes = np.array([words.phase[wired], words.attenuation[wired], words.enabled[wired]])
        drives = (words.digital * self._response.chains)[self._chain]
        prices = wanted[self._port].conj()
        prices = prices * np.exp(-1j * np.angle(prices @ (drives * self._gains(codes))))
        best, least, rng = codes, np.inf, None
        for _ in range(_MOST_ROUNDS):
            gains = self._gains(codes)
            field = (drives * gains) @ self._columns[self._port]
            if (excess := self._excess(field)) < least:
                best, least = codes.copy(), float(excess)
            if not excess:
                break
            options = self._options(codes, excess)
            changes = drives * (self._gains(options) - gains)
            costs = -(prices * changes).real.ravel()
            # A move that gains is cheap, but no more use for that.
            costs = np.maximum(costs, 0) + 0.1 * np.abs(costs).mean() + 1e-300
            effects = (changes[..., None] * self._columns[self._port]).reshape(costs.size, -1)
            moves = self._run(field, effects, costs, excess)
            if not len(moves):
                moves = self._pair(field, effects, costs, excess)
            if not len(moves):
                rng = rng or np.random.default_rng(0)
                moves = rng.choice(np.argsort(costs)[: max(len(costs) // 2, 8)], _SHAKEN_MOVES)
            option, setting = np.divmod(moves, len(self._port))
            codes[:, setting] = options[:, option, setting]
        phase, attenuation, enabled = spread = np.zeros((3, *words.phase.shape), int)
        spread[:, *wired] = best
        return Words(phase, attenuation, enabled.astype(bool), words.digital)

    def _gains(self, codes: np.ndarray) -> np.ndarray:
        return self._response.analog_gains(self._array, Words(codes[0], codes[1], codes[2], np.ones(1)))

    def _excess(self, fields: np.ndarray) -> np.ndarray:
        powers = (fields.real**2 + fields.imag**2).reshape(*fields.shape[:-1], -1, self._parts)
        return np.maximum(powers.sum(axis=-1) - MARGIN, 0).sum(axis=-1)

    def _options(self, codes: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Each setting's neighbours (3, options, settings). Fine shifters stride while far from done."""
        array = self._array
        turns = min(np.sqrt(excess) / self._reach / (2 * np.pi), 1 / 8)
        stride = max(int(turns * 2**array.phase_bits), 1)
        steps = (stride, -stride)[: array.phase_bits]
        options = [(self._shifters.stepped(codes[0], step), codes[1], codes[2]) for step in steps]
        if array.attenuator_bits:
            options += [(codes[0], self._shifters.attenuated(codes[1], step), codes[2]) for step in (1, -1)]
        if array.switches:
            options.append((codes[0], codes[1], 1 - codes[2]))
        return np.array(options).swapaxes(0, 1)

    def _run(
        self, field: np.ndarray, effects: np.ndarray, costs: np.ndarray, excess: np.ndarray
    ) -> np.ndarray:
        """The most useful moves, as many as help together."""
        merits = (excess - self._excess(field + effects)) / costs
        moves = np.argsort(-merits)[: np.count_nonzero(merits > 0)]
        moves = moves[np.sort(np.unique(moves % len(self._port), return_index=True)[1])]
        left = self._excess(field + effects[moves].cumsum(axis=0)) if len(moves) else np.array([excess])
        return moves[: left.argmin() + 1 if left.min() < (1 - _PROGRESS) * excess else 0]

    def _pair(
        self, field: np.ndarray, effects: np.ndarray, costs: np.ndarray, excess: np.ndarray
    ) -> np.ndarray:
        """The two moves that leave least; of pairs that leave nothing, the cheapest."""
        moves = np.argsort(np.where(effects.any(axis=1), costs, np.inf))[:_PAIRED_MOVES]
        halves = (field / 2 + effects[moves]).reshape(len(moves), -1, self._parts).swapaxes(0, 1)
        halves = np.ascontiguousarray(halves).view(float)
        own = (halves**2).sum(axis=2) - MARGIN / 2
        left = np.maximum(own[:, :, None] + own[:, None] + 2 * halves @ halves.swapaxes(1, 2), 0).sum(axis=0)
        settings = moves % len(self._port)
        left[settings[:, None] == settings] = np.inf
        if left.min() >= (1 - _PROGRESS) * excess:
            return moves[:0]
        price = np.where(left == left.min(), costs[moves, None] + costs[moves], np.inf)
        return moves[list(np.divmod(price.argmin(), len(moves)))]
