"""A DeepMIMO 4 scenario: a folder with a file for each quantity, transmitter and set of receivers.

Each array is (receivers, paths), padded with NaN. Angles are in degrees and in the scene's frame, and those
named `_el` count from the zenith. A path has one gain, so nothing is known of its polarization.
"""

import json
import re
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_TABLE_BYTES
from beamctl.core.settings import LOWEST_CARRIER_HZ
from beamctl.core.tables import listed
from beamctl.core.textfiles import read_text
from beamctl.sim_hw.paths.frames import axes_of, from_zenith
from beamctl.sim_hw.paths.path_list import PathEnd, PathFile, PathList
from beamctl.sim_hw.paths.saved_arrays import read_arrays, real_numbers

_KEYS = ("power", "phase", "delay", "aod_az", "aod_el", "aoa_az", "aoa_el")
# DeepMIMO's own writer gives a bare array both suffixes.
_FILE = re.compile(r"(?P<key>[a-z_]+)_(?P<pair>t\d+_tx\d+_r\d+)(?P<suffix>\.npz|\.mat|\.npy|\.npz\.npy)")
_ONE_POLARIZATION = (
    "DeepMIMO gives each path one gain. It is taken from V port to V port, and H ports carry nothing."
)
_FACING = "It has no orientations, so an array with no board.orientation_deg faces the strongest path."
_ADDED_PHASE = (
    "It was made with Sionna RT, whose phases lack the carrier's, so that is added from the delays. "
    'DeepMIMO\'s own channels leave it out; to match them, set board.carrier_phase = "included".'
)
_STORED_PHASE = "Its phases are taken to include the carrier's, as DeepMIMO's own channels take them."


def is_deepmimo(path: Path) -> bool:
    return path.is_dir() or bool(_FILE.fullmatch(path.name))


def read_deepmimo(path: Path, phase_stated: bool, oriented: bool) -> PathFile:
    """`path` is the folder, or any file of the transmitter and receivers that are wanted.

    A link is a receiver's row. Each array stands upright and faces the link's strongest path. The two
    flags say that the configuration settles the carrier phase and the orientations, so no note need.
    """
    values = _read_quantities(path if path.is_file() else _only_power_file(path))
    valid = np.isfinite(values["power"])
    _check_values(path, {key: each[valid] for key, each in values.items()})

    def link(number: int) -> PathList:
        kept = np.flatnonzero(valid[number])
        kept = kept[np.argsort(-values["power"][number, kept], kind="stable")]
        power_db, phase_deg, delays_s, *angles_deg = (
            values[key][number, kept].astype(float) for key in _KEYS
        )
        gains = 10 ** (power_db / 20) * np.exp(1j * np.radians(phase_deg))
        couplings = gains[:, None, None] * np.diag([1, 0])
        return PathList(_facing(*angles_deg[:2]), _facing(*angles_deg[2:]), couplings, delays_s * 1e9)

    ray_tracer, frequency_hz = _read_parameters((path if path.is_dir() else path.parent) / "params.json")
    has_carrier_phase = "sionna" not in ray_tracer.lower() if ray_tracer else None
    notes = [_ONE_POLARIZATION] if oriented else [_ONE_POLARIZATION, _FACING]
    if ray_tracer and not phase_stated:
        notes.append(_STORED_PHASE if has_carrier_phase else _ADDED_PHASE)
    if frequency_hz is None:
        notes.append("No params.json gives its frequency, so it is taken to be array.frequency.")
    return PathFile(
        np.flatnonzero(valid.any(axis=1)), len(valid), link, has_carrier_phase, frequency_hz, tuple(notes)
    )


def _facing(azimuth_deg: np.ndarray, zenith_deg: np.ndarray) -> PathEnd:
    in_scene = PathEnd(from_zenith(azimuth_deg, zenith_deg), dual=False)
    facing = in_scene.turned(axes_of([azimuth_deg[0], zenith_deg[0] - 90, 0]))[0]
    facing.angles_deg[0] = 0.0  # Rounding would have it print as -0.0°.
    return facing


def _only_power_file(path: Path) -> Path:
    if not path.is_dir():
        raise InputError(f"Cannot read {path}: there is no such file. Check the path.")
    files = sorted(file for file in path.glob("power_*") if _FILE.fullmatch(file.name))
    if not files:
        raise InputError(
            f"{path} is a folder, but has no file like power_t000_tx000_r001.npz, as a DeepMIMO 4 scenario "
            "does. Set board.paths to a scenario's own folder, or to a file of paths."
        )
    if len(files) > 1:
        raise InputError(
            f"{path} has several transmitters or sets of receivers. Choose by setting board.paths to one of "
            f"its files: {listed([file.name for file in files])}."
        )
    return files[0]


def _read_quantities(chosen: Path) -> dict[str, np.ndarray]:
    name, values = _FILE.fullmatch(chosen.name), {}
    assert name
    for key in _KEYS:
        file = chosen.with_name(f"{key}_{name['pair']}{name['suffix']}")
        if not file.exists() or key not in (saved := read_arrays(file, [key])):
            raise InputError(
                f"{file} is missing, or has no array named {key}. Copy the whole scenario again."
            )
        values[key] = real_numbers(file, key, saved[key])
        if values[key].ndim != 2 or values[key].shape != values["power"].shape:
            raise InputError(
                f"{file} has shape {values[key].shape}, and every quantity must have the same (receivers, "
                "paths). Copy the whole scenario again."
            )
    return values


def _check_values(path: Path, values: dict[str, np.ndarray]) -> None:
    for key, each in values.items():
        if not np.isfinite(each).all():
            raise InputError(f"{path}: a path has a power but no {key}. Copy or convert the scenario again.")
        if key.endswith("_el") and ((each < 0) | (each > 180.001)).any():
            raise InputError(
                f"{path}: {key} is not within 0 to 180°. DeepMIMO counts it from the zenith, so save 90° "
                "less the elevation."
            )
    if (values["power"] > 200).any():
        raise InputError(f"{path}: power passes 200 dB. Save each path's gain in dB, as DeepMIMO does.")


def _read_parameters(file: Path) -> tuple[str, float | None]:
    """The ray tracer's name and the carrier; empty and None without the file."""
    if not file.exists():
        return "", None
    try:
        parameters = json.loads(read_text(file, MAX_TABLE_BYTES))["rt_params"]
        if not LOWEST_CARRIER_HZ <= (frequency_hz := float(parameters["frequency"])) < np.inf:
            raise ValueError
        return str(parameters.get("raytracer_name") or ""), frequency_hz
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{file} does not give rt_params.frequency in hertz, as DeepMIMO 4's does. Copy it again."
        ) from None
