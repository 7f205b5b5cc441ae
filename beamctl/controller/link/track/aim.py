"""The tracker's picture of the link, and the beam that follows from it.

    h = aperture.channel(ψ + turn, gains) · exp(amount·shape + j·drift)

ψ, gains and the shape belong to the route in use. The mast's turn and the ports' drift hold for every route.
Routes are never added up, so nothing depends on their relative phase.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from beamctl.calibration.motion.dead_ports import DeadPorts
from beamctl.calibration.motion.forecast import MAST, SHAPE, Forecast
from beamctl.calibration.motion.port_drift import PortDrift
from beamctl.controller.design.device import Device
from beamctl.controller.link.track.beams import likeness
from beamctl.drivers.contract.words import Words

# An array that sets only phases drives a weak polarization fully, so it must have some idea of its phase.
LEAST_GAIN = 0.25
# A beam has a shape of its own if that holds this share of its power, beyond what the array's steps explain.
_LEAST_SHAPE = 0.02
# A path that is found within so many standard deviations of the known swing has swung there, but for this
# chance. The variance is that of a search's result.
_WITHIN_SWING = 4.5
_KNOCKED_CHANCE = 0.05
_SIGHTING_VARIANCE = 0.04
_LEAST_SWING = 0.12  # With less variance than this, a search knows the mean direction as well as dithers do.
_WIDEST_TAPER = 1.2  # nepers either way; a shape's amplitude means little where the path's own is tiny


class Axis(IntEnum):
    """The coordinates that can move quickly. The middle two are the polarization's."""

    ACROSS = 0
    UP = 1
    PHASE = 2
    BALANCE = 3
    SHAPE = 4


@dataclass(eq=False)
class Route:
    """A way to the peer. `gains` (components,) has unit norm, and `level_dbm` is what it last gave.

    `shape` (ports,), of unit RMS, is what an alignment's beam had beyond the path: other paths, or
    the errors of an uncalibrated array. Dithers find the `amount` of it that helps, which may be none.
    """

    psi: np.ndarray
    gains: np.ndarray
    level_dbm: float
    shape: np.ndarray | None = None
    amount: float = 0.0


class Ports:
    """What is learned of the array itself, which outlives a link. `errors` multiply the calibration."""

    def __init__(self, device: Device, errors: np.ndarray | None, now_s: float) -> None:
        array = device.array
        errors = np.ones(array.ports) if errors is None else errors
        tilts = np.tile(device.aperture.places, (array.polarizations, 1))
        planes = np.repeat(np.eye(array.polarizations), array.elements, axis=0)
        self.drift = PortDrift(-np.angle(errors), np.c_[tilts, planes], now_s)
        self.health = DeadPorts(errors == 0)

    @property
    def errors(self) -> np.ndarray:
        return np.exp(-1j * self.drift.phases) * ~self.health.dead


