"""Pseudo-random patterns for all ports at once, with a structure that makes them quick to multiply by.

Within a block, each port switches between two opposite phase states as a column of a Hadamard matrix
says. A block's readings are then one Walsh-Hadamard transform of the ports' gains, and exactly so for any
measured states. No matrix of readings × ports is ever formed.

Blocks after the plain ones exercise the codes: a port's two settings have attenuations of their own, and are
only roughly opposite, since exactly opposite states hide whatever error they share.
"""

import numpy as np
import scipy

# A small array gets more, shorter blocks, as a few long ones can leave two solutions that fit alike.
_SHORT_BLOCKS_UP_TO = 128
_SHORT_BLOCKS_A_PORT = 8
# How far from opposite a coded block's two states may be. More shows the table better, and the ports worse.
_OFF_OPPOSITE_DEG = 60.0
# The share of a coded block's settings at full gain. Fewer would cost the ports' gains more signal.
_UNATTENUATED = 0.5
# Other codes are played in proportion to this power of their gain, as the deepest matter least to a beam.
_DEPTH_EXPONENT = 1 / 3


class Patterns:
    """The first `count` patterns of one fixed sequence, for shifters with these `states`.

    A state of 0 is never used. With `runs` above 1, each block also turns each of that many equal runs of
    ports by its own phase, as the chains of a sub-array can. About the first `plain` patterns are
    plain, and by default all. `attenuators` holds the gain that each attenuator code is expected to have.

    `phase` and `attenuation` are the codes of each port's two settings, of shape (2, blocks, ports).
    """

    def __init__(
        self,
        ports: int,
        states: np.ndarray,
        count: int,
        runs: int = 1,
        plain: int | None = None,
        attenuators: np.ndarray | None = None,
    ) -> None:
        self.count, self._ports = count, ports
        order = (ports - 1).bit_length()
        self._size = 2**order
        self._factors = [scipy.linalg.hadamard(2**part, complex) for part in (order // 2, order - order // 2)]
        self._length = ports if ports > _SHORT_BLOCKS_UP_TO else -(-ports // _SHORT_BLOCKS_A_PORT)
        # Recordings and journals depend on this sequence, and only RandomState promises never to change.
        random = np.random.RandomState(ports)
        draws = random.random_sample((max(-(-count // self._length), 1), 4, self._size))
        usable = np.flatnonzero(states)
        opposite = usable[[(states[usable] * state.conj()).real.argmin() for state in states[usable]]]
        picks = (draws[:, 0, :ports] * len(usable)).astype(int)
        self.phase = np.stack([usable[picks], opposite[picks]])
        self.attenuation = np.zeros(self.phase.shape, np.uint8)
        self.plain = count if plain is None else min(round(plain / self._length) * self._length, count)
        attenuators = np.ones(1) if attenuators is None else attenuators
        if self.plain < count:
            self._exercise_codes(states, np.abs(attenuators))
        self._columns = draws[:, 1].argsort(axis=1)[:, :ports]
        self._rows = draws[:, 2].argsort(axis=1)[:, : self._length]
        self._turns = np.exp(2j * np.pi * draws[:, 3, :runs] * (runs > 1))
        self.port_turns = np.repeat(self._turns, ports // runs, axis=1)
        first, second = states[self.phase] * attenuators[self.attenuation] * self.port_turns
        self._mean, self._swing = (first + second) / 2, (first - second) / 2
        starts = self._size * np.arange(len(self._rows))[:, None]
        self._column_places, self._row_places = starts + self._columns, starts + self._rows

    def codes(self, index: int) -> np.ndarray:
        """One pattern's phase codes, shape (ports,)."""
        return self._chosen(self.phase, index)

    def attenuations(self, index: int) -> np.ndarray:
        """One pattern's attenuator codes, shape (ports,)."""
        return self._chosen(self.attenuation, index)

    def turns(self, index: int | np.ndarray) -> np.ndarray:
        """A pattern's unit factor for each run of ports, shape (..., runs)."""
        return self._turns[index // self._length]

    def operator(self, count: int) -> "scipy.sparse.linalg.LinearOperator":
        """The matrix of the first `count` patterns' complex weights, shape (count, ports)."""
        columns, rows = self._column_places, self._row_places

        def forward(gains: np.ndarray) -> np.ndarray:
            gains = gains.ravel()
            swings = self._transform(self._swing * gains, columns)[rows]
            return (swings + (self._mean @ gains)[:, None]).ravel()[:count]

        def backward(values: np.ndarray) -> np.ndarray:
            padded = np.zeros(rows.shape, complex)
            padded.ravel()[:count] = values.ravel().conj()
            swings = self._transform(padded, rows)[columns]
            return ((self._swing * swings).sum(axis=0) + padded.sum(axis=1) @ self._mean).conj()

        return scipy.sparse.linalg.LinearOperator((count, self._ports), forward, backward, dtype=complex)

    def sums(self, fields: np.ndarray) -> np.ndarray:
        """Each pattern's sum (count,) of the `fields` (2, blocks, ports) of the settings that it plays."""
        swings = self._transform(fields[0] - fields[1], self._column_places)[self._row_places]
        return (swings + fields.sum(axis=(0, 2))[:, None]).ravel()[: self.count] / 2

    def shares(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `sums`: each setting's total of the `values` of the patterns that play it."""
        padded = np.zeros(self._rows.shape, complex)
        padded.ravel()[: self.count] = values / 2
        swings = self._transform(padded, self._row_places)[self._column_places]
        totals = padded.sum(axis=1)[:, None]
        return np.stack([totals + swings, totals - swings])

    def _chosen(self, settings: np.ndarray, index: int) -> np.ndarray:
        block, row = divmod(index, self._length)
        flipped = np.bitwise_count(self._columns[block] & self._rows[block, row]) & 1
        return np.where(flipped, settings[1, block], settings[0, block])

    def _exercise_codes(self, states: np.ndarray, gains: np.ndarray) -> None:
        random, coded = np.random.RandomState(self._ports + 1), slice(self.plain // self._length, None)
        firsts = self.phase[0, coded]
        usable = np.flatnonzero(states)
        usable = usable[np.argsort(np.angle(states[usable]), kind="stable")]
        angles = np.angle(states[usable])
        off = np.radians(_OFF_OPPOSITE_DEG) * (2 * random.random_sample(firsts.shape) - 1)
        wanted = np.angle(-states[firsts] * np.exp(1j * off))
        around = np.concatenate([angles[-1:] - 2 * np.pi, angles, angles[:1] + 2 * np.pi])
        self.phase[1, coded] = usable[
            (np.searchsorted((around[1:] + around[:-1]) / 2, wanted) - 1) % len(usable)
        ]
        chances = (1 - _UNATTENUATED) * gains**_DEPTH_EXPONENT / (gains**_DEPTH_EXPONENT).sum()
        draws = random.random_sample((2, *firsts.shape))
        self.attenuation[:, coded] = np.searchsorted(_UNATTENUATED + chances.cumsum()[:-1], draws)

    def _transform(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Each block's Walsh-Hadamard transform of `values` put at `places`, flattened."""
        left, right = self._factors
        spread = np.zeros(len(places) * self._size, complex)
        spread[places] = values
        half_done = spread.reshape(-1, len(right)) @ right
        return (left @ half_done.reshape(-1, len(left), len(right))).ravel()
