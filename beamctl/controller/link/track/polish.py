"""The last step of finding a link on a slow meter: deep dithers about the new beam, one after another.

An alignment's probes lie far below the peak, where noise, wind and a meter's memory mislead most, and it
hardly sees the phase of a weak polarization. Dithers in service mend that only very slowly.
"""

import numpy as np

from beamctl.controller.link.rig import Rig, levels_dbm
from beamctl.controller.link.track.aim import Aim, Axis, Route
from beamctl.controller.link.track.dither import Dithers
from beamctl.drivers.contract.words import Words

_DEPTH_DB = 2.5
# An axis is measured again, up to so many times, while that moves it by what costs this share of the power,
# or while another round would take more than this from the variance of its two beams' difference, in dB².
# Less would not repay the round's own loss before dithers in service caught up.
_MOST_ROUNDS, _SETTLED, _WORTH_A_ROUND = 6, 0.02, 0.3
_NOISE_DB, _NOISE_WEIGHT = 0.6, 2  # assumed of a level, with the weight of so many rounds
# While the meter's own variance is over this, each beam is held for twice as many levels, up to a limit.
# Solving for an average magnifies noise, but most of that cancels between levels of one beam.
_NOISY, _MOST_HELD = 1.0, 8
_ORDER = [0, 1, 1, 0]  # A steady change of the level drops out.


def polish(rig: Rig, aim: Aim, route: Route, dithers: Dithers) -> None:
    """Teach `aim`. The good beam is on the air again afterwards."""
    clock, held = rig.clock, 1
    # Wind scatters the rounds of the two directions, and hardly the others.
    of_directions, of_others = ([_NOISE_DB**2] * _NOISE_WEIGHT for _ in range(2))
    axes = [axis for axis in aim.forecasts if axis is not Axis.SHAPE or route.shape is not None]

    def level_dbm(words: Words) -> float:
        return float(levels_dbm([rig.measure(words), *(rig.read() for _ in range(held - 1))]).mean())

    def wants_more(axis: Axis, rounds: int) -> bool:
        started_s, variances = clock.now(), of_directions if axis < Axis.PHASE else of_others
        offset = aim.mean_offset(started_s)
        before = offset[axis] + aim.absorbed[axis]
        pair = dithers.along(rig.device, route, axis, offset, aim.channel(route, offset), _DEPTH_DB)
        if pair is None:
            return False
        shown_db = np.array([level_dbm(pair.beams[side]) for side in _ORDER]) - pair.expected_db[_ORDER]
        if np.isnan(shown_db).any():
            return False
        variances.append(float(np.sum((shown_db[:2] - shown_db[:1:-1]) ** 2)) / 4)
        length_s = clock.now() - started_s
        surprise_db = float(shown_db @ [1, -1, -1, 1]) / 2
        pair.learn(started_s + length_s / 2, length_s, surprise_db, float(np.mean(variances)))
        moved = aim.mean_offset(clock.now())[axis] + aim.absorbed[axis] - before
        return bool(moved**2 > _SETTLED or np.mean(variances) / (rounds * (rounds + 1)) > _WORTH_A_ROUND)

    with rig.restoring():
        for rounds in range(1, _MOST_ROUNDS + 1):
            axes = [axis for axis in axes if wants_more(axis, rounds)]
            if np.mean(of_others) > _NOISY and held < _MOST_HELD and rig.habits and rig.habits.memory:
                held *= 2
                for variances in (of_directions, of_others):
                    variances[:] = [variance / 2 for variance in variances]
