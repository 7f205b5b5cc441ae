"""`Sky` for an array: a grid of directions in a few polarizations, and probes with a lobe on several."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.probes import sets_phases_only
from beamctl.controller.link.align.sky import grid_for
from beamctl.controller.link.track.aim import Aim, Route
from beamctl.controller.link.track.beams import quick_beam, whole_sky
from beamctl.controller.link.track.steering import Gains, Probes
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

# Any polarization is within 1 dB of one of these: V, H, and six with equal parts.
_POLARIZATIONS = np.vstack([np.eye(2), np.exp(2j * np.pi * np.outer(np.arange(6) / 6, [0, 1])) / np.sqrt(2)])
# Half of all knocks turn a mast by less than about twice this. The tail is long, so a large one is found too.
_LIKELY_TURN_RAD = 0.12
# Echoes come mostly from within about this of the path in use, since walls far to the side reflect less.
_LIKELY_ECHO_RAD = 0.9
# Only so many directions are tried, the likeliest first. More would slow each probe on a very large array.
_MOST_CELLS = 5000
# The probes on offer have so many lobes each. A few tell neighbours apart, and many cover the sky.
_LOBES = np.array([1, 1, 1, 2, 2, 2, 3, 3, 4, 4, 6, 6, 8, 8, 12, 12, 16, 24, 32, 48, 64])
# Directions whose beams overlap by more than this in amplitude are one lobe.
_SAME_BEAM = 0.6


@lru_cache(maxsize=2)
def _sector_prior(array: ArraySpec, sector: Sector) -> np.ndarray:
    """The chance of each cell of the whole sky (cells,), by the `[sector]` table."""
    sky, within = whole_sky(array), grid_for(array, sector)

    def cells(psi: np.ndarray) -> list[tuple[int, ...]]:
        return list(map(tuple, np.rint(psi / np.maximum(sky.step, 1e-9)).astype(int).tolist()))

    chances = dict(zip(cells(within.psi), within.prior.tolist(), strict=True))
    return np.array([chances.get(cell, 0.0) for cell in cells(sky.psi)])


class ArraySky:
    """A place is `row · cells + cell`. The first rows have the polarizations of the known routes."""

    def __init__(
        self,
        device: Device,
        sector: Sector,
        aim: Aim,
        routes: Sequence[Route],
        now_s: float,
        rng: np.random.Generator,
    ) -> None:
        self._device, self._aim, self._routes, self._now_s, self._rng = device, aim, routes, now_s, rng
        self._grid, self._prior = whole_sky(device.array), _sector_prior(device.array, sector)
        self._cells, self._offset = len(self._prior), aim.mean_offset(now_s)
        dual = device.aperture.components > 1
        self._known_rows = len(routes) * dual
        self._jones = (
            np.vstack([*(route.gains for route in routes), _POLARIZATIONS]) if dual else np.ones((1, 1))
        )
        if sets_phases_only(device):
            # Such an array loses on a lopsided polarization, and a place's gain is against its own best beam.
            self._jones = (
                self._jones * np.sqrt(self._jones.shape[1]) / np.abs(self._jones).sum(axis=1, keepdims=True)
            )
        self._errors = aim.errors(routes[0]) if routes else np.exp(1j * aim.ports.drift.phases)
        if routes:
            channel = device.aperture.channel(aim.psi(routes[0], self._offset), self._jones[0])
        else:
            channel = device.aperture.channel(self._grid.psi[self._prior.argmax()], self._jones[-1])
        self._best = (
            abs(np.vdot(channel, self._weights(quick_beam(device, channel * self._errors)))) ** 2 + 1e-12
        )
        self._in_use = channel * bool(routes)

    def near(self, route: Route) -> tuple[np.ndarray, np.ndarray]:
        row = self._routes.index(route) if self._known_rows else 0
        cells, chances = _likeliest((1 + (self._angles_rad(route) / _LIKELY_TURN_RAD) ** 2) ** -1.5)
        return row * self._cells + cells, chances

    def elsewhere(self) -> tuple[np.ndarray, np.ndarray]:
        angles_rad = self._angles_rad(self._routes[0]) if self._routes else 0.0
        cells, chances = _likeliest(self._prior * (1 + (angles_rad / _LIKELY_ECHO_RAD) ** 2) ** -2)
        rows = np.arange(self._known_rows, len(self._jones))
        return (rows[:, None] * self._cells + cells).ravel(), np.tile(chances / len(rows), len(rows))

    def gains(self, words: Words) -> Gains:
        weights = self._weights(words) / np.sqrt(self._best)
        fields = self._grid.spectrum(weights)
        toward = np.abs(self._jones.conj() @ fields) ** 2
        nearby = np.tile((np.abs(fields) ** 2).mean(axis=0)[self._grid.neighbours].mean(axis=0), len(toward))
        kept = abs(np.vdot(self._in_use, weights)) ** 2
        return Gains(toward.astype(np.float32).ravel(), nearby.astype(np.float32), float(kept))

    def probes(self, places: np.ndarray) -> Probes:
        channels, count, rng = self._channels(places), len(places), self._rng
        units = channels / (np.linalg.norm(channels, axis=1, keepdims=True) + 1e-12)
        overlaps = units.conj() @ units.T
        # Places in one beam share a phase, so that their lobes add up instead of cancelling.
        leaders = (np.abs(overlaps) > _SAME_BEAM).argmax(axis=1)
        phases = 2 * np.pi * rng.random((len(_LOBES), count))[:, leaders] + np.angle(
            overlaps[range(count), leaders]
        )
        chosen = rng.random((len(_LOBES), count)).argsort(axis=1) < _LOBES[:, None]
        targets = (chosen * np.exp(1j * phases)) @ units
        if sets_phases_only(self._device):
            targets = targets / (np.abs(targets) + 1e-12)
        weights = targets / np.linalg.norm(targets, axis=1, keepdims=True)
        weights = weights * (self._device.back_off / np.sqrt(self._best))
        return Probes(
            np.abs(weights @ channels.conj().T) ** 2,
            np.abs(weights @ self._in_use.conj()) ** 2,
            lambda number: quick_beam(self._device, targets[number] * self._errors),
        )

    def best_route(self, places: np.ndarray) -> tuple[Route, np.ndarray]:
        rows, cells = np.divmod(places, self._cells)
        grid, psi = self._grid, self._grid.psi[cells]
        apart = grid.difference(psi[:, None], psi)
        together = np.hypot(*np.moveaxis(apart / grid.beamwidth, -1, 0)) < _SAME_BEAM
        middle = together.sum(axis=0).argmax()
        members = together[:, middle]
        mean_psi, jones = psi[middle] + apart[members, middle].mean(axis=0), self._jones[rows[members]]
        gains = np.linalg.eigh(jones.T @ jones.conj())[1][:, -1]
        route = self._aim.route(grid.likeliest_alias(mean_psi), gains, 0.0, self._now_s)
        if self._routes:
            route.shape, route.amount = self._routes[0].shape, self._routes[0].amount
        beam, channels = self._device.aperture.channel(mean_psi, gains), self._channels(places)
        norms = np.vdot(beam, beam).real * np.vecdot(channels, channels).real
        return route, np.abs(channels.conj() @ beam) ** 2 / (norms + 1e-24)

    def _weights(self, words: Words) -> np.ndarray:
        """As a plain array would need them for the same beam."""
        return self._device.weights(words) * self._errors.conj()

    def _channels(self, places: np.ndarray) -> np.ndarray:
        rows, cells = np.divmod(places, self._cells)
        return self._device.aperture.channel(self._grid.psi[cells], self._jones[rows])

    def _angles_rad(self, route: Route) -> np.ndarray:
        moved = self._grid.difference(self._grid.psi, self._aim.psi(route, self._offset))
        return np.hypot(*(moved / (2 * np.pi * np.array(self._device.array.spacing))).T)


def _likeliest(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cells = np.argsort(-chances)[: min(np.count_nonzero(chances), _MOST_CELLS)]
    return cells, chances[cells] / chances[cells].sum()
