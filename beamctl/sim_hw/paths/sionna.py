"""The arrays of Sionna RT's `Paths`, saved by name in one file.

Sionna gives angles from the zenith and in the scene's frame, but gains between the antennas as they were
turned. An antenna of slant s sends cos(s)·θ̂ + sin(s)·φ̂, and θ̂ points down, so its V is minus ours.
`Paths.a` lacks the carrier phase and `Paths.cir()` has it; their layouts tell them apart.
"""

from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.settings import LOWEST_CARRIER_HZ
from beamctl.sim_hw.paths.frames import axes_of, from_zenith, seen_from
from beamctl.sim_hw.paths.path_list import PathEnd, PathFile, PathList
from beamctl.sim_hw.paths.saved_arrays import read_arrays, real_numbers

_PER_PATH = ("tau", "theta_t", "phi_t", "theta_r", "phi_r")
_SOURCES = {
    **{name: f"paths.{name}" for name in ("a", *_PER_PATH)},
    "frequency": "scene.frequency",
    "tx_orientation": "[tx.orientation for tx in scene.transmitters.values()]",
    "rx_orientation": "[rx.orientation for rx in scene.receivers.values()]",
    "tx_polarization": "the name that scene.tx_array was given",
    "rx_polarization": "the name that scene.rx_array was given",
}
_SLANTS_DEG = {"V": [0], "H": [90], "VH": [0, 90], "cross": [-45, 45]}
# Room for the rounding of single precision.
_MOST_ZENITH_RAD, _MOST_TURN_RAD = np.pi + 1e-5, 2 * np.pi + 1e-5
# A path of 300 km. Delays past it were saved in another unit.
_MOST_DELAY_S = 1e-3
# Between isotropic antennas no path beats free space. A short dipole does, by 1.8 dB.
_NOTED_GAIN_DB = 0.5
# Diffuse scattering can make a million paths. With a bandwidth, memory grows as their number squared.
_MOST_PATHS = 1000


