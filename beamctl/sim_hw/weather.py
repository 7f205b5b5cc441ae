"""What time does to one mast and its paths. Everything here is a pure function of the time."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from beamctl.core.tables import read_table
from beamctl.sim_hw.channel import Rays, rotation
from beamctl.sim_hw.options import SimEvent, SimOptions, WeatherOptions
from beamctl.sim_hw.wind import swing

# Elevation and roll have rates of their own, so that the motion does not repeat.
_ELEVATION_RATE, _ROLL_RATE = 0.74, 0.13
_BLOCKAGE_EDGE_S = 0.1
_LIGHT_M_PER_S = 299_792_458.0


def _under_way(options: WeatherOptions, kind: str, time_s: float) -> Iterator[tuple[SimEvent, float]]:
    """The events of one kind that are going on, each with the time since it began."""
    for event in options.events:
        if event.kind == kind and time_s >= event.at_s:
            elapsed_s = (time_s - event.at_s) % (event.every_s or math.inf)
            if elapsed_s < (event.duration_s or math.inf):
                yield event, elapsed_s


def is_calm(options: WeatherOptions) -> bool:
    windy = options.sway_deg or options.roll_deg or options.wind_deg or options.flutter_deg
    return not (windy or options.events or options.fade or any(options.creep_deg_per_h))


def without_wind(options: SimOptions) -> SimOptions:
    return options.model_copy(update=dict.fromkeys(("sway_deg", "roll_deg", "wind_deg", "flutter_deg"), 0.0))


def dead_ports(options: WeatherOptions, time_s: float) -> list[int]:
    return [event.port for event, _ in _under_way(options, "dead-port", time_s)]


def is_faulty(options: WeatherOptions, time_s: float) -> bool:
    return any(_under_way(options, "fault", time_s))


def last_reset_s(options: WeatherOptions, time_s: float) -> float:
    """When the board last lost its beam, to a reset or a fault; -inf if it never has."""
    return max(
        (
            time_s - (time_s - event.at_s) % (event.every_s or math.inf)
            for event in options.events
            if event.kind in ("reset", "fault") and time_s >= event.at_s
        ),
        default=-math.inf,
    )


def _gust(options: WeatherOptions, time_s: float) -> float:
    return max(math.sin(2 * math.pi * time_s / options.gust_s), 0.0) if options.gust_s else 1.0


def _wind(options: WeatherOptions, time_s: float, rate: float) -> float:
    """A swing between -1 and 1."""
    return _gust(options, time_s) * math.sin(2 * math.pi * options.sway_hz * rate * time_s)


def _buffeting_deg(options: SimOptions, time_s: float) -> np.ndarray:
    """What random wind does through the mast's two modes, in azimuth and elevation."""
    turn, gust = np.zeros(2), _gust(options, time_s)
    modes = (options.wind_deg, options.wind_hz), (options.flutter_deg, options.flutter_hz)
    for mode, (rms_deg, rate_hz) in enumerate(modes):
        if rms_deg:
            seed = (options.seed, ord(options.end), mode)
            turn += gust * rms_deg * swing(seed, options.wind_damping, rate_hz * time_s)
    return turn


def shift_phasors(options: SimOptions, time_s: float, angles_deg: np.ndarray, carrier: float) -> np.ndarray:
    """The phase that each path gains as random wind carries the array along, shape (paths,).

    A twist to the right swings it to the right. A lean that raises the paths moves it forwards.
    """
    wavelengths = options.lever_m * carrier / _LIGHT_M_PER_S
    right, forward = wavelengths * np.radians(_buffeting_deg(options, time_s))
    azimuth, elevation = np.radians(angles_deg).T
    return np.exp(2j * np.pi * np.cos(elevation) * (forward * np.cos(azimuth) - right * np.sin(azimuth)))


def turn_deg(options: SimOptions, time_s: float) -> np.ndarray:
    """How far wind, creep and knocks have moved every path, in azimuth and elevation."""
    turn = _buffeting_deg(options, time_s)
    if options.sway_deg:
        turn += [options.sway_deg * _wind(options, time_s, rate) for rate in (1, _ELEVATION_RATE)]
    if any(options.creep_deg_per_h):
        turn += [rate * time_s / 3600 for rate in options.creep_deg_per_h]
    for event, _ in _under_way(options, "knock", time_s):
        turn += event.turn_deg
    return turn


@lru_cache(maxsize=4)
def read_fade(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """A fade's times and losses. It runs straight between rows, and holds beyond them."""
    table = read_table(path, ["time_s", "loss_db"])
    for row in np.flatnonzero(np.diff(table["time_s"]) <= 0).tolist():
        raise table.refuse(row + 1, "time_s does not rise. Sort the rows by time, and give each time once.")
    for row in np.flatnonzero(np.abs(table["loss_db"]) > 200).tolist():
        raise table.refuse(row, "loss_db is beyond 200 dB. Correct or remove the row.")
    return table["time_s"], table["loss_db"]


def losses_db(options: WeatherOptions, time_s: float, paths: int) -> np.ndarray:
    """Each path's loss. Rain swells and eases over its whole duration; a blockage has steep edges."""
    losses = np.full(paths, np.interp(time_s, *read_fade(options.fade)) if options.fade else 0.0)
    for event, elapsed_s in _under_way(options, "rain", time_s):
        losses += event.loss_db * math.sin(math.pi * elapsed_s / (event.duration_s or math.inf)) ** 2
    for event, elapsed_s in _under_way(options, "blockage", time_s):
        from_edge_s = min(elapsed_s, (event.duration_s or math.inf) - elapsed_s)
        losses[0] += event.loss_db * min(from_edge_s / _BLOCKAGE_EDGE_S, 1.0)
    return losses


def roll(options: WeatherOptions, time_s: float) -> np.ndarray:
    """The rotation that the wind adds to R(φ)."""
    return rotation(options.roll_deg * _wind(options, time_s, _ROLL_RATE))


def weathered(rays: Rays, options: SimOptions, time_s: float, carrier: float) -> Rays:
    amplitudes = 10 ** (losses_db(options, time_s, len(rays.gains)) / -20)
    if options.wind_deg or options.flutter_deg:
        amplitudes = amplitudes * shift_phasors(options, time_s, rays.angles_deg, carrier)
    gains = amplitudes[:, None] * rays.gains
    if options.roll_deg:
        gains = gains @ roll(options, time_s).T
    return replace(rays, angles_deg=rays.angles_deg + turn_deg(options, time_s), gains=gains)
