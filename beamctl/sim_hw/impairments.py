"""How a real array differs from its data sheet."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, analog_gains, ideal_states
from beamctl.sim_hw import weather
from beamctl.sim_hw.channel import stream
from beamctl.sim_hw.options import ImpairmentOptions, SimOptions


@dataclass(frozen=True)
class Impairments:
    """True complex gains of the ports (ports,), chains (rf_chains,) and phase states (2**phase_bits,)."""

    ports: np.ndarray
    chains: np.ndarray
    states: np.ndarray

    @classmethod
    def draw(cls, array: ArraySpec, options: ImpairmentOptions, rng: np.random.Generator) -> Self:
        if options.dead_ports >= array.ports:
            raise InputError(f"board.dead_ports must be fewer than the array's {array.ports} ports.")

        def errors(count: int, gain_db: float, phase_deg: float) -> np.ndarray:
            gain = 10 ** (rng.normal(0, gain_db, count) / 20)
            return gain * np.exp(1j * np.radians(rng.normal(0, phase_deg, count)))

        ports = errors(array.ports, options.port_gain_error_db, options.port_phase_error_deg)
        ports[rng.choice(array.ports, options.dead_ports, replace=False)] = 0
        chains = errors(array.rf_chains, options.chain_gain_error_db, options.chain_phase_error_deg)
        states = errors(2**array.phase_bits, options.state_gain_error_db, options.state_phase_error_deg)
        return cls(ports, chains, states * ideal_states(array))

    def feed(self, array: ArraySpec, words: Words) -> np.ndarray:
        """What reaches each port's amplifier, before that port's own error, shape (ports,)."""
        return (words.digital * self.chains) @ analog_gains(array, words, self.states)


class Ageing:
    """What happens to the ports in service: each chip warms toward an error of its own, and ports die."""

    def __init__(self, array: ArraySpec, options: SimOptions) -> None:
        for event in options.events:
            if event.port >= array.ports:
                raise InputError(f"board.events names port {event.port}. Use 0 to {array.ports - 1}.")
        self._options, self._chip = options, np.arange(array.ports) // options.chip_ports
        gain, phase = stream(options.error_seed, "drift").normal(size=(2, self._chip[-1] + 1))
        nepers, radians = options.drift_db * math.log(10) / 20, math.radians(options.drift_deg)
        self._warm = nepers * gain + 1j * radians * phase
        self.drifts = bool(nepers or radians)

    def aged(self, new: Impairments, time_s: float) -> Impairments:
        dead = weather.dead_ports(self._options, time_s)
        if not (dead or self.drifts):
            return new
        warmth = -math.expm1(-max(time_s, 0.0) / self._options.drift_s)
        ports = new.ports * np.exp(warmth * self._warm)[self._chip]
        ports[dead] = 0
        return Impairments(ports, new.chains, new.states)
