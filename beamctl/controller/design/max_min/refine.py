"""A local search over a beam's integer words, to win back what quantization took from its worst gain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beamctl.calibration.aperture.geometry import polarize
from beamctl.controller.design.device import Device
from beamctl.controller.design.max_min.goal import Goal
from beamctl.controller.design.max_min.search import element_strengths
from beamctl.drivers.contract.words import Words, analog_gains, nominal_weights

# A soft minimum first lifts all the weak directions together, then a sharp one the worst.
_SHARPNESSES = (12.0, 60.0)
# At each sharpness: rounds, the moves tried in each, and fruitless rounds in a row. All buy gain with time.
_ROUNDS = 10
_TRIED_MOVES = 40
_MOST_MISSES = 2
_LEAST_GAIN = 2e-4  # in the cost; about 0.001 dB
# Moves are tried on this many of each run's worst points. With fewer, they make new dips elsewhere.
_WATCHED_POINTS = 160
# How many codes around its own are tried for each chain, the strongest first; the weakest takes the nearest.
_JOINT_CODES = (3, 3, 16)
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
    """Makes words for one goal in the polarization that it was made for, `jones`, which has unit norm."""

    def __init__(self, device: Device, goal: Goal, jones: np.ndarray) -> None:
        self._device, self._goal, self._jones, self._array = device, goal, jones, device.array
        self._order = 1 if self._array.power_limit == "total" else _PEAK_ORDER

    def realize(self, shape: np.ndarray) -> Words:
        """Quantize element weights (elements,), and refine the words."""
        device = self._device
        # An element's two ports share one feed level: evening out their gains would waste power.
        feed = polarize(shape / np.maximum(element_strengths(device), 1e-12), self._jones)
        target = np.abs(device.response.ports) * device.aperture.trim * feed
        starts = [device.approximate(target)]
        if self._array.wiring == "fully-connected" and self._array.rf_chains > 1:
            starts.append(_fit_jointly(device, starts[0], target))
        if device.tapers and not device.pools_power:
            starts.append(device.match(target))
        words = start = min(map(device.protected, starts), key=self.cost)
        for sharpness in _SHARPNESSES:
            misses = 0
            for _ in range(_ROUNDS):
                better = self._improve(words, sharpness, misses)
                words, misses = (words, misses + 1) if better is None else (better, 0)
                if misses == _MOST_MISSES:
                    break
        return min(start, device.protected(device.at_full_drive(words)), key=self.cost)

    def cost(self, words: Words) -> float:
        return float(self._goal.cost(self._field(words)))

    def _field(self, words: Words) -> np.ndarray:
        return self._goal.samples.sent(self._device.weights(words))

    def _moves(self, words: Words) -> _Moves:
        """Each wired setting one step away from its own."""
        array, response = self._array, self._device.response
        chain, port = np.nonzero(array.wired)
        phase, loss, on = words.phase[chain, port], words.attenuation[chain, port], words.enabled[chain, port]
        options = [
            (phase, loss, on),
            *((self._device.shifters.stepped(phase, step), loss, on) for step in (1, -1)),
        ]
        if array.attenuator_bits:
            options += [(phase, self._device.shifters.attenuated(loss, step), on) for step in (1, -1)]
        if array.switches:
            options.append((phase, loss, ~on))
        phases, losses, ons = map(np.array, zip(*options, strict=True))
        tried = Words(phases, losses, ons, words.digital)
        radiated = response.analog_gains(array, tried) * response.chains[chain] * response.ports[port]
        changes = (
            (gains - gains[0]) * words.digital[chain] for gains in (radiated, analog_gains(array, tried))
        )
        parts = np.broadcast_arrays(chain, port, phases, losses, ons, *changes)
        return _Moves(*(part[1:].ravel() for part in parts))

    def _added_load(self, words: Words, moves: _Moves) -> np.ndarray:
        """How much each move adds to the sum that the power limit holds, as a share of that sum."""
        if self._device.fixed_drive:
            return np.zeros(len(moves.port))
        weights = nominal_weights(self._array, words)
        peak = np.abs(weights).max()
        loads = np.abs(weights / peak) ** (2 * self._order)
        moved = np.minimum(np.abs(weights[moves.port] + moves.nominal) / peak, 100) ** (2 * self._order)
        return (moved - loads[moves.port]) / loads.sum()

    def _drive_cost(self, added_load: np.ndarray) -> np.ndarray:
        """What it costs to turn the drive down, back to the power limit."""
        return np.log(np.maximum(1 + added_load, 1e-12)) / self._order

    def _by_promise(self, words: Words, field: np.ndarray, sharpness: float) -> tuple[_Moves, np.ndarray]:
        """Every move, and their order by how steeply the cost falls along them."""
        moves, slope = self._moves(words), self._goal.cost_and_slope(field, sharpness)[1]
        gradient = self._goal.samples.pull(slope)
        change = (gradient[moves.port].conj() * moves.radiated).real
        change += self._drive_cost(self._added_load(words, moves))
        return moves, np.argsort(change / (np.abs(moves.radiated) + np.abs(moves.nominal) + 1e-12))

    def _improve(self, words: Words, sharpness: float, misses: int) -> Words | None:
        """Try a batch of moves one by one, past `misses` batches, and make all that help together."""
        field = self._field(words)
        moves, order = self._by_promise(words, field, sharpness)
        moves = moves.take(order[misses * _TRIED_MOVES : (misses + 1) * _TRIED_MOVES])
        goal, points = self._goal.narrowed(field, _WATCHED_POINTS)
        field, loads = field[:, points], self._added_load(words, moves)
        changes = moves.radiated[:, None, None] * self._goal.samples.influence(moves.port, points)
        alone = goal.cost(field + changes, sharpness) + self._drive_cost(loads)
        helpful = np.argsort(alone)[: np.count_nonzero(alone < goal.cost(field, sharpness) - _LEAST_GAIN)]
        # Changes add up only if they are at different ports.
        helpful = helpful[np.sort(np.unique(moves.port[helpful], return_index=True)[1])]
        if not helpful.size:
            return None
        together = goal.cost(field + changes[helpful].cumsum(axis=0), sharpness)
        together += self._drive_cost(loads[helpful].cumsum())
        return _moved(words, moves.take(helpful[: together.argmin() + 1]))


def _moved(words: Words, moves: _Moves) -> Words:
    moved = Words(words.phase.copy(), words.attenuation.copy(), words.enabled.copy(), words.digital)
    for name in ("phase", "attenuation", "enabled"):
        getattr(moved, name)[moves.chain, moves.port] = getattr(moves, name)
    return moved


def _fit_jointly(device: Device, words: Words, target: np.ndarray) -> Words:
    """Bring a fully connected beam closer to `target` by choosing up to four chains' phases together.

    Phases that move together make far smaller steps than one alone, and deep sidelobes need those.
    """
    array, response, ports = device.array, device.response, np.arange(device.array.ports)
    wanted = np.divide(target, response.ports, out=np.zeros(array.ports, complex), where=response.ports != 0)
    wanted *= np.vdot(target, device.weights(words)) / (np.vdot(target, target) + 1e-300)
    phase, digital = words.phase.copy(), words.digital * response.chains
    levels = digital[:, None] * replace(response, states=np.ones(len(response.states))).analog_gains(
        array, words
    )
    chains = np.argsort(-np.abs(digital), kind="stable")[: len(_JOINT_CODES) + 1]
    rest = wanted - np.delete(levels * response.states[phase], chains, axis=0).sum(axis=0)
    tried, last, counts = chains[:-1], chains[-1], _JOINT_CODES[1 - len(chains) :]
    steps = np.indices(counts).reshape(len(counts), -1).T - np.array(counts) // 2
    codes = device.shifters.stepped(phase[tried], steps[..., None])
    left = rest - (levels[tried] * response.states[codes]).sum(axis=1)
    closing = device.shifters.nearest(left * levels[last].conj(), shape_amplitude=False)
    best = np.abs(left - levels[last] * closing.gains).argmin(axis=0)
    phase[tried], phase[last] = codes[best, :, ports].T, closing.phase[best, ports]
    return device.at_full_drive(replace(words, phase=phase))
