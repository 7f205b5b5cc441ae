"""Finding the best fixed beam: by its chart where there is one, and otherwise by reading them all."""

from dataclasses import replace
from typing import cast

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet, separations_deg
from beamctl.calibration.beams.posterior import BeamPosterior
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.fixed.choice import (
    CHART_ALARM,
    Choice,
    choice_of,
    is_confirmed,
    mean_levels_dbm,
    posterior_for,
)
from beamctl.controller.link.meter.guard import on_any_meter
from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.controller.link.searching import Budget, CallBudget, NoLimit, Search, run_search
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words

# The search ends once the chosen beam is expected to be this near the best.
_SETTLED_DB = 0.04
# Within this, proving the peer is worth more than searching on.
_LIKELY_DB = 1.5
# With fewer readings, a wrong cell can fit by chance.
_FEWEST_SEARCHING = 10
# No beam is further than this many pitches from a coarse one. Wider gaps let a sidelobe pass for the peer.
_COARSE_PITCHES = 1.25
# A confirmation reads the weakest beam and the best in turn, so many times.
_FEWEST_PAIRS, _BRIEF_PAIRS, _MOST_PAIRS = 2, 4, 12
# Enough beyond CHART_ALARM for a few more readings not to undo it.
_PROVEN = 5e-4
_FINALISTS, _FINAL_ROUNDS = 3, 3


def choose(rig: Rig, sector: Sector, readings: int | None = None, method: str = "model") -> Choice:
    """`find` the best beam, and keep it."""
    choice = find(rig, sector, readings, method)
    rig.keep(cast(BeamSwitch, rig.device).words[choice.beam])
    return choice


def is_heard(rig: Rig, beam: int) -> bool:
    """Whether the peer is there on this beam, judged against the beam that is farthest from it."""
    switch = cast(BeamSwitch, rig.device)
    farthest = switch.beams.neighbours(beam, len(switch.beams))[-1]
    return run_search(rig, _Search(switch, Sector(), "sweep", NoLimit()).confirm(beam, True, farthest))


def find(rig: Rig, sector: Sector, readings: int | None = None, method: str = "model") -> Choice:
    """The best beam, from at most `readings` calls to the meter. Or raise NoLinkError."""
    switch, start = cast(BeamSwitch, rig.device), rig.readings

    def attempt(calls: int | None) -> Choice:
        return run_search(rig, search_beams(switch, sector, CallBudget(rig, calls), method))

    choice = on_any_meter(rig, attempt, readings)
    return replace(choice, readings=rig.readings - start)


def search_beams(switch: BeamSwitch, sector: Sector, budget: Budget, method: str = "model") -> Search[Choice]:
    """Find the best beam, or raise NoLinkError."""
    search = _Search(switch, sector, method, budget)
    yield from search.run()
    return choice_of(switch, sector, search.played, search.heard, method)


def _coarse(beams: BeamSet) -> list[int]:
    """Beams that cover the others, each as far as can be from those before it."""
    apart = separations_deg(*[beams.aims_deg[beams.aimed]] * 2)
    chosen = [int(apart.max(axis=1).argmin())]
    while (gaps := apart[chosen].min(axis=0)).max() > _COARSE_PITCHES * beams.pitch_deg:
        chosen.append(int(gaps.argmax()))
    return beams.aimed[chosen].tolist()


class _Search:
    def __init__(self, switch: BeamSwitch, sector: Sector, method: str, budget: Budget) -> None:
        self._switch, self._count, self._budget = switch, len(switch.beams), budget
        self._posterior = posterior_for(self._switch.beams, sector) if method == "model" else None
        self.played: list[Words] = []
        self.heard: list[Reading] = []
        fewest = 2 * _FEWEST_PAIRS + (2 if self._posterior else self._count)
        if self._left < fewest:
            why = "" if self._posterior else ", since each beam must be read"
            calls = fewest * budget.calls_per_beam
            raise InputError(f"This board needs {calls} readings or more{why}. Raise --readings.")

    @property
    def _left(self) -> int:
        return self._budget.left

    @property
    def _spare(self) -> int:
        return self._left - 2 * _FEWEST_PAIRS

    @property
    def _places(self) -> np.ndarray:
        return np.array([self._switch.place(words) for words in self.played], int)

    def run(self) -> Search[None]:
        if posterior := self._posterior:
            yield from self._follow_chart(posterior)
            can_sweep = self._spare >= self._count - len(set(self._places)) + 2 * _BRIEF_PAIRS
            if not (posterior.misfits and can_sweep):
                if posterior.chance_on_noise < CHART_ALARM:
                    return
                confirmed = yield from self.confirm(posterior.best_beam, can_sweep, posterior.worst_beam)
                if confirmed or not can_sweep:
                    return
        yield from self.confirm((yield from self._sweep()), False)

    def _read(self, beam: int) -> Search[None]:
        self.played.append(self._switch.words[beam])
        reading = yield self.played[-1]
        self.heard.append(reading)
        if self._posterior:
            self._posterior.add([beam], [reading.level_dbm])

    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Each beam's mean level, which is -inf if it was not heard; and whether it was read."""
        places = self._places
        means = mean_levels_dbm(self._count, places, levels_dbm(self.heard))
        return np.where(np.isnan(means), -np.inf, means), np.isin(np.arange(self._count), places)

    def _follow_chart(self, posterior: BeamPosterior) -> Search[None]:
        beams = self._switch.beams
        if beams.gains_db is None:
            coarse = _coarse(beams)
            for beam in coarse[: int(min(len(coarse), 0.6 * self._spare))]:
                yield from self._read(beam)
        # Levels that follow the chart prove the peer by themselves, and a confirmation would not better a
        # beam that is still in doubt. So the last readings go to proof only for a likely beam that lacks it.
        while self._left > 0:
            settled = posterior.expected_loss_db < _SETTLED_DB or len(self.played) >= self._count
            likely = posterior.expected_loss_db < _LIKELY_DB or posterior.misfits
            if likely and posterior.chance_on_noise > _PROVEN and self._spare <= 0:
                yield from self._read(posterior.best_beam)  # Noise seldom repeats a high level.
                continue
            ending = self._left == 1 or (settled and len(self.played) >= _FEWEST_SEARCHING)
            if ending and posterior.best_beam in self._places and self._left > 1:
                return
            yield from self._read(posterior.best_beam if ending else posterior.next_beam())

    def _sweep(self) -> Search[int]:
        """Read the beams that are left, and then the strongest few again."""
        for beam in np.flatnonzero(~self._levels()[1]).tolist():
            yield from self._read(beam)
        finalists = np.argsort(-self._levels()[0], kind="stable")[:_FINALISTS].tolist()
        for beam in finalists * int(min(_FINAL_ROUNDS, self._spare // _FINALISTS)):
            yield from self._read(beam)
        return int(self._levels()[0].argmax())

    def confirm(self, best: int, briefly: bool, against: int | None = None) -> Search[bool]:
        """Read the weakest beam and the best in turn, until the difference is beyond chance."""
        if against is None:
            levels, read = self._levels()
            against = int(np.where(read & (np.arange(self._count) != best), levels, np.inf).argmin())
        for pairs in range(1, 1 + min(self._left // 2, _BRIEF_PAIRS if briefly else _MOST_PAIRS)):
            yield from self._read(against)
            yield from self._read(best)
            levels = levels_dbm(self.heard)
            if pairs >= _FEWEST_PAIRS and is_confirmed(
                self._switch.beams, self._places, levels, self._posterior
            ):
                return True
        return False
