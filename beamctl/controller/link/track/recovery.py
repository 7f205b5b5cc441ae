"""Getting a link back with what is known of it. Every reading here is off the beam, so each one counts."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from beamctl.calibration.geometry import polarize
from beamctl.calibration.lost_path import LostPath
from beamctl.calibration.path_filter import PathFilter
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.beams import BeamMaker, random_weights, whole_sky
from beamctl.drivers.words import Words

_SEARCH_READINGS_A_BIT = 8
_WIDE_READINGS = 8
_ABSENT_POWER = 0.25
_FOUND_AMPLITUDE = 0.55
_HEARD_OVER_NOISE = (2.5, 6.0, 30.0)  # surely not, the threshold, surely so
_FAINTEST_SHARE = 1e-3


class Survey(NamedTuple):
    """Each known path's power in mW as it is now, and the level of the beam that combines them."""

    powers_mw: np.ndarray
    level_dbm: float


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


def survey(rig: Rig, maker: BeamMaker, paths: PathFilter, rng: np.random.Generator) -> Survey | None:
    """Measure each known path on its own, and take its new strength. None if all are lost in the noise."""
    shapes = paths.components() / np.sqrt(paths.strengths[:, None] + 1e-300)
    # Each pencil has nulls toward the other paths, whose sidelobes could outweigh a weak one.
    pencils = np.linalg.solve(shapes @ shapes.conj().T + 0.02 * np.eye(len(shapes)), shapes)
    aside = random_weights(rng, rig.array.ports)
    deaf = maker.make(aside - (shapes.conj() @ aside) @ pencils).words
    noise_mw = mean_power_mw(rig, [deaf] * 4)
    powers_mw = np.zeros(len(shapes))
    for path, beam in enumerate(map(maker.make, pencils)):
        heard_mw = mean_power_mw(rig, [beam.words] * 2)
        powers_mw[path] = max(heard_mw - noise_mw, 0) / max(
            abs(np.vdot(shapes[path], beam.weights)) ** 2, 0.1
        )
    if not powers_mw.any():
        return None
    powers_mw = np.maximum(powers_mw, _FAINTEST_SHARE * powers_mw.max())
    combined = maker.make(np.sqrt(powers_mw) @ shapes).words
    level_mw = mean_power_mw(rig, [combined] * 2)
    doubtful, enough, sure = _HEARD_OVER_NOISE
    if doubtful * noise_mw < level_mw < sure * noise_mw:
        noise_mw, level_mw = mean_power_mw(rig, [deaf] * 10), mean_power_mw(rig, [combined] * 8)
    if level_mw <= min(enough, rig.array.elements / 2) * noise_mw:
        return None
    paths.rescale(powers_mw)
    return Survey(powers_mw, 10 * math.log10(level_mw))
