"""How the lines to the ports, and the stray path around them, change with frequency."""

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.channel import stream
from beamctl.sim_hw.options import SimOptions

# The stray path runs along a metre or so of cable, so its phase turns much faster than a port's.
_LEAK_DELAY_S = 5e-9


def feed_gains(array: ArraySpec, options: SimOptions, frequency_hz: float) -> np.ndarray:
    """Each port's line at this frequency, shape (ports,).

    A line's delay turns its phase away from `array.frequency`; the phase there is part of the port's own
    error. A wave that bounces between its mismatched ends adds a geometric series of echoes: the ripple.
    """
    offset_hz, chip = frequency_hz - array.frequency, np.arange(array.ports) // options.chip_ports
    rng = stream(options.error_seed, "feeds")
    of_port, of_chip = rng.normal(size=(2, array.ports))
    delays_s = 1e-12 * (options.port_delay_ps * of_port + options.chip_delay_ps * of_chip[chip])
    round_trips_s = 1e-9 * options.ripple_ns * rng.uniform(0.5, 1.5, array.ports)
    swing = 10 ** (options.ripple_db / 20)
    echoes = (
        (swing - 1) / (swing + 1) * np.exp(2j * np.pi * (rng.random(array.ports) - offset_hz * round_trips_s))
    )
    slope = 10 ** (options.slope_db_per_ghz * offset_hz / 1e9 / 20)
    return slope * np.exp(-2j * np.pi * offset_hz * delays_s) / (1 - echoes)


def leak_gains(array: ArraySpec, options: SimOptions, frequency_hz: float) -> np.ndarray | None:
    """From each chain's drive straight to the receiver, shape (rf_chains,). None if nothing leaks."""
    if options.leakage_db is None:
        return None
    turns = stream(options.error_seed, "leakage").random(array.rf_chains)
    turns -= (frequency_hz - array.frequency) * _LEAK_DELAY_S
    return 10 ** (options.leakage_db / 20) * np.sqrt(array.wired.sum(axis=1)) * np.exp(2j * np.pi * turns)
