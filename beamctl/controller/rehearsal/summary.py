"""A rehearsal's trials as figures: the object that `--json` prints."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from beamctl.controller.daemon.node.conditions import AVAILABLE, Cause, Condition
from beamctl.controller.daemon.node.timeline import Stretch, outages
from beamctl.controller.rehearsal.site import Site
from beamctl.controller.rehearsal.trial import Trial
from beamctl.core.errors import InputError, NoLinkError

BEAMS = ("tracking", "fixed")
_HALF_POWER_DB = 3.0
_STARTING = (Cause.ACQUIRING, Cause.CHECKING)


def _figures(losses_db: np.ndarray, timeline: Sequence[Stretch], span_s: float) -> dict[str, Any]:
    losses_db = losses_db[~np.isnan(losses_db)]
    if not losses_db.size:
        raise InputError("The board has no beam at any time in this span. Shorten the fault in board.events.")
    seconds = {
        condition: sum((each.end_s - each.start_s for each in timeline if each.condition is condition), 0.0)
        for condition in Condition
    }
    lengths_s = [outage[-1].end_s - outage[0].start_s for outage in outages(timeline)]
    return {
        "loss_db": float(losses_db.mean()),
        "within_3_db": float((losses_db <= _HALF_POWER_DB).mean()),
        "availability": min(sum(seconds[condition] for condition in AVAILABLE) / span_s, 1.0),
        "outage_count": len(lengths_s),
        "longest_outage_s": max(lengths_s, default=0.0),
        "seconds": seconds,
    }


def summary_of(site: Site, span_s: float, trials: Mapping[int, Trial | None]) -> dict[str, Any]:
    """The means are over the seeds that found a link. Raises NoLinkError if none did."""
    runs: list[dict[str, Any]] = [
        {
            "seed": seed,
            "tracking": _figures(trial.samples.tracking_loss_db, trial.tracking, span_s),
            "fixed": _figures(trial.samples.fixed_loss_db, trial.fixed, span_s),
        }
        for seed, trial in trials.items()
        if trial
    ]
    remedy = "Check board.snr_db, and that the peer's direction is within reach of the beams"
    if not runs:
        raise NoLinkError(f"At {site.name} the node finds no link, even on a calm day. {remedy}.")
    notes, unlinked = list(site.notes), [seed for seed, trial in trials.items() if trial is None]
    if unlinked:
        notes.append(
            f"With {len(unlinked)} of {len(trials)} seeds the node found no link even on a calm day, and the "
            f"figures leave those out. {remedy}."
        )
    if unready := [seed for seed, trial in trials.items() if trial and trial.tracking[0].cause in _STARTING]:
        notes.append(
            f"With {len(unready)} of {len(trials)} seeds the node was still starting as the span began, "
            "which counts against tracking. If the RSSI is late or seldom renewed, set board.settle_s."
        )
    if late := [event for event in site.options.events if event.at_s >= span_s]:
        events = ", ".join(f"{event.kind} at {event.at_s:g} s" for event in late)
        notes.append(f"The rehearsal ends before these events: {events}. Lengthen --for to meet them.")
    means = {
        f"{beam}_{figure}": fmean(run[beam][figure] for run in runs)
        for figure in ("loss_db", "availability")
        for beam in BEAMS
    }
    return {
        "site": site.name,
        "span_s": span_s,
        **means,
        "runs": runs,
        "unlinked_seeds": unlinked,
        "notes": notes,
    }
