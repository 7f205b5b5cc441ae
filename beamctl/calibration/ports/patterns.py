"""Pseudo-random patterns for all ports at once, with a structure that makes them quick to multiply by.

Within a block, each port switches between two opposite phase states as a column of a Hadamard matrix
says. A block's readings are then one Walsh-Hadamard transform of the ports' gains, and exactly so for any
measured states. No matrix of readings × ports is ever formed.
"""

import numpy as np
import scipy

# A small array gets more, shorter blocks, as a few long ones can leave two solutions that fit alike.
_SHORT_BLOCKS_UP_TO = 128
_SHORT_BLOCKS_A_PORT = 8


class Patterns:
    """The first `count` patterns of one fixed sequence, for shifters with these `states`.

    A state of 0 is never used. With `runs` above 1, each block also turns each of that many equal runs of
    ports by its own phase, as the chains of a sub-array can.
    """

    def __init__(self, ports: int, states: np.ndarray, count: int, runs: int = 1) -> None:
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
        self._codes = np.stack([usable[picks], opposite[picks]])
        self._columns = draws[:, 1].argsort(axis=1)[:, :ports]
        self._rows = draws[:, 2].argsort(axis=1)[:, : self._length]
        self._turns = np.exp(2j * np.pi * draws[:, 3, :runs] * (runs > 1))
        first, second = states[self._codes] * np.repeat(self._turns, ports // runs, axis=1)
        self._mean, self._swing = (first + second) / 2, (first - second) / 2

    def codes(self, index: int) -> np.ndarray:
        """One pattern's phase codes, shape (ports,)."""
        block, row = divmod(index, self._length)
        flipped = np.bitwise_count(self._columns[block] & self._rows[block, row]) & 1
        return np.where(flipped, self._codes[1, block], self._codes[0, block])

    def turns(self, index: int) -> np.ndarray:
        """One pattern's unit factor for each run of ports, shape (runs,)."""
        return self._turns[index // self._length]

    def operator(self, count: int) -> "scipy.sparse.linalg.LinearOperator":
        """The matrix of the first `count` patterns' complex weights, shape (count, ports)."""
        starts = self._size * np.arange(len(self._rows))[:, None]
        columns, rows = starts + self._columns, starts + self._rows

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

    def _transform(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Each block's Walsh-Hadamard transform of `values` put at `places`, flattened."""
        left, right = self._factors
        spread = np.zeros(len(places) * self._size, complex)
        spread[places] = values
        half_done = spread.reshape(-1, len(right)) @ right
        return (left @ half_done.reshape(-1, len(left), len(right))).ravel()
