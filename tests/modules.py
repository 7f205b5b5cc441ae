"""A module whose elements each have a pattern of their own, as those on a router's circuit board do."""

import numpy as np

from beamctl.drivers.antennas.pattern_table import write_pattern_table
from beamctl.drivers.contract.array import ArraySpec

MODULE = ArraySpec(columns=6, rows=5, polarizations=1, rf_chains=1, power_limit="per-element")


def write_module(path, seed, ripple_db=6.0, ripple_deg=30.0):
    """Smooth ripples of these RMS sizes over direction, on the patterns of `MODULE`'s plain elements."""
    rng, axis = np.random.default_rng(seed), np.arange(-60, 61, 5.0)
    azimuth, elevation = np.radians(np.meshgrid(axis, axis, indexing="ij"))
    sines = np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)
    waves = rng.normal(scale=2.5, size=(2, MODULE.ports, 4, 2)) @ sines.reshape(-1, 2).T
    size, turn = np.sin(waves + rng.uniform(0, 2 * np.pi, (*waves.shape[:3], 1))).sum(axis=2) / np.sqrt(2)
    plain = np.exp(2j * np.pi * MODULE.element_places @ sines.reshape(-1, 2).T)
    sizes = 10 ** (np.minimum(ripple_db * size, 4) / 20)
    field = (plain * sizes * np.exp(1j * np.radians(ripple_deg) * turn)).reshape(-1, len(axis), len(axis))
    write_pattern_table(path, axis, axis, np.stack([field, 0 * field], axis=-1))
    return path
