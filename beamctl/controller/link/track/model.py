"""The tracker's picture of the channel: where it starts from, and which paths it keeps."""

import numpy as np

from beamctl.calibration.faint_paths import FaintPaths
from beamctl.calibration.geometry import polarize, steering
from beamctl.calibration.path_filter import PathFilter
from beamctl.calibration.paths.grid import wrapped
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.beams import BeamMaker, likeness, whole_sky
from beamctl.controller.link.track.dither import Evidence
from beamctl.controller.link.track.recovery import mean_power_mw

_MOST_PATHS = 5
_SAME_BEAM = 0.9
_SAME_PATH_BEAMWIDTHS = 0.4
_WORTHLESS_SHARE = 5e-4
_DORMANT_AMPLITUDE = 0.03
_SCOUTS_A_LOOK = 32


class ChannelModel:
    """`home` is the index of the path that carries the link in clear weather."""

    def __init__(self, rig: Rig, alignment: Alignment, refresh_s: float) -> None:
        self._array, self._grid = rig.array, whole_sky(rig.array)
        found = alignment.paths[:_MOST_PATHS]
        psi, gains = np.array([path.psi for path in found]), np.array([path.gains for path in found])
        self.paths, self.maker = PathFilter(rig.array, psi, gains, refresh_s), BeamMaker(rig.device)
        weights, modelled = rig.device.weights(alignment.words), self.maker.make(self.paths.channel())
        if likeness(weights, modelled.weights) < _SAME_BEAM and (
            mean_power_mw(rig, [modelled.words] * 3) < mean_power_mw(rig, [alignment.words] * 3)
        ):
            # No paths explain the better beam, as on an uncalibrated array. A phase ramp still steers it.
            gains = np.linalg.norm(weights.reshape(rig.array.polarizations, -1), axis=1)
            plain = polarize(steering(rig.array, psi[0]), np.ones(len(gains)))
            self.paths = PathFilter(rig.array, psi[:1], gains[None], refresh_s)
            self.maker = BeamMaker(rig.device, np.exp(1j * np.angle(weights / plain)))
        self.home, self._scouts = 0, 0
        self.forget_scouting()

    @property
    def main(self) -> int:
        return int(self.paths.strengths.argmax())

    @property
    def scouted(self) -> bool:
        return self._faint.exhausted

    def forget_scouting(self) -> None:
        self._faint, self._scouting_beside = FaintPaths(self._grid), self.main

    def inherit(self, earlier: "ChannelModel") -> None:
        """Keep an earlier model's home path, to return to."""
        psi, gains = earlier.paths.psi[earlier.home], earlier.paths.gains[earlier.home]
        apart = self._beamwidths_from(psi)
        self.home = int(apart.argmin())
        if apart.min() > 2 * _SAME_PATH_BEAMWIDTHS:
            self.home = len(apart)
            self.paths.add(psi, _DORMANT_AMPLITUDE * gains / np.linalg.norm(gains))

    def settle(self) -> None:
        """In clear weather the strongest path is home, and paths that vanish or merge are let go."""
        self.home, strengths = self.main, self.paths.strengths
        weakest = int(strengths.argmin())
        if len(strengths) > 1 and (
            strengths[weakest] < _WORTHLESS_SHARE
            or len(strengths) > _MOST_PATHS
            or np.sort(self._beamwidths_from(self.paths.psi[weakest]))[1] < _SAME_PATH_BEAMWIDTHS
        ):
            self.paths.drop(weakest)
            self.home = self._scouting_beside = self.main

    def scout(self, rig: Rig, evidence: Evidence) -> None:
        """Take in a random dither, and now and then look for a path that the dithers have shown."""
        if self.main != self._scouting_beside:
            self.forget_scouting()
        main_psi = self.paths.psi[self.main]
        self._faint.add(main_psi, *evidence)
        self._scouts += 1
        if self._scouts % _SCOUTS_A_LOOK or len(self.paths.psi) > _MOST_PATHS:
            return
        if found := self._faint.take(main_psi, self.paths.psi):
            self.paths.add(*(found if self.maker.shapes_amplitude else self._unmirrored(rig, *found)))

    def _unmirrored(self, rig: Rig, psi: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Dithers of phase alone show a path and its mirror image about the main one. Read each."""
        main = self.main
        image = (
            2 * self.paths.psi[main] - psi,
            -np.exp(2j * np.angle(self.paths.gains[main])) * gains.conj(),
        )

        def power_mw(path: tuple[np.ndarray, np.ndarray]) -> float:
            pencil = self.maker.make(polarize(steering(self._array, path[0]), path[1]))
            return mean_power_mw(rig, [pencil.words] * 3)

        return max((psi, gains), image, key=power_mw)

    def _beamwidths_from(self, psi: np.ndarray) -> np.ndarray:
        return np.linalg.norm(wrapped(self.paths.psi - psi) / self._grid.beamwidth, axis=1)
