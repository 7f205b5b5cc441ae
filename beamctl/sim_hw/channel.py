"""Propagation from the array's ports to the receiver."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.tables import read_table
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.options import ChannelOptions

_PAPER_SECTOR_DEG = (90.0, 45.0)


@dataclass(frozen=True)
class Rays:
    """The paths that leave the array, the direct one first.

    `angles_deg` is azimuth and elevation, shape (paths, 2). `gains` is the complex gain from the V and
    the H port at the array's centre, shape (paths, 2). `zeta` is the direct path's (ζ^vv, ζ^hv), if modelled.
    `delays_ns` has shape (paths,); without it the paths arrive together.
    """

    angles_deg: np.ndarray
    gains: np.ndarray
    zeta: np.ndarray | None = None
    delays_ns: np.ndarray | None = None


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular Gaussian samples of unit power."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def stream(seed: int, purpose: str) -> np.random.Generator:
    """A generator for one effect, so that turning it on changes no other draw."""
    return np.random.default_rng([seed, *purpose.encode()])


def draw_rays(options: ChannelOptions, rng: np.random.Generator) -> Rays:
    if options.paths is not None:
        return read_path_list(options.paths, options.link, options.bandwidth is not None)
    if options.channel == "rician":
        return _rician(options, rng)
    direction = np.array([[options.azimuth_deg or 0.0, options.elevation_deg or 0.0]])
    return Rays(direction, probe_gains(options.probe_deg) * (options.channel == "chamber"))


def probe_gains(slant_deg: float) -> np.ndarray:
    """The gains of the one path to a linearly polarized probe, shape (1, 2)."""
    return rotation(slant_deg)[None, :, 0].astype(complex)


def draw_delays_ns(options: ChannelOptions) -> np.ndarray:
    """The Rician channel's delays, shape (paths,)."""
    rng = stream(options.seed, "delays")
    return np.concatenate([[0.0], rng.exponential(options.delay_spread_ns, options.nlos_paths)])


def rotation(angle_deg: float) -> np.ndarray:
    """The paper's R(φ)."""
    cosine, sine = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    return np.array([[cosine, -sine], [sine, cosine]])


def draw_angles(options: ChannelOptions, rng: np.random.Generator) -> np.ndarray:
    """Azimuth and elevation of the Rician channel's paths at one end, shape (paths, 2)."""
    angles_deg = rng.uniform(-1, 1, (1 + options.nlos_paths, 2)) * _PAPER_SECTOR_DEG
    for axis, given in enumerate((options.azimuth_deg, options.elevation_deg)):
        if given is not None:
            angles_deg[0, axis] = given
    return angles_deg


def _draw_roll(options: ChannelOptions, rng: np.random.Generator) -> np.ndarray:
    return rotation(options.phi_deg + options.phi_jitter_deg * rng.uniform(-1, 1))


def _draw_zeta(options: ChannelOptions, rng: np.random.Generator) -> np.ndarray:
    return np.vstack([np.exp(2j * np.pi * rng.random(2)), complex_normal(rng, options.nlos_paths, 2)])


def _amplitudes(options: ChannelOptions) -> np.ndarray:
    """The RMS gain of each path in its own and the crossed polarization, shape (paths, 2)."""
    scattered, k = options.nlos_paths, 10 ** (options.k_factor_db / 10)
    shares = np.array([k, *[1 / max(scattered, 1)] * scattered]) / (k + (scattered > 0))
    return np.sqrt(np.outer(shares, [1, options.chi]) / (1 + options.chi))


def _rician(options: ChannelOptions, rng: np.random.Generator) -> Rays:
    """The paper's channel, with unit mean power. The receiver gets hᴴc, so a ray's gain is conjugated."""
    angles_deg, roll, zeta = draw_angles(options, rng), _draw_roll(options, rng), _draw_zeta(options, rng)
    return Rays(angles_deg, np.conj(_amplitudes(options) * zeta @ roll.T), zeta[0], draw_delays_ns(options))


def draw_couplings(options: ChannelOptions, rng: np.random.Generator) -> np.ndarray:
    """The Rician channel with V and H ports at both ends, shape (paths, end a's port, end b's port)."""
    roll, amplitudes = _draw_roll(options, rng), _amplitudes(options)
    to_v, to_h = amplitudes * _draw_zeta(options, rng), (amplitudes * _draw_zeta(options, rng))[:, ::-1]
    return np.conj(roll @ np.stack([to_v, to_h], axis=-1))


def read_path_list(path: Path, link: int, delayed: bool = False) -> Rays:
    """One link of a path list, scaled to unit forward power so that `snr_db` keeps its meaning."""
    aliases = {"az_deg": ["azimuth_deg"], "el_deg": ["elevation_deg"]}
    needed = ["az_deg", "el_deg", "v_re", "v_im", "h_re", "h_im"]
    table = read_table(
        path, needed, ["link", "delay_ns"] if delayed else ["link"], aliases, ["los", "delay_ns"]
    )
    links = table.integers("link") if "link" in table else np.zeros(len(table.lines), int)
    if link not in links:
        raise InputError(
            f"{path} has no link {link}. Set board.link to one from {links.min()} to {links.max()}."
        )
    angles_deg = np.column_stack([table["az_deg"], table["el_deg"]])[links == link]
    gains = np.column_stack([table[f"{port}_re"] + 1j * table[f"{port}_im"] for port in "vh"])[links == link]
    power = np.linalg.norm(gains[element_pattern(angles_deg, 0) > 0])
    delays_ns = table["delay_ns"][links == link] if "delay_ns" in table else None
    return Rays(angles_deg, gains / (power or 1.0), delays_ns=delays_ns)


def element_pattern(angles_deg: np.ndarray, exponent: float) -> np.ndarray:
    """An element's amplitude toward each direction. Nothing leaves backwards."""
    forward = np.cos(np.radians(angles_deg)).prod(axis=-1)
    return np.where(forward > 0, np.abs(forward) ** (exponent / 2), 0.0)


def element_places(array: ArraySpec) -> np.ndarray:
    """Each element's left and up from the centre, in wavelengths, shape (elements, 2)."""
    if array.positions:
        return array.positions.wavelengths - array.positions.wavelengths.mean(axis=0)
    column, row = np.divmod(np.arange(array.elements), array.rows)
    return np.column_stack([(array.columns - 1) / 2 - column, (array.rows - 1) / 2 - row]) * array.spacing


def element_phases(array: ArraySpec, angles_deg: np.ndarray) -> np.ndarray:
    """Each element's phase toward each direction, relative to the centre, shape (paths, elements)."""
    azimuth, elevation = np.radians(angles_deg).T
    cosines = np.column_stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    return np.exp(2j * np.pi * (cosines @ element_places(array).T))
