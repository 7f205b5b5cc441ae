"""What a beamformer chip's phase and attenuator codes really do."""

import math

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import ideal_states
from beamctl.sim_hw.channel import stream
from beamctl.sim_hw.options import SimOptions

NEPERS_PER_DB = math.log(10) / 20


def modulator_errors(array: ArraySpec, options: SimOptions) -> np.ndarray:
    """Each phase state of a vector modulator over the ideal one, shape (2**phase_bits,).

    It adds an in-phase and a quadrature copy of the signal, weighted by the code's cosine and sine. Where
    the two differ in gain or are not square, the circle of states becomes an ellipse. What passes both
    moves its centre.
    """
    ideal = ideal_states(array)
    half_error = np.exp((NEPERS_PER_DB * options.iq_gain_db + 1j * math.radians(options.iq_skew_deg)) / 2)
    states = ideal.real / half_error + 1j * ideal.imag * half_error
    if options.feedthrough_db is not None:
        turns = stream(options.error_seed, f"{options.mode} feedthrough").random()
        states = states + np.exp(NEPERS_PER_DB * options.feedthrough_db + 2j * np.pi * turns)
    return states / ideal


def attenuator_gains(array: ArraySpec, options: SimOptions) -> np.ndarray | None:
    """Each code's complex gain, shape (codes,), or (ports, codes) if the ports differ. None if it is ideal.

    A step attenuator has one section for each bit, whose losses and phases add.
    """
    bits, spread = array.attenuator_bits, options.attenuator_spread
    flaws = options.attenuator_deg_per_db, options.attenuator_bit_db, options.attenuator_bit_deg, spread
    if not bits or (options.attenuator_scale == 1 and not any(flaws)):
        return None
    rng = stream(options.error_seed, f"{options.mode} attenuators")
    nominal_db = array.attenuator_step_db * 2.0 ** np.arange(bits)
    loss_db = options.attenuator_scale * nominal_db + rng.normal(0, options.attenuator_bit_db, bits)
    phase_deg = options.attenuator_deg_per_db * nominal_db + rng.normal(0, options.attenuator_bit_deg, bits)
    if spread:
        loss_db, phase_deg = (each * rng.normal(1, spread, (array.ports, 1)) for each in (loss_db, phase_deg))
    switched_in = np.arange(2**bits) >> np.arange(bits)[:, None] & 1
    return np.exp((1j * np.radians(phase_deg) - NEPERS_PER_DB * loss_db) @ switched_in)
