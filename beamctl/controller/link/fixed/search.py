"""Finding the best fixed beam: by its chart where there is one, and otherwise by reading them all."""

from functools import cached_property

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.calibration.beams.charts import axis_pitches_deg, chart_of
from beamctl.calibration.beams.posterior import BeamPosterior
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.fixed.choice import Choice, Evidence
from beamctl.controller.link.searching import Budget, Search
from beamctl.core.errors import InputError

# With no budget, a search reads at most this many times as many beams as the board has.
_MOST_SWEEPS = 1.5
# A small board is still allowed this many readings, since fewer cannot tell a modest peer from noise.
_LEAST_ALLOWANCE = 24
# The search ends once the chosen beam is expected to be this near the best. Less takes many more readings.
_SETTLED_DB = 0.04
# It also needs this little chance of a stronger lobe among the unread beams.
_SETTLED_CHANCE = 0.002
# A lobe that was missed would cost about this much. More spends readings on gaps, and fewer on neighbours.
_MISSED_LOBE_DB = 10.0
# Against that, a reading by the chart takes about this share off the expected loss near a likely beam.
_CHART_GAIN_SHARE = 0.25
# Among many beams that are nearly alike that takes long, so an overdue search ends within this.
_ENOUGH_DB = 0.6
# One that was granted readings ends within this. There too, one whose chart misfits turns to unread beams.
_NEAR_DB = 0.3
# Within this, proving the peer is worth more than searching on.
_LIKELY_DB = 1.5
# With fewer readings than this, a wrong cell can fit by chance.
_FEWEST_READINGS = 10
# No beam is further than this many pitches from a coarse one. Wider gaps let a narrow lobe slip through.
_COARSE_PITCHES = 1.25
# Beams within this many pitches are neighbours, which on a grid takes in the diagonals.
_NEIGHBOUR_PITCHES = 1.5
# The coarse beams take at most this share of the readings. More leaves too few to follow up what they show.
_COARSE_SHARE = 0.6
# A search is overdue once the chart has chosen this many beams, or it has read a sweep's worth. A chart that
# has not led to the peer by then only costs computing.
_MOST_GUIDED_READINGS = 120
# A proof reads a weak beam and the best in turn. It takes at least two pairs, and is given up after the most.
_FEWEST_PAIRS = 2
_MOST_PAIRS = 12
# The chart's chance on noise is brought under this, so that a few more readings do not undo the proof.
_CONFIRMED_CHANCE = 3e-3
# After a sweep, a beam is read again while it may be this much above the best, at so many standard errors.
_WORTH_DB = 0.3
_RACE_SIGMAS = 2.0
# Each round of that reads at most this share of the beams, so that the best few are reached soon.
_RACE_SHARE = 0.05
# It ends after so many sweeps whatever the budget, since only noise stays undecided that long.
_MOST_RACE_SWEEPS = 8


def usual_allowance(beams: BeamSet) -> int:
    """The most beams that a search reads when the user has set no budget."""
    return max(int(_MOST_SWEEPS * len(beams)), _LEAST_ALLOWANCE)


def fewest_readings(beams: BeamSet, method: str) -> int:
    guided = method == "model" and chart_of(beams) is not None
    return 2 * _FEWEST_PAIRS + (2 if guided else len(beams))


def search_beams(switch: BeamSwitch, sector: Sector, budget: Budget, method: str = "model") -> Search[Choice]:
    """Find the best beam, or raise NoLinkError. The method "sweep" reads every beam, chart or no chart."""
    evidence = Evidence(switch.beams, sector)
    yield from gather(evidence, switch, budget, method)
    return evidence.choice(method)


def gather(evidence: Evidence, switch: BeamSwitch, budget: Budget, method: str) -> Search[None]:
    """The readings of `search_beams`, for a caller that may add some of its own."""
    guide = evidence.posterior if method == "model" else None
    if budget.left < (fewest := fewest_readings(switch.beams, method)):
        calls, why = fewest * budget.calls_per_beam, "" if guide else ", since each beam must be read"
        raise InputError(f"This board needs {calls} readings or more{why}. Raise --readings.")
    search = _BeamSearch(switch, evidence, budget)
    if not (guide and (yield from search.follow_chart(guide))):
        yield from search.sweep()
    yield from search.prove()


def _coarse(aims: np.ndarray) -> list[int]:
    """Which of these aims (n, 2), in pitches, cover the others: each as far as can be from those before."""
    apart = np.linalg.norm(aims[:, None] - aims, axis=2)
    chosen = [int(apart.max(axis=1).argmin())]
    gaps = apart[chosen[0]]
    while gaps.max() > _COARSE_PITCHES:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, apart[chosen[-1]])
    return chosen


