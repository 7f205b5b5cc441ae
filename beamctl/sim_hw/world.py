"""The simulated array and its paths at any instant: the table, the weather and the array's age together."""

from dataclasses import replace

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw import turntable, weather
from beamctl.sim_hw.band import band_of
from beamctl.sim_hw.channel import Rays, draw_rays, listed_paths, probe_gains, rays_of
from beamctl.sim_hw.elements import true_elements
from beamctl.sim_hw.feeds import feed_gains, leak_gains
from beamctl.sim_hw.heat import ROOM_C, Heat
from beamctl.sim_hw.impairments import Ageing, Impairments
from beamctl.sim_hw.options import ChannelOptions, SimOptions
from beamctl.sim_hw.probe import NearProbe
from beamctl.sim_hw.truth import Truth


def _first_rays(options: SimOptions, carrier_hz: float, rng: np.random.Generator) -> Rays:
    if options.paths is None:
        return draw_rays(options, rng)
    # With two ends this only checks the file. The link is made, and its notes given, once both are there.
    far = ChannelOptions() if options.air else None
    return rays_of(listed_paths(options, carrier_hz, options, far, quietly=far is not None))


class World:
    def __init__(self, array: ArraySpec, options: SimOptions, channel_rng: np.random.Generator) -> None:
        self._array, self._options, self.frequency_hz = array, options, array.frequency
        self._windless = weather.without_wind(options)
        self._drawn = _first_rays(options, array.frequency, channel_rng)
        self._axes: np.ndarray | None = None
        self._source_gain = 1.0
        self._ageing, self._ambient_c = Ageing(array, options), options.temperature_c
        self.elements = true_elements(array, options)
        self._probe = None
        if options.distance_m is not None:
            self._probe = NearProbe(options, options.distance_m, self.elements, array.frequency)
        if options.fade:
            weather.read_fade.cache_clear()
            weather.read_fade(options.fade)
        self.switch(options.mode)

    def switch(self, mode: str) -> None:
        """Use the chips' transmit or receive paths."""
        options = self._options.model_copy(update={"mode": mode})
        _, error_rng = np.random.default_rng(options.error_seed).spawn(2)
        self._made = Impairments.draw(self._array, options, error_rng)
        self._heat = Heat(self._array, options)
        self._steady = weather.is_calm(options) and not (self._ageing.drifts or self._heat.varies)
        self._operate()

    def tune(self, frequency_hz: float) -> None:
        self.frequency_hz = frequency_hz
        self._operate()

    def set_source(self, gain: float) -> None:
        self._source_gain = gain
        self._operate()

    def heat_to(self, ambient_c: float) -> None:
        self._ambient_c = ambient_c
        self._operate()

    def temperature_c(self, time_s: float) -> float:
        return self._ambient_c + self._heat.rise_c(time_s)

    def fields(self, angles_deg: np.ndarray) -> np.ndarray:
        """Each port's far field at the present frequency, without its errors: (directions, 2, ports)."""
        return self.elements.fields(angles_deg, self.frequency_hz / self._array.frequency)

    def turn(self, axes: np.ndarray) -> None:
        self._axes = axes
        self._settle()

    def roll_probe(self, slant_deg: float) -> None:
        if self._options.channel == "chamber":
            self._drawn = replace(self._drawn, gains=probe_gains(slant_deg))
            self._settle()

    def impairments(self, time_s: float) -> Impairments:
        aged = self._ageing.aged(self._new, time_s)
        if self._heat.varies:
            return replace(aged, ports=aged.ports * self._heat.gains(self._heat.rise_c(time_s)))
        return aged

    def truth(self, time_s: float, windy: bool = True) -> Truth:
        if self._steady:
            return self.calm
        options = self._options if windy else self._windless
        rays = weather.weathered(self.calm.rays, options, time_s, self.frequency_hz)
        return self.truth_of(rays, self.impairments(time_s))

    def truth_of(self, rays: Rays, impairments: Impairments) -> Truth:
        if self._options.bandwidth is None:
            gains = self._path_gains(rays, self._scale)[0].sum(axis=0) * impairments.ports
            return Truth(self._array, rays, impairments, gains, gains[None], self._leaks)
        delays_ns = np.zeros(len(rays.gains)) if rays.delays_ns is None else rays.delays_ns
        radius = self.elements.radius * self._scale[0]
        band = band_of(self._options.bandwidth, self.frequency_hz, tuple(delays_ns), radius)
        gains = self._path_gains(rays, self._scale * band.scales) * impairments.ports
        taps = band.mixing @ gains.reshape(-1, self._array.ports)
        return Truth(self._array, rays, impairments, gains[len(gains) // 2].sum(axis=0), taps, self._leaks)

    def _path_gains(self, rays: Rays, scales: np.ndarray) -> np.ndarray:
        """At these multiples of `array.frequency`, shape (scales, paths, ports)."""
        gains, carrier_hz = self.elements.gains(rays, scales), self._array.frequency
        if self._probe:
            gains = gains * self._probe.over_plane_wave(rays.angles_deg, scales * carrier_hz)
        if self.frequency_hz != carrier_hz and rays.delays_ns is not None:
            turns = (self.frequency_hz - carrier_hz) * 1e-9 * rays.delays_ns
            gains = gains * np.exp(-2j * np.pi * turns)[:, None]
        return gains

    def _operate(self) -> None:
        """Take the array as it was made to the present frequency and ambient temperature."""
        array, options, ports = self._array, self._options, self._made.ports
        if self.frequency_hz != array.frequency or options.ripple_db:
            ports = ports * feed_gains(array, options, self.frequency_hz)
        ports = ports * self._heat.gains(self._ambient_c - ROOM_C)
        self._new = replace(self._made, ports=ports, chains=self._source_gain * self._made.chains)
        self._leaks = leak_gains(array, options, self.frequency_hz)
        if self._probe and self._leaks is not None:
            self._leaks = self._leaks * self._probe.level(self.frequency_hz)
        self._scale = np.array([self.frequency_hz / array.frequency])
        self._settle()

    def _settle(self) -> None:
        rays = self._drawn if self._axes is None else turntable.turned(self._drawn, self._axes)
        self.calm = self.truth_of(rays, self._new)
