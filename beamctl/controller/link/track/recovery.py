"""Getting a link back with what is known of it. Every reading here is off the beam, so each one counts."""

import math
from collections.abc import Iterable

import numpy as np

from beamctl.calibration.aperture.geometry import polarize
from beamctl.calibration.motion.lost_path import LostPath
from beamctl.calibration.motion.path_filter import PathFilter
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.beams import BeamMaker, random_weights, whole_sky
from beamctl.drivers.contract.words import Words

_SEARCH_READINGS_A_BIT = 8
_WIDE_READINGS = 8
_ABSENT_POWER = 0.25
_FOUND_AMPLITUDE = 0.55
_HEARD_OVER_NOISE = (1.5, 4.5, 30.0)  # surely not, the threshold, surely so
_FAINTEST_SHARE = 1e-3


def mean_power_mw(rig: Rig, beams: Iterable[Words]) -> float:
    """The mean of one reading of each beam. Where nothing is heard there is no power."""
    levels = [(rig.read() if words is rig.on_air else rig.measure(words)).level_dbm for words in beams]
    return sum(10 ** (level / 10) for level in levels if level is not None) / len(levels)


def search(
    rig: Rig, maker: BeamMaker, paths: PathFilter, was_mw: np.ndarray, rng: np.random.Generator
) -> bool:
    """Look elsewhere for the strongest of the paths, whose powers were `was_mw`.

    If it is found, the mast has turned, and all the paths are turned with it.
    """
    main, elements = int(was_mw.argmax()), rig.array.elements
    size = math.sqrt(paths.strengths[main])
    pencil, jones = paths.components()[main] / size, paths.gains[main] / size
    reach = abs(np.vdot(pencil, maker.make(pencil).weights))
    lost = LostPath(whole_sky(rig.array), paths.psi[main], jones, rng)

    def play(target: np.ndarray) -> float:
        probe = maker.make(target)
        amplitude = math.sqrt(mean_power_mw(rig, [probe.words]) / was_mw[main])
        lost.add(probe.weights, amplitude)
        return amplitude / reach

    # Wherever the path is, random beams get 1/elements of it on average.
    wide = [play(polarize(random_weights(rng, elements), jones)) for _ in range(_WIDE_READINGS)]
    if elements * np.mean(np.square(wide)) < _ABSENT_POWER:
        return False
    hits = 0
    for _ in range(round(_SEARCH_READINGS_A_BIT * math.log2(2 * elements))):
        hits = hits + 1 if play(lost.next_probe()) > _FOUND_AMPLITUDE else 0
        if hits == 3:
            paths.turn(main, lost.best_psi)
            return True
    return False


def survey(
    rig: Rig, maker: BeamMaker, paths: PathFilter, was_mw: np.ndarray, rng: np.random.Generator
) -> tuple[float, np.ndarray] | None:
    """Measure each known path on its own, and take its new strength. None if all are lost in the noise.

    Returns the level of the beam that combines them, and whether each is as strong as it was.
    """
    shapes = paths.components() / np.sqrt(paths.strengths[:, None])
    # Each pencil has nulls toward the other paths, whose sidelobes could outweigh a weak one.
    pencils = np.linalg.solve(shapes @ shapes.conj().T + 0.02 * np.eye(len(shapes)), shapes)
    aside = random_weights(rng, rig.array.ports)
    deaf = maker.make(aside - (shapes.conj() @ aside) @ pencils).words
    noise_mw = mean_power_mw(rig, [deaf] * 4)
    beams = [maker.make(pencil) for pencil in pencils]
    reach = np.abs((shapes.conj() * [beam.weights for beam in beams]).sum(axis=1)).clip(0.3) ** 2
    heard_mw = np.array([mean_power_mw(rig, [beam.words] * 2) for beam in beams])
    if not heard_mw.any():
        return None
    # What many dithers have measured is worth more than two readings that agree with it.
    expected = np.sqrt(reach * was_mw + noise_mw)
    unchanged = np.abs(np.sqrt(heard_mw) - expected) < 0.25 * expected + math.sqrt(noise_mw)
    powers_mw = np.maximum(heard_mw - noise_mw, _FAINTEST_SHARE * heard_mw.max()) / reach
    powers_mw[unchanged] = was_mw[unchanged]
    level_mw = _level_over_noise_mw(rig, maker.make(np.sqrt(powers_mw) @ shapes).words, deaf, noise_mw)
    if level_mw is None:
        return None
    paths.rescale(powers_mw / was_mw)
    return 10 * math.log10(level_mw), unchanged


def _level_over_noise_mw(rig: Rig, beam: Words, deaf: Words, noise_mw: float) -> float | None:
    """The beam's level, if it stands out from that of a beam that hears nothing."""
    level_mw, (doubtful, enough, sure) = mean_power_mw(rig, [beam] * 2), _HEARD_OVER_NOISE
    if doubtful * noise_mw < level_mw < sure * noise_mw:
        noise_mw, level_mw = mean_power_mw(rig, [deaf] * 10), mean_power_mw(rig, [beam] * 8)
    return level_mw if level_mw > enough * noise_mw else None
