"""Tests of chance assert how often a trial fails.

`FIRST_SEED=1000 make test-slow` runs them on other seeds.
"""

import os

FIRST_SEED = int(os.environ.get("FIRST_SEED", "0"))


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


def assert_rarely_fails(trial, runs, allowed):
    """`trial(seed)` asserts what should hold. It may fail in so many of the runs."""
    failures = {}
    for seed in seeds(runs):
        try:
            trial(seed)
        except AssertionError as error:
            failures[seed] = str(error).partition("\n")[0]
    assert len(failures) <= allowed, f"{len(failures)} of {runs} runs failed: {failures}"
