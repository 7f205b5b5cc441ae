"""The tracker's picture of the channel: where it starts from, and which paths it keeps."""

from collections import defaultdict, deque
from functools import partial

import numpy as np

from beamctl.calibration.aperture.geometry import polarize, steering
from beamctl.calibration.motion.faint_paths import FaintPath, FaintPaths
from beamctl.calibration.motion.path_filter import PathFilter
from beamctl.calibration.paths.grid import wrapped
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.beams import BeamMaker, likeness, random_weights, whole_sky
from beamctl.controller.link.track.dither import Evidence
from beamctl.controller.link.track.recovery import mean_power_mw

_MOST_PATHS = 5
_SAME_BEAM = 0.85
_SAME_PATH_BEAMWIDTHS = 0.4
_WORTHLESS_SHARE = 3e-4
_WORTH_UPKEEP = 0.03  # of a backup path's power
_SCOUTS_A_LOOK = 32
_SCOUTS_A_SUSPECT = 8
_PROOF_SIGMAS = 3.5


class ChannelModel:
    """`home` is the index of the path that carries the link in clear weather.

    Evidence of new paths is relative to the strongest one, so each path that has been that has its own.
    """

    def __init__(self, rig: Rig, alignment: Alignment, refresh_s: float) -> None:
        self._array, self._grid = rig.array, whole_sky(rig.array)
        found = alignment.paths[:_MOST_PATHS]
        psi, gains = np.array([path.psi for path in found]), np.array([path.gains for path in found])
        self.paths, self.maker = PathFilter(rig.array, psi, gains, refresh_s), BeamMaker(rig.device)
        channel, weights = self.paths.channel(), rig.device.weights(alignment.words)
        modelled = self.maker.make(channel)
        if likeness(channel, weights) < _SAME_BEAM * likeness(channel, modelled.weights) and (
            mean_power_mw(rig, [modelled.words] * 3) < _SAME_BEAM * mean_power_mw(rig, [alignment.words] * 3)
        ):
            # No paths explain the better beam, as on an uncalibrated array. A phase ramp still steers it.
            gains = np.linalg.norm(weights.reshape(rig.array.polarizations, -1), axis=1)
            plain = polarize(steering(rig.array, psi[0]), np.ones(len(gains)))
            self.paths = PathFilter(rig.array, psi[:1], gains[None], refresh_s)
            self.maker = BeamMaker(rig.device, np.exp(1j * np.angle(weights / plain)))
        self.home = self._scouts = self._sound_in_a_row = 0
        self._suspect: FaintPath | None = None
        self._on_trial: FaintPath | None = None
        self._acquitted: deque[np.ndarray] = deque(maxlen=3)
        self._evidence: defaultdict[int, FaintPaths] = defaultdict(partial(FaintPaths, self._grid))

    @property
    def main(self) -> int:
        return int(self.paths.strengths.argmax())

    @property
    def is_scattered(self) -> bool:
        """Whether no one path carries most of the power."""
        return bool(self.paths.strengths.max() < 0.55)

    @property
    def scouted(self) -> bool:
        """Whether the sky has been searched, and the backup paths are known well enough."""
        return self._evidence[self.main].exhausted and self._sound_in_a_row > _MOST_PATHS

    def forget_scouting(self) -> None:
        self._evidence.clear()

    def absorb(self, psi: np.ndarray, gains: np.ndarray) -> None:
        """Add or renew a path that an alignment found. Its phase against the others is unknown."""
        apart = self._beamwidths_from(psi)
        self.paths.add(psi, gains, float(np.linalg.norm(gains)) / 2)
        if apart.min() < _SAME_PATH_BEAMWIDTHS:
            same = int(apart.argmin())
            self.paths.drop(same)
            self.home = len(apart) - 1 if same == self.home else self.home - (same < self.home)
            self.forget_scouting()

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
            self.forget_scouting()
            self.home = self.main

    def next_scout(self, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
        """A change of beam toward a backup path that is poorly known, or a suspected one, or at random.

        With it comes whether `scout` wants the pair's evidence.
        """
        self._on_trial, self._suspect = self._suspect, None
        if self._on_trial:
            return self._channel_of(self._on_trial), True
        path = int(rng.integers(len(self.paths.psi)))
        if path != self.main:
            stake, change = self.paths.least_known(self.maker.playable, rng, path)
            if stake > _WORTH_UPKEEP * self.paths.strengths[path]:
                self._sound_in_a_row = 0
                return change, False
        self._sound_in_a_row += 1
        return self.maker.playable(random_weights(rng, 1, self._array.ports), self.paths.channel())[0], True

    def scout(self, rig: Rig, evidence: Evidence) -> None:
        """Take in a random dither, and now and then look for a path that the dithers have shown."""
        main_psi, faint = self.paths.psi[self.main], self._evidence[self.main]
        if self._on_trial:
            self._judge(self._on_trial, evidence)
            return
        faint.add(main_psi, *evidence)
        self._scouts += 1
        # One dither aimed at a suspect settles what hundreds of random ones would. It takes amplitude
        # control, and a path strong enough to show in one pair.
        early = self.maker.shapes_amplitude and faint.shows_only_strong_paths
        if early and not self._scouts % _SCOUTS_A_SUSPECT and len(self.paths.psi) < _MOST_PATHS:
            self._suspect = faint.take(main_psi, np.array([*self.paths.psi, *self._acquitted]), suspect=True)
        if self._scouts % _SCOUTS_A_LOOK or len(self.paths.psi) > _MOST_PATHS:
            return
        if found := faint.take(main_psi, self.paths.psi):
            psi, gains, gain_std = found if self.maker.shapes_amplitude else self._unmirrored(rig, found)
            # Whatever has just crossed a threshold is likely to look stronger than it is.
            self.paths.add(psi, 0.7 * gains, 2 * gain_std)

    def _channel_of(self, path: FaintPath) -> np.ndarray:
        return polarize(steering(self._array, path.psi), path.gains)

    def _judge(self, suspect: FaintPath, evidence: Evidence) -> None:
        """Add the suspect, at the strength that its own pair shows, if that is beyond chance."""
        expected_db = np.vdot(evidence.gradient, self._channel_of(suspect)).real
        if expected_db > 0 and evidence.surprise_db > _PROOF_SIGMAS * np.sqrt(evidence.variance_db2):
            gains = suspect.gains * min(evidence.surprise_db / expected_db, 1.0)
            self.paths.add(suspect.psi, gains, float(np.linalg.norm(gains)) / 2)
        else:
            self._acquitted.append(suspect.psi)

    def _unmirrored(self, rig: Rig, found: FaintPath) -> FaintPath:
        """Dithers of phase alone show a path and its mirror image about the main one. Read each."""
        main_psi, main_phases = self.paths.psi[self.main], np.angle(self.paths.gains[self.main])
        image = found._replace(
            psi=2 * main_psi - found.psi, gains=-np.exp(2j * main_phases) * found.gains.conj()
        )

        def power_mw(path: FaintPath) -> float:
            pencil = self.maker.make(self._channel_of(path))
            return mean_power_mw(rig, [pencil.words] * 3)

        return max(found, image, key=power_mw)

    def _beamwidths_from(self, psi: np.ndarray) -> np.ndarray:
        return np.linalg.norm(wrapped(self.paths.psi - psi) / self._grid.beamwidth, axis=1)
