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
from beamctl.sim_hw.codes import NEPERS_PER_DB, attenuator_gains, modulator_errors
from beamctl.sim_hw.options import SimOptions


@dataclass(frozen=True)
class Impairments:
    """True complex gains of the ports (ports,), chains (rf_chains,) and phase states (2**phase_bits,).

    `attenuators` has shape (codes,), or (ports, codes) if the ports differ. None is the data sheet's steps.
    """

    ports: np.ndarray
    chains: np.ndarray
    states: np.ndarray
    attenuators: np.ndarray | None = None

    @classmethod
    def draw(cls, array: ArraySpec, options: SimOptions, rng: np.random.Generator) -> Self:
        if options.dead_ports >= array.ports:
            raise InputError(f"board.dead_ports must be fewer than the array's {array.ports} ports.")

        def errors(count: int, gain_db: float, phase_deg: float) -> np.ndarray:
            gain = 10 ** (rng.normal(0, gain_db, count) / 20)
            return gain * np.exp(1j * np.radians(rng.normal(0, phase_deg, count)))

        ports = errors(array.ports, options.port_gain_error_db, options.port_phase_error_deg)
        dead = rng.choice(array.ports, options.dead_ports, replace=False)
        if options.mode == "rx":
            rng = stream(options.error_seed, "receive")
            ports = errors(array.ports, options.port_gain_error_db, options.port_phase_error_deg)
        ports[dead] = 0
        if options.bad_chip is not None:
            loss_db = options.bad_chip_loss_db
            ports[_bad_ports(array, options)] *= 0.0 if loss_db is None else 10 ** (-loss_db / 20)
        chains = errors(array.rf_chains, options.chain_gain_error_db, options.chain_phase_error_deg)
        states = errors(2**array.phase_bits, options.state_gain_error_db, options.state_phase_error_deg)
        if options.iq_gain_db or options.iq_skew_deg or options.feedthrough_db is not None:
            states *= modulator_errors(array, options)
        return cls(ports, chains, states * ideal_states(array), attenuator_gains(array, options))

    def feed(self, array: ArraySpec, words: Words) -> np.ndarray:
        """What reaches each port's amplifier, before that port's own error, shape (ports,)."""
        if self.attenuators is None:
            return (words.digital * self.chains) @ analog_gains(array, words, self.states)
        tables = np.broadcast_to(self.attenuators, (array.ports, self.attenuators.shape[-1]))
        gains = self.states[words.phase] * tables[np.arange(array.ports), words.attenuation] * words.enabled
        return (words.digital * self.chains) @ gains


def _bad_ports(array: ArraySpec, options: SimOptions) -> np.ndarray:
    chip = np.arange(array.ports) // options.chip_ports
    if options.bad_chip not in chip:
        raise InputError(
            f"board.bad_chip is {options.bad_chip}. With {options.chip_ports} ports to a chip "
            f"(board.chip_ports), use 0 to {chip[-1]}."
        )
    return chip == options.bad_chip


class Ageing:
    """What happens in service: each chip warms toward an error of its own, the source settles, ports die."""

    def __init__(self, array: ArraySpec, options: SimOptions) -> None:
        for event in options.events:
            if event.port >= array.ports:
                raise InputError(f"board.events names port {event.port}. Use 0 to {array.ports - 1}.")
        self._options, self._chip = options, np.arange(array.ports) // options.chip_ports
        gain, phase = stream(options.error_seed, "drift").normal(size=(2, self._chip[-1] + 1))
        nepers, radians = options.drift_db * math.log(10) / 20, math.radians(options.drift_deg)
        self._warm = nepers * gain + 1j * radians * phase
        self._source = complex(
            NEPERS_PER_DB * options.source_drift_db, math.radians(options.source_drift_deg)
        )
        self.drifts = bool(nepers or radians or self._source)

    def aged(self, new: Impairments, time_s: float) -> Impairments:
        dead = weather.dead_ports(self._options, time_s)
        if not (dead or self.drifts):
            return new
        warmth = -math.expm1(-max(time_s, 0.0) / self._options.drift_s)
        ports = new.ports * np.exp(warmth * self._warm)[self._chip]
        ports[dead] = 0
        chains = new.chains
        if self._source:
            chains = chains * np.exp(
                self._source * math.exp(-max(time_s, 0.0) / self._options.source_drift_s)
            )
        return Impairments(ports, chains, new.states, new.attenuators)
