"""A local search over a beam's integer words, to win back what quantization took from its worst gain."""

from typing import NamedTuple

import numpy as np

from beamctl.calibration.geometry import polarize
from beamctl.controller.design.device import Device
from beamctl.controller.design.goal import Goal
from beamctl.controller.design.max_min import element_strengths
from beamctl.drivers.words import Words, analog_gains, nominal_weights

_SHARPNESSES = (12.0, 60.0)
_ROUNDS = 10
_TRIED_MOVES = 40
_WATCHED_POINTS = 160
# Σ|c|^(2n) to the power 1/n is the total power for n = 1, and nears the peak for a large n.
_PEAK_ORDER = 48


class _Moves(NamedTuple):
    """Changes of one setting each: its place, its new codes, and the change in its port's weight."""

    chain: np.ndarray
    port: np.ndarray
    phase: np.ndarray
    attenuation: np.ndarray
    enabled: np.ndarray
    radiated: np.ndarray
    nominal: np.ndarray

    def take(self, indices: np.ndarray) -> "_Moves":
        return _Moves(*(part[indices] for part in self))


class Refiner:
    """Makes words for one goal in one polarization, `jones`, which has unit norm."""

    def __init__(self, device: Device, goal: Goal, jones: np.ndarray) -> None:
        self._device, self._goal, self._jones, self._array = device, goal, jones, device.array
        orthogonal = [[-jones[1], jones[0]]] if len(jones) == 2 else []
        self._layers = np.array([jones.conj(), *orthogonal])
        self._order = 1 if self._array.power_limit == "total" else _PEAK_ORDER
        # A measured shifter's codes need not run in the order of their phases.
        by_angle = np.argsort(np.angle(device.response.states))
        self._neighbours = [np.roll(by_angle, step)[np.argsort(by_angle)] for step in (1, -1)]

    def realize(self, shape: np.ndarray) -> Words:
        """Quantize element weights (elements,), and refine the words."""
        device = self._device
        # An element's two ports share one feed level: evening out their gains would waste power.
        feed = polarize(shape / np.maximum(element_strengths(device), 1e-12), self._jones)
        target = np.abs(device.response.ports) * feed
        starts = [device.approximate(target)]
        if device.tapers and not device.pools_power:
            starts.append(device.match(target))
        words = start = min(starts, key=self.cost)
        for sharpness in _SHARPNESSES:
            misses = 0
            for _ in range(_ROUNDS):
                better = self._improve(words, sharpness, misses)
                words, misses = (words, misses + 1) if better is None else (better, 0)
                if misses == 3:
                    break
        return min(start, device.at_full_drive(words), key=self.cost)

    def cost(self, words: Words) -> float:
        return float(self._goal.cost(self._field(words), 10 * _SHARPNESSES[-1]))

    def _field(self, words: Words) -> np.ndarray:
        return self._goal.samples.field(
            self._layers @ self._device.weights(words).reshape(len(self._jones), -1)
        )

    def _moves(self, words: Words) -> _Moves:
        """Each wired setting one step away from its own."""
        array, response = self._array, self._device.response
        chain, port = np.nonzero(array.wired)
        phase, loss, on = words.phase[chain, port], words.attenuation[chain, port], words.enabled[chain, port]
        options = [(phase, loss, on), *((codes[phase], loss, on) for codes in self._neighbours)]
        if array.attenuator_bits:
            options += [
                (phase, np.clip(loss + step, 0, 2**array.attenuator_bits - 1), on) for step in (1, -1)
            ]
        if array.switches:
            options.append((phase, loss, ~on))
        tried = Words(*map(np.array, zip(*options, strict=True)), words.digital)
        radiated = analog_gains(array, tried, response.states) * response.chains[chain] * response.ports[port]
        changes = (
            (gains - gains[0]) * words.digital[chain] for gains in (radiated, analog_gains(array, tried))
        )
        parts = np.broadcast_arrays(chain, port, tried.phase, tried.attenuation, tried.enabled, *changes)
        return _Moves(*(part[1:].ravel() for part in parts))

    def _improve(self, words: Words, sharpness: float, misses: int) -> Words | None:
        """Try the steepest moves one by one, skipping `misses` batches, and make as many as help together."""
        array, samples, field = self._array, self._goal.samples, self._field(words)
        moves, weights = self._moves(words), nominal_weights(array, words)
        peak = np.abs(weights).max()
        loads = np.abs(weights / peak) ** (2 * self._order)
        moved = np.minimum(np.abs((weights[moves.port] + moves.nominal) / peak), 100)
        added_load = (
            (moved ** (2 * self._order) - loads[moves.port]) / loads.sum() * (not self._device.fixed_drive)
        )

        def drive_cost(added: np.ndarray) -> np.ndarray:
            return np.log(np.maximum(1 + added, 1e-12)) / self._order

        slope = self._goal.cost_and_slope(field, sharpness)[1]
        gradient = (self._layers.conj().T @ samples.gradient(slope)).ravel()
        expected = (gradient[moves.port].conj() * moves.radiated).real + drive_cost(added_load)
        steepest = np.argsort(expected / (np.abs(moves.radiated) + np.abs(moves.nominal) + 1e-12))
        batch = steepest[misses * _TRIED_MOVES : (misses + 1) * _TRIED_MOVES]
        moves, added_load = moves.take(batch), added_load[batch]

        goal, points = self._goal.narrowed(field, _WATCHED_POINTS)
        polarization, element = np.divmod(moves.port, array.elements)
        changes = (self._layers.T[polarization] * moves.radiated[:, None])[..., None]
        changes = changes * samples.influence(element, points)[:, None]
        field = field[:, points]
        alone = goal.cost(field + changes, sharpness) + drive_cost(added_load)
        helpful = np.argsort(alone)[: np.count_nonzero(alone < goal.cost(field, sharpness) - 1e-6)]
        helpful = helpful[np.sort(np.unique(moves.port[helpful], return_index=True)[1])]
        if not helpful.size:
            return None
        together = goal.cost(field + changes[helpful].cumsum(axis=0), sharpness)
        together += drive_cost(added_load[helpful].cumsum())
        return _moved(words, moves.take(helpful[: together.argmin() + 1]))


def _moved(words: Words, moves: _Moves) -> Words:
    moved = Words(words.phase.copy(), words.attenuation.copy(), words.enabled.copy(), words.digital)
    for name in ("phase", "attenuation", "enabled"):
        getattr(moved, name)[moves.chain, moves.port] = getattr(moves, name)
    return moved
