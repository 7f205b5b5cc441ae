"""What the readings of fixed beams say: whether a peer is there, which beam is best, and which would do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.calibration.beams.charts import chart_of
from beamctl.calibration.beams.posterior import BeamPosterior
from beamctl.calibration.presence import is_present
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.confirmation import no_peer
from beamctl.controller.link.rig import Reading, levels_dbm
from beamctl.drivers.contract.words import Words

# For one look. A run takes several, and may claim a link on noise once in 2,000.
_FALSE_ALARM = 1e-4
# The chart's chance is only a bound, and a loose one. Lower refuses peers at the edge of the patterns.
CHART_ALARM = 5e-3
_NOTABLE_LOSS_DB = 1.0
_OUTSIDE_SECTOR = 1e-6
_BACKUPS, _MAIN_LOBE_BEAMS = 3, 8


@dataclass(frozen=True)
class Choice:
    """`beam` is a place in the set. `levels_dbm` (beams,) is NaN for a beam that was not heard or not read.

    The direction is the peer's where the beams' patterns or aims tell it, with its RMS error.
    """

    method: str
    beam: int
    level_dbm: float
    levels_dbm: np.ndarray
    readings: int
    direction_deg: tuple[float, float] | None = None
    error_deg: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()


def choice_of(
    switch: BeamSwitch, sector: Sector, played: Sequence[Words], readings: Sequence[Reading], method: str
) -> Choice:
    """What `choose` concludes from these readings."""
    places, levels = np.array([switch.place(words) for words in played]), levels_dbm(readings)
    if posterior := posterior_for(switch.beams, sector):
        posterior.add(places.tolist(), [reading.level_dbm for reading in readings])
    if not is_confirmed(switch.beams, places, levels, posterior):
        raise no_peer()
    means = mean_levels_dbm(len(switch.beams), places, levels)
    beam = int(np.nanargmax(means))
    calls = sum(reading.calls for reading in readings)
    if posterior is None:
        return Choice("sweep", beam, float(means[beam]), means, calls)
    if not posterior.misfits:
        beam = min(np.flatnonzero(~np.isnan(means)).tolist(), key=posterior.loss_db)
    (direction, error), notes = posterior.direction_deg, []
    # Aims alone say little of where in a beam the peer is.
    error = np.maximum(error, switch.beams.pitch_deg * (0.05 if switch.beams.gains_db is not None else 0.3))
    if posterior.misfits and beam in switch.beams.aimed:
        direction, error = switch.beams.aims_deg[beam], np.maximum(error, switch.beams.pitch_deg)
    if (loss_db := posterior.loss_db(beam)) > _NOTABLE_LOSS_DB and len(set(places)) < len(switch.beams):
        notes.append(f"Another beam may be stronger, by about {loss_db:.0f} dB. Allow more --readings.")
    if posterior.misfits:
        notes.append(
            "The levels do not fit what [beams] says of the beams, so the direction is in doubt. Check that "
            "its files are this board's, or measure them with `beamctl pattern`."
        )
    return Choice(
        method,
        beam,
        float(means[beam]),
        means,
        calls,
        tuple(direction.tolist()),
        tuple(error.tolist()),
        tuple(notes),
    )


def is_confirmed(
    beams: BeamSet, places: np.ndarray, levels: np.ndarray, posterior: BeamPosterior | None
) -> bool:
    """Whether the levels follow the chart, or the last pairs' beam reads above those outside its lobe."""
    if posterior and posterior.chance_on_noise < CHART_ALARM:
        return True
    start = len(places)
    while start >= 2 and places[start - 2 : start].tolist() == places[-2:].tolist():
        start -= 2
    chosen, partner = levels[start + 1 :: 2], levels[start::2]
    far = levels[:start][~np.isin(places[:start], _main_lobe(beams, places[-1]))]
    return is_present(chosen, partner, _FALSE_ALARM) or is_present(chosen, np.r_[partner, far], _FALSE_ALARM)


def _main_lobe(beams: BeamSet, beam: int) -> list[int]:
    return [beam, *beams.neighbours(beam, min(_MAIN_LOBE_BEAMS, len(beams) // 3))]


def mean_levels_dbm(count: int, places: np.ndarray, levels: np.ndarray) -> np.ndarray:
    heard = ~np.isnan(levels)
    with np.errstate(invalid="ignore"):
        return np.bincount(places[heard], levels[heard], count) / np.bincount(places[heard], minlength=count)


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