class _BeamSearch:
    def __init__(self, switch: BeamSwitch, evidence: Evidence, budget: Budget) -> None:
        self._switch, self._evidence, self._levels, self._budget = switch, evidence, evidence.levels, budget
        self._count = len(switch.beams)

    @cached_property
    def _aims(self) -> np.ndarray:
        """In pitches, shape (beams, 2)."""
        return self._switch.beams.aims_deg / axis_pitches_deg(self._switch.beams)

    @property
    def _left(self) -> int:
        if self._budget.given:
            return self._budget.left
        return min(self._budget.left, usual_allowance(self._switch.beams) - len(self._levels))

    def _read(self, beam: int) -> Search[None]:
        """A test of the meter may have used up the budget since this reading was planned."""
        if self._budget.left > 0:
            self._evidence.add(beam, (yield self._switch.words[beam]))

    def follow_chart(self, posterior: BeamPosterior) -> Search[bool]:
        """Read the beams that the chart asks for. Returns False if the rest should be swept."""
        if not posterior.chart.measured:
            most = int(_COARSE_SHARE * (self._left - 2 * _FEWEST_PAIRS))
            aimed = self._switch.beams.aimed
            for beam in aimed[_coarse(self._aims[aimed])][:most].tolist():
                yield from self._read(beam)
        guided_until = min(len(self._levels) + _MOST_GUIDED_READINGS, self._count)
        while self._left > 0:
            overdue = len(self._levels) >= guided_until
            proven = posterior.chance_on_noise <= _CONFIRMED_CHANCE
            lost = posterior.misfits or not proven or posterior.expected_loss_db > _LIKELY_DB
            # What a sweep and its proof would leave over. Once that is gone, the chart is all there is.
            slack = self._left - len(self._levels.unread) - 4 * _FEWEST_PAIRS
            if lost and slack >= 0 and (slack <= 1 or overdue):
                return False
            if (wanted := self._next_beam(posterior, proven, overdue)) is None:
                return not lost or slack < -2 * _FEWEST_PAIRS
            yield from self._read(wanted)
        return True

    def _next_beam(self, posterior: BeamPosterior, proven: bool, overdue: bool) -> int | None:
        """None once no reading by the chart would help. An `overdue` search settles for less."""
        loss_db, best, levels = posterior.expected_loss_db, posterior.best_beam, self._levels
        # Levels that follow the chart prove the peer by themselves, and a proof would not better a beam that
        # is still in doubt. So the last readings go to proof only for a likely beam that lacks it.
        if not proven and self._left <= 2 * _FEWEST_PAIRS and (loss_db < _LIKELY_DB or posterior.misfits):
            # Noise seldom repeats a high level, and a drifting floor does not fall and rise with the beam.
            away = levels.beams[-1] == best and self._left > 1 and len(levels.unread) and levels.counts.any()
            return posterior.gaps.next_beam if away else best
        if not levels.tries[best] and (self._left == 1 or loss_db < _SETTLED_DB):
            return best
        if len(levels) < _FEWEST_READINGS or not levels.counts.any():
            return posterior.next_beam()
        if len(levels.unread) and (loss_db < _LIKELY_DB or not posterior.chart.measured):
            gaps = posterior.gaps
            at_stake_db = _MISSED_LOBE_DB * gaps.chance
            by_chart_db = (loss_db >= _SETTLED_DB) * _CHART_GAIN_SHARE * min(loss_db, _LIKELY_DB)
            worthier = gaps.chance > _SETTLED_CHANCE and at_stake_db * gaps.next_share > by_chart_db
            if worthier or (posterior.misfits and loss_db < _NEAR_DB):
                return gaps.next_beam
        enough_db = _NEAR_DB if self._budget.given else _ENOUGH_DB
        if loss_db < (enough_db if overdue else _SETTLED_DB):
            return None if posterior.chart.measured else self._unread_neighbour(best)
        return posterior.next_beam() if len(levels) < _MOST_RACE_SWEEPS * self._count else None

    def _unread_neighbour(self, beam: int) -> int | None:
        """A supposed shape may be wrong, so a beam is the best only once those around it have been read."""
        apart = np.linalg.norm(self._aims[self._levels.unread] - self._aims[beam], axis=1)
        nearest = np.argsort(apart)[:1]
        return int(self._levels.unread[nearest[0]]) if (apart[nearest] < _NEIGHBOUR_PITCHES).any() else None

    def sweep(self) -> Search[None]:
        """Read the beams that are left, and then again those that may be the best."""
        levels = self._levels
        # In a random order, neither a drifting floor nor a late meter can pass for a lobe.
        for beam in np.random.default_rng(0).permutation(levels.unread).tolist():
            yield from self._read(beam)
        for_proof = min(2 * _MOST_PAIRS, max(self._left // 2, 4 * _FEWEST_PAIRS))
        while self._left > for_proof and len(levels) < _MOST_RACE_SWEEPS * self._count:
            best = int(levels.ranked[0])
            gains_db = levels.possible_gains_db(best, _RACE_SIGMAS)
            candidates = [beam for beam in np.argsort(-gains_db).tolist() if gains_db[beam] > _WORTH_DB]
            if not levels.counts[best] or (not candidates and levels.tries[best] > 1):
                return
            for beam in [best, *candidates[: max(2, int(_RACE_SHARE * self._count))]][
                : self._left - for_proof
            ]:
                yield from self._read(beam)

    def prove(self) -> Search[None]:
        """Read the weakest beam and the best in turn, until the difference is beyond chance."""
        evidence = self._evidence
        best = evidence.best_detected
        weakest = next((beam for beam in self._levels.ranked[::-1].tolist() if beam != best), best)
        for _ in range(min(self._left // 2, _MOST_PAIRS)):
            if evidence.shows_peer:
                return
            yield from self._read(weakest)
            yield from self._read(best)
