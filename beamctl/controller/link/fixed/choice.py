"""What the readings of fixed beams say: whether a peer is there, which beam is best, and which would do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.calibration.beams.charts import chart_of
from beamctl.calibration.beams.levels import BeamLevels
from beamctl.calibration.beams.posterior import BeamPosterior
from beamctl.calibration.beams.proof import leads_beyond_chance
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.confirmation import no_peer
from beamctl.controller.link.rig import Reading
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import Words

# The chart's chance on noise is a bound, a hundred times too high. Lower refuses peers that are found late.
_CHART_ALARM = 0.03
# An expected loss above this draws a note. A lower one would warn of beams that are nearly as good.
_NOTABLE_LOSS_DB = 1.0
# So does this chance of a stronger lobe between the beams that were read.
_NOTABLE_CHANCE = 0.05
# The prior weight of a direction outside the sector. It is not 0, so that a strong peer there is still found.
_OUTSIDE_SECTOR = 1e-6
# The least error of a direction, in pitches. Aims alone say little of where in a beam the peer is.
_LEAST_MEASURED_ERROR_PITCHES = 0.05
_LEAST_SUPPOSED_ERROR_PITCHES = 0.3
# So many backups are listed.
_BACKUPS = 3
# So many neighbours are taken to share a beam's main lobe: those around it on a grid.
_MAIN_LOBE_BEAMS = 8
_MORE = "Allow more --readings."


@dataclass(frozen=True)
class Choice:
    """`beam` is a place in the set. `levels_dbm` (beams,) is NaN for a beam that was undetected or not read.

    The direction is the peer's where the beams' patterns or aims tell it, with its RMS error. That is None
    for an axis in which the beams do not differ.
    """

    method: str
    beam: int
    level_dbm: float
    levels_dbm: np.ndarray
    readings: int
    direction_deg: tuple[float, float] | None = None
    error_deg: tuple[float | None, ...] | None = None
    notes: tuple[str, ...] = ()


class Evidence:
    """The readings of one search, and what follows from them. A recording gives the same again."""

    def __init__(self, beams: BeamSet, sector: Sector) -> None:
        self.beams, self.levels, self.posterior = beams, BeamLevels(len(beams)), posterior_for(beams, sector)
        self.calls, self._confirmed_by_pairs = 0, False

    def add(self, beam: int, reading: Reading) -> None:
        self.calls += reading.calls
        self.levels.add(beam, reading.level_dbm)
        if self.posterior:
            self.posterior.add(beam, reading.level_dbm)
        places = self.levels.beams
        if not self._confirmed_by_pairs and places[-4:-2] == places[-2:] and places[-2] != beam:
            self._confirmed_by_pairs = self._last_beam_leads()

    @property
    def shows_peer(self) -> bool:
        """Whether the levels follow the chart, or one beam has read above others beyond chance."""
        by_chart = self.posterior is not None and self.posterior.chance_on_noise < _CHART_ALARM
        return self._confirmed_by_pairs or by_chart or self._last_beam_leads()

    def _last_beam_leads(self) -> bool:
        return leads_beyond_chance(self.levels, _main_lobe(self.beams, self.levels.beams[-1]))

    @property
    def best_detected(self) -> int:
        """By the chart where it fits, and otherwise by the levels alone."""
        posterior, detected = self.posterior, np.flatnonzero(self.levels.counts).tolist()
        if posterior and detected and not posterior.misfits:
            return min(detected, key=posterior.loss_db)
        return int(self.levels.ranked[0])

    def choice(self, method: str) -> Choice:
        """Raises NoLinkError if no peer was shown."""
        if not self.shows_peer:
            raise self.no_link()
        beam, means, posterior = self.best_detected, self.levels.means_dbm, self.posterior
        notes = self._doubts(beam)
        if posterior is None:
            return Choice("sweep", beam, float(means[beam]), means, self.calls, notes=notes)
        (direction, error), chart = posterior.direction_deg, posterior.chart
        least = _LEAST_MEASURED_ERROR_PITCHES if chart.measured else _LEAST_SUPPOSED_ERROR_PITCHES
        if posterior.misfits and beam in self.beams.aimed:
            direction, least = self.beams.aims_deg[beam], 1.0
        errors = np.where(chart.resolved, np.maximum(error, least * self.beams.pitch_deg), np.nan).tolist()
        error_deg = tuple(None if np.isnan(each) else each for each in errors)
        level_dbm, direction_deg = float(means[beam]), tuple(direction.tolist())
        return Choice(method, beam, level_dbm, means, self.calls, direction_deg, error_deg, notes)

    def _doubts(self, beam: int) -> tuple[str, ...]:
        posterior, unread, notes = self.posterior, len(self.levels.unread), []
        if posterior and not posterior.misfits:
            loss_db = posterior.loss_db(beam)
        else:
            loss_db = float(np.nanmax(self.levels.possible_gains_db(beam, sigmas=0.5)))
        if loss_db > _NOTABLE_LOSS_DB:
            notes.append(f"Another beam may be stronger, by about {loss_db:.0f} dB. {_MORE}")
        elif unread and (not posterior or posterior.misfits or posterior.gaps.chance > _NOTABLE_CHANCE):
            notes.append(
                f"The readings ran out with {unread} beams unread, so this may be a sidelobe or an echo, and "
                f"one of those may be far stronger. {_MORE}"
            )
        if posterior and posterior.misfits:
            notes.insert(
                0,
                "The levels do not fit what [beams] says of the beams, so the direction is in doubt. Check "
                "that its files are this board's, or measure them with `beamctl pattern`.",
            )
        return tuple(notes)

    def no_link(self) -> NoLinkError:
        if unread := len(self.levels.unread):
            return NoLinkError(
                f"No peer stood out, but {self.calls} readings are too few to tell: {unread} of the "
                f"{len(self.beams)} beams were never read. {_MORE}"
            )
        return NoLinkError(f"{no_peer()} A faint one needs more --readings.")


def choice_of(
    switch: BeamSwitch, sector: Sector, played: Sequence[Words], readings: Sequence[Reading], method: str
) -> Choice:
    """What a search concludes from these readings."""
    evidence = Evidence(switch.beams, sector)
    for words, reading in zip(played, readings, strict=True):
        evidence.add(switch.place(words), reading)
    return evidence.choice(method)


def _main_lobe(beams: BeamSet, beam: int) -> list[int]:
    return [beam, *beams.neighbours(beam, min(_MAIN_LOBE_BEAMS, len(beams) // 3))]


def backups(beams: BeamSet, beam: int, levels: np.ndarray, count: int = _BACKUPS) -> list[int]:
    """The strongest beams that were read, outside this one's main lobe and each other's."""
    found, barred = list[int](), set(_main_lobe(beams, beam))
    for other in np.argsort(-levels, kind="stable").tolist():
        if len(found) < count and other not in barred and not np.isnan(levels[other]):
            found.append(other)
            barred.update(_main_lobe(beams, other))
    return found


def posterior_for(beams: BeamSet, sector: Sector) -> BeamPosterior | None:
    if (chart := chart_of(beams)) is None:
        return None
    inside = np.ones(len(chart.cells_deg), bool)
    for key, angles in zip(("azimuth_deg", "elevation_deg"), chart.cells_deg.T, strict=True):
        if key in sector.model_fields_set:
            inside &= (angles >= getattr(sector, key)[0]) & (angles <= getattr(sector, key)[1])
    return BeamPosterior(chart, np.where(inside, 1, _OUTSIDE_SECTOR))
