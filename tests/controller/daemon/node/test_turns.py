from contextlib import ExitStack, suppress

import numpy as np
import pytest

from beamctl.controller.daemon.node.turns import Turns
from beamctl.drivers.contract.turns import LEASE_S, PeerBusyError
from beamctl.sim_hw.clocks import ManualClock


def may_probe(turns):
    with turns.own() as mine:
        return mine


def grants(turns, ticket=None, lease=True):
    with suppress(PeerBusyError), turns.lent(lease, ticket):
        return True
    return False


def cross(ends, errands=("claim", "claim")):
    """Both claim at once. Returns whether each claim was granted."""
    with suppress(PeerBusyError), ExitStack() as stack:
        assert all(stack.enter_context(end.own()) for end in ends)
        tickets = [
            stack.enter_context(end.waiting(pending)) for end, pending in zip(ends, errands, strict=True)
        ]
        granted = [grants(far, ticket) for far, ticket in zip(ends[::-1], tickets, strict=True)]
    return granted


@pytest.mark.parametrize("seed", range(5))
def test_of_two_claims_that_cross_one_wins_and_the_other_wins_next(seed):
    ends, winners = [Turns(ManualClock(), rng) for rng in np.random.default_rng(seed).spawn(2)], []
    for _ in range(6):
        granted = cross(ends)
        assert sum(granted) == 1
        winners.append(winner := granted.index(True))
        with ends[winner].own(), ends[winner].waiting("turn"):
            assert not may_probe(ends[1 - winner]) and not grants(ends[winner], lease=False)
        ends[1 - winner].end_lease()
    assert np.diff(winners).all()
    assert cross(ends, ["urgent-claim" if end == winner else "claim" for end in range(2)])[winner]


def test_an_end_that_waits_for_a_reading_serves_the_other_and_gives_way_to_its_claim():
    turns = Turns(ManualClock(), np.random.default_rng(0))
    with turns.own():
        with turns.waiting("reading"):
            assert grants(turns, lease=False)
        with pytest.raises(PeerBusyError, match="taken its turn"), turns.waiting("reading"):
            assert grants(turns, 0.5)
    assert not may_probe(turns)


def test_an_end_that_has_waited_goes_next_and_a_dead_peers_turn_lapses():
    turns = Turns(clock := ManualClock(), np.random.default_rng(0))
    assert grants(turns) and not may_probe(turns)
    turns.end_lease()
    assert not grants(turns, 1.5) and may_probe(turns) and grants(turns, 1.5)
    clock.sleep(LEASE_S - 0.1)
    assert not may_probe(turns)
    clock.sleep(0.2)
    assert may_probe(turns)
