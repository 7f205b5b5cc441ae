"""Running every method on every trial's channel, on all cores. Only the scoring here reads the truth."""

import logging
import math
import os
import sys
from collections.abc import Sequence
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass

import numpy as np

from beamctl.controller.bench.processes import OnShare, side_by_side
from beamctl.controller.bench.simulation import SimulatedTruth
from beamctl.controller.compare.channels import Channels
from beamctl.controller.compare.methods import Method
from beamctl.core.errors import BeamctlError, NoLinkError

# More jobs share the work more evenly, and each costs a message to a process and back.
_JOBS_A_WORKER = 16
_STDOUT, _STDERR = 1, 2


@dataclass(frozen=True)
class Plan:
    channels: Channels
    methods: Sequence[Method]
    budgets: Sequence[int]

    @property
    def entries(self) -> list[tuple[Method, int]]:
        """Each method with each number of readings that is enough for it."""
        return [(method, n) for method in self.methods for n in self.budgets if n >= method.fewest_readings]

    def trial(self, seed: int) -> list[tuple[float, int]]:
        """Each entry's loss in dB, which is infinite if it found no link, and the readings that it took."""
        outcomes = []
        for method, budget in self.entries:
            rig = self.channels.open(seed)
            try:
                loss_db = SimulatedTruth(rig).loss_db(method.run(rig, budget, seed))
            except NoLinkError:
                loss_db = math.inf
            outcomes.append((loss_db, rig.readings))
        return outcomes

    def work(self, seeds: Sequence[int], on_share: OnShare) -> np.ndarray:
        """In a worker process: these trials, shape (seeds, entries, 2)."""
        # What a user's method prints must stay out of the results, and importing it must leave no files.
        os.dup2(_STDERR, _STDOUT)
        sys.stdout, sys.dont_write_bytecode = sys.stderr, True
        # The command has given the configuration's warnings, and each trial would repeat them.
        logging.getLogger("beamctl").setLevel(logging.ERROR)
        outcomes = []
        for done, seed in enumerate(seeds, 1):
            outcomes.append(self.trial(seed))
            on_share(done / len(seeds))
        return np.array(outcomes)


def run_trials(plan: Plan, seeds: range, workers: int, on_share: OnShare) -> np.ndarray:
    """Shape (seeds, entries, 2), as `Plan.trial`. A trial depends on its seed alone, and not on `workers`."""
    size = math.ceil(len(seeds) / (_JOBS_A_WORKER * workers))
    jobs = [seeds[start : start + size] for start in range(0, len(seeds), size)]
    try:
        return np.concatenate(side_by_side(plan.work, jobs, workers, on_share))
    except BrokenProcessPool:
        raise BeamctlError(
            "A process of the comparison ended abruptly: a method crashed it, or memory ran out. "
            "Run one method at a time to see which, or use fewer cores."
        ) from None
