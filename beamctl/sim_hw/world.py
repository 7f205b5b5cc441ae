"""The simulated array and its paths at any instant: the table, the weather and the array's age together."""

from dataclasses import replace

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw import turntable, weather
from beamctl.sim_hw.band import band_of
from beamctl.sim_hw.channel import Rays, draw_rays, probe_gains
from beamctl.sim_hw.elements import true_elements
from beamctl.sim_hw.impairments import Ageing, Impairments
from beamctl.sim_hw.options import SimOptions
from beamctl.sim_hw.truth import Truth


class World:
    def __init__(
        self,
        array: ArraySpec,
        options: SimOptions,
        channel_rng: np.random.Generator,
        error_rng: np.random.Generator,
    ) -> None:
        self._array, self._options = array, options
        self._windless = weather.without_wind(options)
        self._drawn = draw_rays(options, channel_rng)
        self._axes: np.ndarray | None = None
        self._new, self._ageing = Impairments.draw(array, options, error_rng), Ageing(array, options)
        self._steady = weather.is_calm(options) and not self._ageing.drifts
        self.elements = true_elements(array, options)
        if options.fade:
            weather.read_fade.cache_clear()
            weather.read_fade(options.fade)
        self._settle()

    def turn(self, axes: np.ndarray) -> None:
        self._axes = axes
        self._settle()

    def roll_probe(self, slant_deg: float) -> None:
        if self._options.channel == "chamber":
            self._drawn = replace(self._drawn, gains=probe_gains(slant_deg))
            self._settle()

    def impairments(self, time_s: float) -> Impairments:
        return self._ageing.aged(self._new, time_s)

    def truth(self, time_s: float, windy: bool = True) -> Truth:
        if self._steady:
            return self.calm
        options = self._options if windy else self._windless
        rays = weather.weathered(self.calm.rays, options, time_s, self._array.frequency)
        return self.truth_of(rays, self.impairments(time_s))

    def truth_of(self, rays: Rays, impairments: Impairments) -> Truth:
        if self._options.bandwidth is None:
            gains = self.elements.port_gains(rays) * impairments.ports
            return Truth(self._array, rays, impairments, gains, gains[None])
        delays_ns = np.zeros(len(rays.gains)) if rays.delays_ns is None else rays.delays_ns
        band = band_of(self._options.bandwidth, self._array.frequency, tuple(delays_ns), self.elements.radius)
        gains = self.elements.gains(rays, band.scales) * impairments.ports
        taps = band.mixing @ gains.reshape(-1, self._array.ports)
        return Truth(self._array, rays, impairments, gains[len(gains) // 2].sum(axis=0), taps)

    def _settle(self) -> None:
        rays = self._drawn if self._axes is None else turntable.turned(self._drawn, self._axes)
        self.calm = self.truth_of(rays, self._new)
