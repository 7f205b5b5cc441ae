"""Element weights with the highest worst gain over a region, within what the hardware can set.

`Goal`'s cost is minimized by L-BFGS over phases and amplitudes, from chirps that already cover the region.
"""

from bisect import insort
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from beamctl.calibration.aperture.interface import Aperture
from beamctl.controller.design.device import Device
from beamctl.controller.design.max_min.goal import Goal
from beamctl.controller.design.regions import extent
from beamctl.controller.design.settings import CodebookSettings

# Of each kind of chirp. The cost has many local minima, so more starts buy worst gain with time.
_FEWEST_STARTS, _MOST_STARTS, _FINALISTS = 8, 32, 2
# Starts that end this close (0.13 dB) are taken to have found the same minimum.
_SAME_COST = 0.03
# Each stage is a sharpness of the soft minimum and a number of L-BFGS iterations. A soft stage moves
# freely but is inexact, and a sharp one is exact but slow.
_SCOUTING = ((6.0, 20), (20.0, 25))
_FINISHING = ((20.0, 150), (100.0, 150))
_ADAPTING = ((6.0, 40), (20.0, 300), (100.0, 300))
# Random radians by row and column: enough to break a start's symmetry, and too little to make a zero.
_START_NOISE = 0.2
_COST = itemgetter(0)


def element_strengths(device: Device) -> np.ndarray:
    """Each element's calibrated amplitude gain, as the mean over its ports, shape (elements,)."""
    return np.abs(device.response.ports).reshape(device.array.polarizations, -1).mean(axis=0)


def _chirp(aperture: Aperture, size: np.ndarray, twisted: bool, rng: np.random.Generator) -> np.ndarray:
    """Phases (elements,) whose direction sweeps over about `size` in ψ across the aperture.

    Random phases would put zeros in the region, and no small step removes one. In a twisted chirp each
    axis also sweeps the other's direction, which can gain 0.9 dB on a square array of phases alone.
    """
    across, down = aperture.places.T
    full_sweep = size / extent(aperture) / 2
    rates = full_sweep * rng.uniform([0, -2], 2)
    twist = twisted * rng.uniform(0, 4) * np.sqrt(full_sweep.prod())
    # A symmetric beam has a zero at ψ = π. Noise by columns and by rows lifts it, and makes no new one.
    lines = (np.unique(axis, return_inverse=True)[1] for axis in (across, down))
    noise = sum(rng.normal(0, _START_NOISE, line.max() + 1)[line] for line in lines)
    return rates[0] * across**2 + rates[1] * down**2 + twist * across * down + noise


def _enough(costs: list[float]) -> bool:
    """Whether to stop scouting, given sorted costs. While few starts agree on the best, more may beat it."""
    return len(costs) >= _MOST_STARTS or (len(costs) >= _FEWEST_STARTS and costs[2] < costs[0] + _SAME_COST)


@dataclass(frozen=True, eq=False)
class Freedom:
    """What a design may vary: each element's phase, and one amplitude for each of the elements' `groups`.

    A design is a real vector: the phases, then the amplitudes, which lie between `least` and 1.
    """

    device: Device
    groups: np.ndarray
    least: float

    def shape(self, design: np.ndarray) -> np.ndarray:
        """The element weights that a design radiates at full drive, shape (elements,)."""
        feed = design[len(self.groups) :][self.groups] * np.exp(1j * design[: len(self.groups)])
        drive = np.linalg.norm(feed) if self.device.pools_power else np.abs(feed).max() * np.sqrt(feed.size)
        return element_strengths(self.device) * feed / drive

    def shifted(self, design: np.ndarray, psi: np.ndarray) -> np.ndarray:
        """The same beam, moved by ψ (2,)."""
        ramp = (self.device.aperture.places * psi).sum(axis=1)
        return design + np.pad(ramp, (0, len(design) - len(ramp)))

    def search(self, goal: Goal, bounds: np.ndarray) -> np.ndarray:
        """The best design for a region. Many starts scout without the caps; a few go on with them."""
        array, rng = self.device.array, np.random.default_rng(0)
        uncapped = Goal.of_region(array, bounds, CodebookSettings())

        def start(phases: np.ndarray) -> np.ndarray:
            return self.shifted(np.append(phases, np.ones(self.groups[-1] + 1)), bounds.mean(axis=0))

        # The narrowest beam scouts poorly, but it is the best start for very low sidelobes.
        finalists = [start(rng.normal(0, 0.01, array.elements))]
        for twisted in (False, True):
            scouted: list[tuple[float, np.ndarray]] = []
            while not _enough([cost for cost, _ in scouted]):
                phases = _chirp(self.device.aperture, bounds[1] - bounds[0], twisted, rng)
                insort(scouted, self._descend(uncapped, start(phases), _SCOUTING), key=_COST)
            finalists += [design for _, design in scouted[:_FINALISTS]]
        return min((self._descend(goal, design, _FINISHING) for design in finalists), key=_COST)[1]

    def adapt(self, goal: Goal, design: np.ndarray) -> np.ndarray:
        """The nearest good design for a goal that has changed."""
        return self._descend(goal, design, _ADAPTING)[1]

    def _descend(
        self, goal: Goal, design: np.ndarray, stages: tuple[tuple[float, int], ...]
    ) -> tuple[float, np.ndarray]:
        from scipy.optimize import Bounds, minimize

        count, strengths = len(self.groups), element_strengths(self.device)

        def cost_and_gradient(design: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
            amplitudes, turns = design[count:][self.groups], strengths * np.exp(1j * design[:count])
            cost, slope = goal.cost_and_slope(goal.samples.field((amplitudes * turns)[None]), sharpness)
            gradient = goal.samples.gradient(slope)[0] * turns.conj()
            if self.device.pools_power:
                power = amplitudes @ amplitudes + 1e-30
                cost, gradient = cost + np.log(power), gradient + 2 * amplitudes / power
            return cost, np.append(amplitudes * gradient.imag, np.bincount(self.groups, gradient.real))

        bounds = None
        if self.least > -np.inf:
            amplitude = np.arange(len(design)) >= count
            bounds = Bounds(np.where(amplitude, self.least, -np.inf), np.where(amplitude, 1, np.inf))
        for sharpness, iterations in stages:
            options = {"maxiter": iterations, "ftol": 1e-5}
            result = minimize(
                cost_and_gradient, design, (sharpness,), "L-BFGS-B", jac=True, bounds=bounds, options=options
            )
            design = result.x
        return result.fun, design


def freedoms(device: Device) -> list[Freedom]:
    """The kinds of design that may suit this device, the freest first.

    Coarse attenuators or few chains can spoil a taper, so phases alone are always on the list.
    """
    array = device.array
    each, run = np.arange(array.elements), array.ports // array.rf_chains
    unlimited = -np.inf if device.pools_power else -1.0
    kinds = []
    if array.switches or (array.wiring == "fully-connected" and array.rf_chains > 1):
        kinds.append(Freedom(device, each, unlimited))
    elif array.attenuator_bits:
        kinds.append(Freedom(device, each, device.shifters.lowest_gain))
    elif run < array.elements and array.elements % run == 0 and not device.fixed_drive:
        kinds.append(Freedom(device, each // run, unlimited))
    return [*kinds, Freedom(device, 0 * each, 1.0)]
