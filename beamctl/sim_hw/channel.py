"""Propagation from the array's ports to the receiver."""

import math
from dataclasses import dataclass, replace

import numpy as np

from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.options import ChannelOptions, SimOptions
from beamctl.sim_hw.paths import cdl
from beamctl.sim_hw.paths.frames import axes_of
from beamctl.sim_hw.paths.path_list import PathEnd, PathList
from beamctl.sim_hw.paths.source import PathSource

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
    """One draw of any channel but a file's."""
    assert options.paths is None
    if options.is_cdl:
        direct_deg = draw_angles(options, rng)[0]
        return rays_of(placed_cdl(options, rng, (options, direct_deg)))
    if options.channel == "rician":
        return _rician(options, rng)
    direction = np.array([[options.azimuth_deg or 0.0, options.elevation_deg or 0.0]])
    return Rays(direction, probe_gains(options.probe_deg) * (options.channel == "chamber"))


def rays_of(paths: PathList) -> Rays:
    """Toward the far end's V port."""
    return Rays(paths.near.angles_deg, paths.couplings[:, :, 0], delays_ns=paths.delays_ns)


def listed_paths(
    options: ChannelOptions,
    carrier_hz: float,
    listener: SimOptions,
    far: ChannelOptions | None = None,
    quietly: bool = False,
) -> PathList:
    """The configured link of a file, at the level that `listener`'s receiver takes as `snr_db` times it."""
    source = PathSource(options, carrier_hz, far)
    paths = source.link(options.link)
    if not quietly:
        source.tell(paths)
    if options.absolute_levels and options.drive_dbm is not None:
        return paths.scaled(10 ** ((options.drive_dbm - listener.noise_dbm - listener.snr_db) / 20))
    return paths.scaled(1 / math.sqrt(paths.usable_power or 1.0))


def placed_cdl(
    options: ChannelOptions,
    rng: np.random.Generator,
    near: tuple[ChannelOptions, np.ndarray],
    far: tuple[ChannelOptions, np.ndarray] | None = None,
) -> PathList:
    """Each end has its keys, and the direction of its direct ray unless those give its orientation."""
    paths = cdl.draw_cdl(options.channel, options.delay_spread_ns, rng)

    def placed(end: PathEnd, keys: ChannelOptions, direct_deg: np.ndarray) -> tuple[PathEnd, np.ndarray]:
        if keys.orientation_deg:
            return end.turned(axes_of(keys.orientation_deg))
        return cdl.shifted(end, direct_deg), np.eye(2)

    near_end, mixing = placed(paths.near, *near)
    paths = replace(paths, near=near_end, couplings=mixing @ paths.couplings)
    if far is None or paths.far is None:
        return paths.to_one_antenna()
    far_end, mixing = placed(paths.far, *far)
    return replace(paths, far=far_end, couplings=paths.couplings @ mixing.mT)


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