def read_sionna(path: Path) -> PathFile:
    """Link `transmitter · receivers + receiver`, with the transmitter as its near end."""
    saved = read_arrays(path, [*_SOURCES, "valid"])
    if missing := [name for name in _SOURCES if name not in saved]:
        raise InputError(
            f"{path} lacks some of what a Sionna RT file needs. Save it again with "
            f"{'; '.join(f'{name} = {_SOURCES[name]}' for name in missing)}. docs/channels.md shows how."
        )
    gains, has_carrier_phase = _gains(path, saved["a"])
    receivers, rx_ports, transmitters, tx_ports, _ = gains.shape
    tx_fields, rx_fields = (
        _port_fields(path, saved, "tx", tx_ports),
        _port_fields(path, saved, "rx", rx_ports),
    )
    tx_turns_deg = _orientations_deg(path, saved, "tx", transmitters)
    rx_turns_deg = _orientations_deg(path, saved, "rx", receivers)
    per_path = [name for name in (*_PER_PATH, "valid") if name in saved]
    values = {name: _by_link(path, name, saved[name], gains.shape) for name in per_path}
    gains = gains.transpose(2, 0, 4, 3, 1).reshape(*values["tau"].shape, tx_ports, rx_ports)
    valid = ~(values["tau"] < 0) & gains.any(axis=(2, 3)) & (values.get("valid", 1) > 0)
    _check_values(path, gains[valid], {name: each[valid] for name, each in values.items()})
    frequency_hz = _frequency_hz(path, saved["frequency"])
    powers = np.where(valid, (np.abs(gains).astype(float) ** 2).sum(axis=(2, 3)), 0.0)

    def link(number: int) -> PathList:
        kept = np.argsort(-powers[number], kind="stable")[: min(valid[number].sum(), _MOST_PATHS)]
        tau, theta_t, phi_t, theta_r, phi_r = (values[name][number, kept].astype(float) for name in _PER_PATH)
        near = _end(phi_t, theta_t, tx_turns_deg[number // receivers], tx_ports)
        far = _end(phi_r, theta_r, rx_turns_deg[number % receivers], rx_ports)
        return PathList(near, far, tx_fields.T @ gains[number, kept] @ rx_fields, tau * 1e9)

    notes = _notes(gains[valid], values["tau"][valid], frequency_hz)
    if len(crowded := np.sort(powers[valid.sum(axis=1) > _MOST_PATHS])):
        dropped = (crowded[:, :-_MOST_PATHS].sum(axis=1) / crowded.sum(axis=1)).max()
        notes.append(
            f"A link keeps its {_MOST_PATHS} strongest paths, which drops up to {dropped:.1%} of its power."
        )
    if transmitters > 1:
        notes.append(
            f"It has {transmitters} transmitters, so a link's number is {receivers} × its transmitter's "
            "plus its receiver's."
        )
    return PathFile(
        np.flatnonzero(valid.any(axis=1)), len(valid), link, has_carrier_phase, frequency_hz, tuple(notes)
    )


def _end(phi: np.ndarray, theta: np.ndarray, orientation_deg: np.ndarray, ports: int) -> PathEnd:
    axes = axes_of(orientation_deg)
    return PathEnd(seen_from(from_zenith(np.degrees(phi), np.degrees(theta)), axes)[0], axes, ports == 2)


def _gains(path: Path, saved: np.ndarray) -> tuple[np.ndarray, bool | None]:
    """Shape (rx, rx ports, tx, tx ports, paths), and whether they have the carrier phase, if that shows."""
    paired = saved.dtype.kind == "f" and saved.ndim in (6, 7) and len(saved) == 2
    gains = saved[0] + 1j * saved[1] if paired else saved
    if gains.dtype.kind != "c" or gains.ndim not in (5, 6) or 0 in gains.shape[:4] + gains.shape[5:]:
        raise InputError(
            f"{path}: a has shape {saved.shape} and type {saved.dtype}, as neither paths.a nor the gains of "
            "paths.cir() do. Save one of those whole, with every axis."
        )
    if gains.ndim == 6:
        return gains[..., 0], True
    # Five complex axes may be paths.a made complex, or cir() without its axis of time.
    return gains, False if paired else None


def _port_fields(path: Path, saved: dict[str, np.ndarray], end: str, ports: int) -> np.ndarray:
    """Our V and H in each of an end's ports, shape (ports, 2)."""
    given = saved[f"{end}_polarization"]
    name = given.item() if given.size == 1 else None
    if not isinstance(name, str) or name not in _SLANTS_DEG:
        raise InputError(
            f'{path}: {end}_polarization must be "V", "H", "VH" or "cross". Save the one that '
            f"scene.{end}_array was given."
        )
    if ports != len(_SLANTS_DEG[name]):
        raise InputError(
            f'{path}: a has {ports} {end} antennas, and one element with polarization "{name}" has '
            f"{len(_SLANTS_DEG[name])}. beamctl adds the array itself, so trace with scene.{end}_array = "
            'PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH"), and save that name.'
        )
    slants = np.radians(_SLANTS_DEG[name])
    return np.column_stack([-np.cos(slants), np.sin(slants)]).round(15)


def _orientations_deg(path: Path, saved: dict[str, np.ndarray], end: str, count: int) -> np.ndarray:
    name = f"{end}_orientation"
    turns = np.atleast_2d(np.squeeze(real_numbers(path, name, saved[name]))).astype(float)
    if turns.shape != (count, 3) or not (np.abs(turns) <= _MOST_TURN_RAD).all():
        raise InputError(
            f"{path}: {name} must be three angles in radians for each device, shape ({count}, 3). Save "
            f"{_SOURCES[name]}."
        )
    return np.degrees(turns)


def _by_link(path: Path, name: str, saved: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Shape (links, paths). Unless the array was synthetic there are axes of antennas, which all agree."""
    receivers, _, transmitters, _, paths = shape
    values = real_numbers(path, name, saved)
    if values.ndim == 5 and values.shape[1] and values.shape[3]:
        values = values[:, 0, :, 0]
    if values.shape != (receivers, transmitters, paths):
        raise InputError(
            f"{path}: {name} has shape {saved.shape}, which does not fit the {receivers} receivers, "
            f"{transmitters} transmitters and {paths} paths of a. Save both from the same Paths, whole."
        )
    return values.transpose(1, 0, 2).reshape(receivers * transmitters, paths)


def _check_values(path: Path, gains: np.ndarray, values: dict[str, np.ndarray]) -> None:
    for name, each in {"a": gains, **values}.items():
        if not np.isfinite(each).all():
            raise InputError(f"{path}: {name} has values that are not finite. Trace and save it again.")
    for name in _PER_PATH[1:]:
        least, most = (0, _MOST_ZENITH_RAD) if name.startswith("theta") else (-_MOST_TURN_RAD, _MOST_TURN_RAD)
        if ((values[name] < least) | (values[name] > most)).any():
            raise InputError(
                f"{path}: {name} is not in Sionna's range of radians. Save paths.{name} as it is."
            )
    if (values["tau"] > _MOST_DELAY_S).any():
        raise InputError(f"{path}: tau is too long to be in seconds. Save paths.tau as it is.")


def _frequency_hz(path: Path, saved: np.ndarray) -> float:
    if real_numbers(path, "frequency", saved).size != 1 or not LOWEST_CARRIER_HZ <= saved.item() < np.inf:
        raise InputError(f"{path}: frequency must be one carrier, in hertz. Save scene.frequency.")
    return float(saved.item())


def _notes(gains: np.ndarray, delays_s: np.ndarray, frequency_hz: float) -> list[str]:
    """From every valid path's gains (paths, tx ports, rx ports) and delay."""
    notes = [
        f"Its {end} had one polarization, so the ports of the other carry nothing. Trace with "
        'polarization="VH" to have both.'
        for end, ports in zip(("transmitters", "receivers"), gains.shape[1:], strict=True)
        if ports == 1
    ]
    if len(delays_s) and delays_s.min() == 0:
        return [*notes, "Its delays count from each link's first path. That changes no level or beam."]
    free_space = 1 / (4 * np.pi * frequency_hz * delays_s)
    over_db = 20 * np.log10((np.abs(gains).max(axis=(1, 2)) / free_space).max(initial=1.0))
    if over_db > _NOTED_GAIN_DB:
        notes.append(
            f"A path beats free space by {over_db:.1f} dB, so the gains hold an antenna's pattern, "
            'to which the simulator adds its own. Trace with pattern="iso".'
        )
    return notes
