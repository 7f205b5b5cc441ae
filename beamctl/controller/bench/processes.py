"""Running jobs side by side, one process to a core, in a way that Ctrl-C ends cleanly."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import closing, suppress
from functools import partial
from typing import Any, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")
OnShare = Callable[[float], None]
"""It is told how much is done, from 0 to 1."""

_POLL_S = 0.1

_work: Any = None
_shares: Any = None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(work: Any, shares: Any, lifeline: Any) -> None:
    """The worker ends once the other end of `lifeline` closes, as it does even if the command is killed."""

    def end_with_the_command() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    global _work, _shares
    _work, _shares = work, shares
    threading.Thread(target=end_with_the_command, daemon=True).start()


def _run(job: Any, place: int) -> Any:
    result = _work(job, partial(_shares.__setitem__, place))
    _shares[place] = 1.0
    return result


def side_by_side(
    work: Callable[[Job, OnShare], Result], jobs: Sequence[Job], workers: int, on_share: OnShare
) -> list[Result]:
    """Each job's result. Call it on the main thread. It raises BrokenProcessPool if a process dies.

    `work` is copied to each process once, so it may keep what its jobs have in common.
    """
    context = multiprocessing.get_context("spawn")
    shares, (lifeline, held_end) = context.RawArray("d", len(jobs)), context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(workers, len(jobs)), context, _start_worker, (work, shares, lifeline))
    with pool, closing(held_end):
        # Ctrl-C reaches the workers too. They inherit this, and so do not each print a traceback.
        on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            futures = [pool.submit(_run, job, place) for place, job in enumerate(jobs)]
        finally:
            signal.signal(signal.SIGINT, on_interrupt)
        running = set(futures)
        while running:
            done, running = wait(running, _POLL_S)
            for future in sorted(done, key=futures.index):
                future.result()  # One job's error is not kept waiting for the others.
            on_share(sum(shares) / len(jobs))
        return [future.result() for future in futures]
