import numpy as np
import pytest

from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from tests.chance import assert_rarely_fails
from tests.paired_masts import End, SharedClock, losses_db

ARRAY = ArraySpec(columns=6, rows=6, rf_chains=1, phase_bits=6, power_limit="per-element")
KNOCK = {"events": [{"kind": "knock", "at_s": 8, "turn_deg": (-30, 15)}]}


def link(folder, seed, end_s, a=None, b=None, lives=None, forgets=False, **options):
    """Returns the ends, and a function that gives the median loss between two times."""
    clock, ends = SharedClock(), []
    options = {"snr_db": 22, "reading_s": 0.02, "step_db": 1, "azimuth_deg": 15, "elevation_deg": 0} | options
    for name, own in zip("ab", (a, b), strict=True):
        board = SimBoard(ARRAY, clock, air=folder / str(seed), end=name, seed=seed, **options | (own or {}))
        life = (lives or {}).get(name, [(0, np.inf)])
        ends.append(End(name, board, ARRAY, clock, seed, life, forgets, check_s=0.05))
    times_s, losses = losses_db(clock, ends, ends[0].board.pair_loss_db, end_s, every_s=0.4)
    return ends, lambda start_s, stop_s=end_s: np.median(losses[(times_s >= start_s) & (times_s < stop_s)])


def states(ends):
    return [end.node.status.state for end in ends]


@pytest.mark.slow
@pytest.mark.parametrize("knocked", ["a", "b"])
def test_ends_start_in_either_order_and_only_the_one_that_is_knocked_moves(tmp_path, knocked):
    def trial(seed):
        ends, loss_db = link(tmp_path, seed, 12, lives={knocked: [(1.5, np.inf)]}, **{knocked: KNOCK})
        assert loss_db(7, 8) < 2 and loss_db(11) < 2 and states(ends) == ["tracking"] * 2
        assert ["moved" in end.kinds for end in ends] == [knocked == "a", knocked == "b"]

    assert_rarely_fails(trial, runs=15, allowed=3)


@pytest.mark.slow
def test_both_ends_knocked_at_once_start_over(tmp_path):
    def trial(seed):
        ends, loss_db = link(tmp_path, seed, 22, **KNOCK)
        assert loss_db(8, 9) > 10 and loss_db(20) < 2 and states(ends) == ["tracking"] * 2

    assert_rarely_fails(trial, runs=5, allowed=1)


@pytest.mark.slow
@pytest.mark.parametrize("forgets", [False, True])
def test_one_end_restarts(tmp_path, forgets):
    def trial(seed):
        ends, loss_db = link(tmp_path, seed, 18, lives={"b": [(0, 8), (9, np.inf)]}, forgets=forgets)
        assert loss_db(16 if forgets else 8) < 2 and states(ends) == ["tracking"] * 2
        assert forgets or "lost" not in ends[0].kinds

    assert_rarely_fails(trial, runs=5, allowed=1)


@pytest.mark.slow
def test_both_ends_go_round_a_blockage_and_return(tmp_path):
    def trial(seed):
        blockage = {"events": [{"kind": "blockage", "at_s": 8, "duration_s": 14, "loss_db": 60}]}
        ends, loss_db = link(tmp_path, seed, 45, a=blockage, snr_db=35, nlos_paths=1)
        assert loss_db(20, 22) < 3 and "blockage" in ends[0].kinds
        assert loss_db(43) < 2 and states(ends) == ["tracking"] * 2
        assert all(end.kinds.count("lost") <= 3 for end in ends)

    assert_rarely_fails(trial, runs=5, allowed=1)
