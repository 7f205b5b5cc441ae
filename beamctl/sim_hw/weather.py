"""What time does to one mast and its paths. Everything here is a pure function of the time."""

import math
from collections.abc import Iterator

import numpy as np

from beamctl.sim_hw.channel import Rays, rotation
from beamctl.sim_hw.options import SimEvent, WeatherOptions

# Elevation and roll have rates of their own, so that the motion does not repeat.
_ELEVATION_RATE, _ROLL_RATE = 0.74, 0.13
_BLOCKAGE_EDGE_S = 0.1


def _under_way(options: WeatherOptions, kind: str, time_s: float) -> Iterator[tuple[SimEvent, float]]:
    """The events of one kind that are going on, each with the time since it began."""
    for event in options.events:
        if event.kind == kind and time_s >= event.at_s:
            elapsed_s = (time_s - event.at_s) % (event.every_s or math.inf)
            if elapsed_s < (event.duration_s or math.inf):
                yield event, elapsed_s


def is_calm(options: WeatherOptions) -> bool:
    return not (options.sway_deg or options.roll_deg or options.events)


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


def _wind(options: WeatherOptions, time_s: float, rate: float) -> float:
    """A swing between -1 and 1."""
    strength = max(math.sin(2 * math.pi * time_s / options.gust_s), 0.0) if options.gust_s else 1.0
    return strength * math.sin(2 * math.pi * options.sway_hz * rate * time_s)


def turn_deg(options: WeatherOptions, time_s: float) -> np.ndarray:
    """How far sway and knocks have moved every path, in azimuth and elevation."""
    turn = options.sway_deg * np.array([_wind(options, time_s, 1), _wind(options, time_s, _ELEVATION_RATE)])
    for event, _ in _under_way(options, "knock", time_s):
        turn += event.turn_deg
    return turn


def losses_db(options: WeatherOptions, time_s: float, paths: int) -> np.ndarray:
    """Each path's loss. Rain swells and eases over its whole duration; a blockage has steep edges."""
    losses = np.zeros(paths)
    for event, elapsed_s in _under_way(options, "rain", time_s):
        losses += event.loss_db * math.sin(math.pi * elapsed_s / (event.duration_s or math.inf)) ** 2
    for event, elapsed_s in _under_way(options, "blockage", time_s):
        from_edge_s = min(elapsed_s, (event.duration_s or math.inf) - elapsed_s)
        losses[0] += event.loss_db * min(from_edge_s / _BLOCKAGE_EDGE_S, 1.0)
    return losses


def roll(options: WeatherOptions, time_s: float) -> np.ndarray:
    """The rotation that the wind adds to R(φ)."""
    return rotation(options.roll_deg * _wind(options, time_s, _ROLL_RATE))


def weathered(rays: Rays, options: WeatherOptions, time_s: float) -> Rays:
    amplitudes = 10 ** (losses_db(options, time_s, len(rays.gains)) / -20)
    gains = amplitudes[:, None] * rays.gains @ roll(options, time_s).T
    return Rays(rays.angles_deg + turn_deg(options, time_s), gains, rays.zeta)
