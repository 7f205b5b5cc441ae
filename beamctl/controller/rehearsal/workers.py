"""Running a rehearsal's seeds side by side."""

from collections.abc import Sequence
from concurrent.futures.process import BrokenProcessPool
from functools import partial

from beamctl.controller.bench.processes import OnShare, cores, side_by_side
from beamctl.controller.rehearsal.site import Site
from beamctl.controller.rehearsal.trial import Trial, run_trial
from beamctl.core.errors import BeamctlError

# Each worker loads numpy and scipy anew, which takes about 100 MB.
_MOST_WORKERS = 8


def run_trials(site: Site, span_s: float, seeds: Sequence[int], on_share: OnShare) -> dict[int, Trial | None]:
    """Each seed's trial. Call it on the main thread."""
    try:
        trials = side_by_side(partial(run_trial, site, span_s), seeds, min(cores(), _MOST_WORKERS), on_share)
    except BrokenProcessPool:
        raise BeamctlError(
            "A process of the rehearsal was killed, perhaps for want of memory. Try --seeds 1."
        ) from None
    return dict(zip(seeds, trials, strict=True))
