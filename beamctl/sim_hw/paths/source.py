"""The links that `board.paths` names, whatever made the file: at the array's carrier, and in its frame."""

import math
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.tables import remark
from beamctl.sim_hw.options import ChannelOptions
from beamctl.sim_hw.paths.deepmimo import is_deepmimo, read_deepmimo
from beamctl.sim_hw.paths.frames import axes_of
from beamctl.sim_hw.paths.path_list import PathFile, PathList
from beamctl.sim_hw.paths.saved_arrays import SUFFIXES, pickle_refused
from beamctl.sim_hw.paths.sionna import read_sionna
from beamctl.sim_hw.paths.table import read_path_table

# Delays carry a path's phase to another carrier, but not its loss or how walls reflect it.
_FURTHEST_CARRIER = 0.1
# Single precision rounds a saved carrier by less than this share of it.
_SAME_CARRIER = 1e-6
# A list that is this near to unit power was written that way, and its scaling is no news.
_NOTED_SCALING_DB = 0.05

# A rehearsal or a comparison opens the same list many times, and its notes are logged only for the first.
_logged: set[tuple[Path, str]] = set()


class PathSource:
    """`far` has the keys of the far end if that is an array, and is None if it is a single antenna."""

    def __init__(self, options: ChannelOptions, carrier_hz: float, far: ChannelOptions | None = None) -> None:
        assert options.paths is not None
        self.path, self._options, self._far, self._carrier_hz = options.paths, options, far, carrier_hz
        self._file = _read(self.path, options, far)
        self.links, self.count, self.notes = self._file.links, self._file.count, list(self._file.notes)
        if not len(self.links):
            raise InputError(f"{self.path} has no path on any link. Check the scene, and trace it again.")
        self._offset_hz = self._phase_offset_hz()

    def link(self, number: int) -> PathList:
        """One link with its own path loss."""
        if number not in self.links:
            raise self._no_link(number)
        paths = self._file.link(number)
        if self._offset_hz and paths.delays_ns is None:
            raise InputError(
                f"{self.path} has no delay_ns, from which to add the carrier phase. Add that column, or "
                "remove board.carrier_phase."
            )
        turns = (end and end.orientation_deg for end in (self._options, self._far))
        near_axes, far_axes = (axes_of(turn_deg) if turn_deg else None for turn_deg in turns)
        paths = paths.moved_by(self._offset_hz).turned(near_axes, far_axes)
        return paths if self._far else paths.to_one_antenna()

    def tell(self, paths: PathList) -> None:
        """Log how the file was understood, and what the simulator does to this link of it."""
        name, notes = f"link {self._options.link}", list(self.notes)
        if behind := int((~paths.usable).sum()):
            share = 1 - paths.usable_power / (paths.powers.sum() or 1.0)
            notes.append(
                f"{behind} of the {len(paths.usable)} paths of {name}, with {share:.1%} of its power, "
                f"{'lies' if behind == 1 else 'lie'} behind {'an' if paths.far else 'the'} array, which "
                "radiates only forwards. board.orientation_deg turns it."
            )
        gain_db = 10 * math.log10(paths.usable_power or 1.0)
        if abs(gain_db) > _NOTED_SCALING_DB and not self._options.absolute_levels:
            notes.append(
                f"The path gain of {name} is {gain_db:.1f} dB. It is scaled to 0 dB, so that snr_db sets the "
                "level. To keep it, set board.absolute_levels and board.drive_dbm."
            )
        if any(end and (end.azimuth_deg or end.elevation_deg) for end in (self._options, self._far)):
            notes.append("It sets every direction, so board.azimuth_deg and elevation_deg are not used.")
        for note in notes:
            remark(self.path, note, warn=(self.path, note) not in _logged)
            _logged.add((self.path, note))

    def _phase_offset_hz(self) -> float:
        """The carrier, less the frequency whose phase the gains already have, which is 0 if none."""
        traced_hz = self._file.frequency_hz or self._carrier_hz
        apart, stated = abs(self._carrier_hz / traced_hz - 1), self._options.carrier_phase
        if apart > _FURTHEST_CARRIER:
            raise InputError(
                f"{self.path} was traced at {traced_hz / 1e9:g} GHz, and the array is for "
                f"{self._carrier_hz / 1e9:g} GHz. Trace it again, or set array.frequency to match."
            )
        if apart > _SAME_CARRIER:
            self.notes.append(
                f"It was traced at {traced_hz / 1e9:g} GHz. Its phases are carried to "
                f"{self._carrier_hz / 1e9:g} GHz by its delays, and its losses are kept."
            )
        if stated is None and self._file.has_carrier_phase is None:
            raise InputError(
                f"{self.path} does not show whether its gains include the carrier phase, exp(-j2πfτ). Set "
                'board.carrier_phase = "missing" if they came from Sionna RT\'s paths.a, directly or through '
                'DeepMIMO, or "included" if from paths.cir() or a tracer that adds it.'
            )
        included = self._file.has_carrier_phase if stated is None else stated == "included"
        if not included:
            return self._carrier_hz
        return self._carrier_hz - traced_hz if apart > _SAME_CARRIER else 0.0

    def _no_link(self, number: int) -> InputError:
        first, last = self.links[0], self.links[-1]
        if len(self.links) == last - first + 1 == self.count:
            return InputError(
                f"{self.path} has no link {number}. Set board.link to one from {first} to {last}."
            )
        nearest = self.links[np.abs(self.links - min(number, last)).argmin()]
        return InputError(
            f"{self.path} has no link {number} with any path. Set board.link to one of the {len(self.links)} "
            f"that have, from {first} to {last}; the nearest is {nearest}."
        )


def _read(path: Path, options: ChannelOptions, far: ChannelOptions | None) -> PathFile:
    two_ends, phase_stated = far is not None, options.carrier_phase is not None
    if path.suffix.lower() in (".pkl", ".pickle", ".pt"):
        raise pickle_refused(path)
    if is_deepmimo(path):
        oriented = all(end.orientation_deg for end in (options, far) if end)
        kind, file = "A DeepMIMO scenario", read_deepmimo(path, phase_stated, oriented)
    elif path.suffix.lower() in SUFFIXES:
        kind, file = "Sionna RT paths", read_sionna(path)
    else:
        delayed = two_ends or options.bandwidth is not None or phase_stated
        return read_path_table(path, two_ends, delayed)
    remark(path, f"{kind}, with paths on {len(file.links)} of {file.count} links.", anew=True)
    return file
