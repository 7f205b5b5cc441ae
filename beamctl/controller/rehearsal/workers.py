"""Running a rehearsal's seeds side by side, one process to a core."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from functools import partial
from typing import Any

from beamctl.controller.rehearsal.site import Site
from beamctl.controller.rehearsal.trial import Trial, run_trial
from beamctl.core.errors import BeamctlError

_POLL_S = 0.1
# Each worker loads numpy and scipy anew, which takes about 100 MB.
_MOST_WORKERS = 8

_shares: Any = None


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(shares: Any, lifeline: Any) -> None:
    """The worker ends once the other end of `lifeline` closes, as it does even if the command is killed."""

    def end_with_the_command() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    global _shares
    _shares = shares
    threading.Thread(target=end_with_the_command, daemon=True).start()


def _work(site: Site, span_s: float, seed: int, place: int) -> Trial | None:
    trial = run_trial(site, span_s, seed, partial(_shares.__setitem__, place))
    _shares[place] = 1.0
    return trial


def run_trials(
    site: Site, span_s: float, seeds: Sequence[int], on_share: Callable[[float], None]
) -> dict[int, Trial | None]:
    """Each seed's trial. Call it on the main thread. `on_share` is told how much is done, up to 1."""
    context = multiprocessing.get_context("spawn")
    shares, (lifeline, held_end) = context.RawArray("d", len(seeds)), context.Pipe(duplex=False)
    workers = min(len(seeds), _cores(), _MOST_WORKERS)
    with ProcessPoolExecutor(workers, context, _start_worker, (shares, lifeline)) as pool, closing(held_end):
        # Ctrl-C reaches the workers too. They inherit this, and so do not each print a traceback.
        on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            futures = {seed: pool.submit(_work, site, span_s, seed, at) for at, seed in enumerate(seeds)}
        finally:
            signal.signal(signal.SIGINT, on_interrupt)
        try:
            running = set(futures.values())
            while running:
                done, running = wait(running, _POLL_S)
                for future in done:
                    future.result()  # One seed's error is not kept waiting for the others.
                on_share(sum(shares) / len(seeds))
            return {seed: future.result() for seed, future in futures.items()}
        except BrokenProcessPool:
            raise BeamctlError(
                "A process of the rehearsal was killed, perhaps for want of memory. Try --seeds 1."
            ) from None
