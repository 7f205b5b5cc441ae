"""What `beamctl rehearse` prints."""

import math
from collections.abc import Callable
from statistics import fmean
from typing import Any

from beamctl.controller.cli.terminal.output import console, print_table
from beamctl.controller.cli.terminal.spans import span_text

# A difference under this is within the error of sampling the loss, and no link would notice it.
_LEAST_GAIN_DB = 0.1


def _percent(share: float) -> str:
    """Rounded down, so that a link with an outage never shows 100%."""
    return f"{math.floor(share * 1e4 + 1e-6) / 100:.2f}"


_ROWS: dict[str, tuple[str, Callable[[float], str]]] = {
    "loss_db": ("Mean loss, dB", "{:.2f}".format),
    "within_3_db": ("Within 3 dB, %", _percent),
    "availability": ("Availability, %", _percent),
    "outage_count": ("Outages", lambda count: f"{round(count, 1):g}"),
    "longest_outage_s": ("Longest outage, s", lambda length_s: f"{length_s:.{int(0 < length_s < 10)}f}"),
}


def _verdict(runs: list[dict[str, Any]]) -> str:
    gains_db = [run["fixed"]["loss_db"] - run["tracking"]["loss_db"] for run in runs]
    least_db, most_db, mean_db = min(gains_db), max(gains_db), fmean(gains_db)
    if max(most_db, -least_db) < _LEAST_GAIN_DB:
        return f"Tracking changes the mean level by under {_LEAST_GAIN_DB:g} dB here."
    if least_db < 0 < most_db:
        return f"The seeds disagree: tracking changes the mean level by {least_db:+.2f} to {most_db:+.2f} dB."
    verdict = f"Tracking {'gains' if mean_db > 0 else 'costs'} {abs(mean_db):.2f} dB on average"
    if len(runs) == 1:
        return f"{verdict}, by one seed. Others may differ."
    return "{}, and {:.2f} to {:.2f} dB by seed.".format(verdict, *sorted((abs(least_db), abs(most_db))))


def print_rehearsal(summary: dict[str, Any]) -> None:
    runs, rows = summary["runs"], []
    several = len(runs) > 1
    for key, (label, form) in _ROWS.items():
        rows.append([label])
        for values in ([run[beam][key] for run in runs] for beam in ("tracking", "fixed")):
            rows[-1] += [form(fmean(values)), *[f"{form(min(values))} to {form(max(values))}"] * several]
    seeds = f"{len(runs)} seeds" if several else f"seed {runs[0]['seed']}"
    console().print(f"{summary['site']}, for {span_text(summary['span_s'])}, with {seeds}\n", soft_wrap=True)
    print_table(["", "Tracking", *["by seed"] * several, "Bolted", *["by seed"] * several], rows)
    console().print(f"\n{_verdict(runs)}", soft_wrap=True)
