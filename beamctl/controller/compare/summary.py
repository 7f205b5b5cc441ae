"""The statistics of a comparison. Losses have long tails, so no interval here assumes a distribution.

A run that found no link has an infinite loss. A figure that is infinite for that reason is reported as None.
"""

import math
from typing import Any

import numpy as np
from scipy.special import bdtr, betaincinv

from beamctl.controller.compare.methods import OURS
from beamctl.controller.compare.trials import Plan

FAILED_DB = 3.0
"""A run that ends further down than this has failed, as has one that finds no link."""

_TAIL = 0.025  # On each side of a 95% interval.


def median_interval(values: np.ndarray) -> tuple[float, float, float]:
    """The median of 6 or more values, and the two order statistics that hold the true one 95% of the time."""
    ordered, count = np.sort(values).tolist(), len(values)
    outside = int(np.searchsorted(bdtr(np.arange(count), count, 0.5), _TAIL, side="right")) - 1
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2, ordered[outside], ordered[-1 - outside]


def share_interval(happened: np.ndarray) -> tuple[float, float, float]:
    """The share that is true, and its Clopper-Pearson 95% interval."""
    some, count = int(happened.sum()), len(happened)
    low = betaincinv(some, count - some + 1, _TAIL) if some else 0.0
    high = betaincinv(some + 1, count - some, 1 - _TAIL) if some < count else 1.0
    return some / count, float(low), float(high)


def _figures(losses_db: np.ndarray, ours_db: np.ndarray) -> dict[str, float | None]:
    # Two runs that both found no link are a tie.
    extra_db = np.subtract(losses_db, ours_db, out=np.zeros(len(ours_db)), where=losses_db != ours_db)
    groups = {
        ("median_loss_db", "median_loss_low_db", "median_loss_high_db"): median_interval(losses_db),
        ("p90_loss_db",): (np.sort(losses_db)[math.ceil(9 * len(losses_db) / 10) - 1],),
        ("failed_share", "failed_share_low", "failed_share_high"): share_interval(losses_db > FAILED_DB),
        ("no_link_share",): (np.isinf(losses_db).mean(),),
        ("extra_loss_db", "extra_loss_low_db", "extra_loss_high_db"): median_interval(extra_db),
    }
    return {
        name: round(float(value), 6) if math.isfinite(value) else None
        for names, values in groups.items()
        for name, value in zip(names, values, strict=True)
    }


def notes_of(plan: Plan) -> list[str]:
    """What was assumed or left out, which is known before any trial."""
    notes = list(plan.channels.site.notes)
    for method in plan.methods:
        if method.fewest_readings > max(plan.budgets):
            notes.append(
                f"{method.name} is left out, since it takes at least {method.fewest_readings} readings. "
                "Add such a number to --readings."
            )
    return notes


def summary_of(plan: Plan, seeds: range, outcomes: np.ndarray) -> dict[str, Any]:
    """`outcomes` are from `run_trials`. `results` has a row for each method and number of readings."""
    entries, (losses_db, used) = plan.entries, outcomes.T
    ours_db = {budget: losses_db[row] for row, (method, budget) in enumerate(entries) if method.name == OURS}
    return {
        "trials": len(seeds),
        "seed": seeds[0],
        "codebook": next((method.codebook for method, _ in entries if method.codebook), None),
        "results": [
            {
                "method": method.name,
                "readings": budget,
                "mean_readings_used": round(float(used[row].mean()), 3),
            }
            | _figures(losses_db[row], ours_db[budget])
            for row, (method, budget) in enumerate(entries)
        ],
        "notes": notes_of(plan),
    }