class Aim:
    """`forecasts` has one for each axis that this array can steer. An offset has a value on every axis.

    `absorbed` is the sum of the offsets that have been moved into routes.
    """

    def __init__(self, device: Device, ports: Ports, now_s: float, on_mean: bool) -> None:
        self.ports, self._aperture, self.absorbed = ports, device.aperture, np.zeros(len(Axis))
        self._shapes_amplitude = device.tapers and device.pools_power
        resolves = self._aperture.resolves
        self.psi_per_unit = resolves / np.maximum(self._aperture.places.std(axis=0), 1e-9)
        self.forecasts = {
            Axis(axis): Forecast(MAST, now_s, on_mean) for axis in np.flatnonzero(resolves).tolist()
        }
        if self._aperture.components > 1:
            for axis in (Axis.PHASE, Axis.BALANCE)[: 1 + self._shapes_amplitude]:
                self.forecasts[axis] = Forecast(SHAPE, now_s)
        self.forecasts[Axis.SHAPE] = Forecast(SHAPE, now_s)

    def offset(self, start_s: float, length_s: float = 0.0) -> np.ndarray:
        offset = np.zeros(len(Axis))
        for axis, forecast in self.forecasts.items():
            offset[axis] = forecast.over(start_s, length_s)
        return offset

    def mean_offset(self, time_s: float) -> np.ndarray:
        return np.array(
            [self.forecasts[axis].mean(time_s) if axis in self.forecasts else 0.0 for axis in Axis]
        )

    def psi(self, route: Route, offset: np.ndarray) -> np.ndarray:
        return route.psi + offset[:2] * self.psi_per_unit

    def gains(self, route: Route, offset: np.ndarray) -> np.ndarray:
        if len(route.gains) == 1:
            return route.gains
        sizes = np.abs(route.gains)
        other = np.exp(1j * np.angle(route.gains)) * (-sizes[1], sizes[0])
        return route.gains + complex(offset[Axis.BALANCE], offset[Axis.PHASE]) * other

    def channel(self, route: Route, offset: np.ndarray) -> np.ndarray:
        """h (ports,), at any scale."""
        plain = self._aperture.channel(self.psi(route, offset), self.gains(route, offset))
        return plain * self.errors(route, offset[Axis.SHAPE])

    def errors(self, route: Route, more: float = 0.0) -> np.ndarray:
        """The factor (ports,) between the route's channel and a plain path's."""
        phases = 1j * self.ports.drift.phases
        return np.exp(phases if route.shape is None else phases + (route.amount + more) * route.shape)

    def route(self, psi: np.ndarray, gains: np.ndarray, level_dbm: float, now_s: float) -> Route:
        """The route of a path that is at `psi` now."""
        gains = gains / np.linalg.norm(gains)
        if not self._shapes_amplitude:
            gains = np.exp(1j * np.angle(gains)) * np.maximum(np.abs(gains), LEAST_GAIN)
        turn = self.mean_offset(now_s)[:2] * self.psi_per_unit
        return Route(psi - turn, gains / np.linalg.norm(gains), level_dbm)

    def shaped(self, device: Device, route: Route, words: Words, now_s: float) -> Route:
        """The route with the shape that makes its beam these words, in full."""
        channel = self.channel(route, self.mean_offset(now_s))
        weights, plain = device.weights(words), device.weights(device.match(channel))
        if likeness(channel, weights) > (1 - _LEAST_SHAPE) * likeness(channel, plain):
            return route
        scale = np.exp(-1j * np.angle(np.vdot(channel, weights))) * np.linalg.norm(channel)
        ratio = weights * scale / np.linalg.norm(weights) / np.where(channel == 0, 1, channel)
        shape = 1j * np.angle(ratio)
        if self._shapes_amplitude:
            shape += np.log(np.abs(ratio) + 1e-9).clip(-_WIDEST_TAPER, _WIDEST_TAPER)
        amount = math.sqrt(np.average(np.abs(shape) ** 2, weights=np.abs(channel * plain))) + 1e-9
        return replace(route, shape=shape / amount, amount=amount)

    def absorb(self, route: Route, now_s: float) -> None:
        """Move the route's own coordinates to their estimates, since the axes hold only near them."""
        offset = self.mean_offset(now_s)
        gains = self.gains(route, offset)
        if not self._shapes_amplitude:
            gains = np.exp(1j * np.angle(gains)) * np.abs(route.gains)
        route.gains = gains / np.linalg.norm(gains)
        route.amount += offset[Axis.SHAPE]
        for axis in self.forecasts.keys() - {Axis.ACROSS, Axis.UP}:
            self.forecasts[axis].shift(-offset[axis])
            self.absorbed[axis] += offset[axis]

    def doubt(self, direction: float, polarization: float, chance: float) -> None:
        """Allow that each axis has jumped, with this chance, by what would cost this share of the power."""
        for axis, forecast in self.forecasts.items():
            forecast.doubt(direction if axis < Axis.PHASE else polarization, chance)

    def observe_direction(self, change_psi: np.ndarray, now_s: float) -> bool:
        """Take in that the path is this far from its mean direction, if the known swing explains that."""
        changes = {
            forecast: change_psi[axis] / self.psi_per_unit[axis]
            for axis, forecast in self.forecasts.items()
            if axis < Axis.PHASE
        }
        deviations = sum(x**2 / (each.swing_variance + _SIGHTING_VARIANCE) for each, x in changes.items())
        if deviations > _WITHIN_SWING**2 or sum(each.swing_variance for each in changes) < _LEAST_SWING:
            return False
        for forecast, change in changes.items():
            forecast.observe_direction(now_s, change, _SIGHTING_VARIANCE, _KNOCKED_CHANCE)
        return True

    def psi_std(self, now_s: float) -> tuple[float, float]:
        across, up = (
            math.sqrt(self.forecasts[axis].unknown(now_s)) * self.psi_per_unit[axis]
            if axis in self.forecasts
            else 0.0
            for axis in (Axis.ACROSS, Axis.UP)
        )
        return float(across), float(up)
