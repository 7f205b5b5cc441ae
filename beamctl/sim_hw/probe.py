"""A chamber probe at a finite distance: the link budget, and the sphere that its wave makes."""

import math

import numpy as np
from scipy.constants import speed_of_light

from beamctl.core.errors import InputError
from beamctl.sim_hw.elements import Elements, towards
from beamctl.sim_hw.options import SimOptions


def drive_dbm(options: SimOptions, carrier_hz: float) -> float | None:
    """The EIRP of one port with all of the drive. None if nothing says what that is."""
    if options.drive_dbm is not None or options.distance_m is None:
        return options.drive_dbm
    return options.noise_dbm + options.snr_db + _budget_db(options, options.distance_m, carrier_hz)


def _budget_db(options: SimOptions, distance_m: float, frequency_hz: float) -> float:
    """EIRP over the level at the meter, by Friis's equation."""
    spreading_db = 20 * math.log10(4 * math.pi * distance_m * frequency_hz / speed_of_light)
    return spreading_db - options.probe_gain_dbi + options.cable_loss_db


class NearProbe:
    """It looks at the array's centre, about which the turntable turns."""

    def __init__(self, options: SimOptions, distance_m: float, elements: Elements, carrier_hz: float) -> None:
        self._options, self._distance_m, self._carrier_hz = options, distance_m, carrier_hz
        self._places_m = (elements.places - elements.places.mean(axis=0)) * speed_of_light / carrier_hz
        if (reach_m := np.linalg.norm(self._places_m, axis=1).max()) >= distance_m:
            raise InputError(
                f"board.distance_m puts the probe among the elements, which reach {reach_m:.3g} m from the "
                "centre. Move it further away."
            )

    def over_plane_wave(self, angles_deg: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
        """What the probe gets over what `snr_db` would give far away, shape (frequencies, paths, ports)."""
        options, axes = self._options, towards(*angles_deg.T)
        lines_m = self._distance_m * axes[:, None] - self._places_m
        ranges_m = np.linalg.norm(lines_m, axis=-1)
        along_m = np.einsum("kpx,kx->kp", lines_m, axes)
        amplitudes = self._distance_m / ranges_m
        if options.element_exponent:
            # Each element sees the probe at an angle of its own.
            own, centre = np.maximum(lines_m[..., 2] / ranges_m, 0.0), np.maximum(axes[:, 2:], 1e-6)
            amplitudes *= (own / centre) ** (options.element_exponent / 2)
        if options.probe_beamwidth_deg:
            off_axis_deg = np.degrees(np.arccos(np.minimum(along_m / ranges_m, 1.0)))
            amplitudes *= 0.5 ** (2 * (off_axis_deg / options.probe_beamwidth_deg) ** 2)
        carried_m = (frequencies_hz - self._carrier_hz) * self._distance_m
        turns = (
            frequencies_hz[:, None, None] * (ranges_m - along_m) + carried_m[:, None, None]
        ) / speed_of_light
        levels = np.array([self.level(frequency_hz) for frequency_hz in frequencies_hz])
        return levels[:, None, None] * amplitudes * np.exp(-2j * np.pi * turns)

    def level(self, frequency_hz: float) -> float:
        """The amplitude from the array's centre, over what `snr_db` would give."""
        options, sent_dbm = self._options, drive_dbm(self._options, self._carrier_hz)
        assert sent_dbm is not None
        heard_dbm = sent_dbm - _budget_db(options, self._distance_m, frequency_hz)
        return 10 ** ((heard_dbm - options.noise_dbm - options.snr_db) / 20)
