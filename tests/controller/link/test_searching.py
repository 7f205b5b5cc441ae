import numpy as np
import pytest

from beamctl import NoLinkError
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.align.search import search_array
from beamctl.controller.link.rig import Reading
from beamctl.controller.link.searching import CallBudget, NoLimit, run_search
from tests.controller.link.align.rigs import fresh_rig
from tests.support import ANALOG


def search_on(rig, budget=None):
    return search_array(rig.device, Sector(), budget or NoLimit(), np.random.default_rng(0))


def test_a_search_run_by_hand_finds_what_align_does():
    rig, twin = fresh_rig(ANALOG, seed=1), fresh_rig(ANALOG, seed=1)
    found = run_search(rig, search_on(rig, CallBudget(rig, 24)))
    assert found.words == align(twin, Sector(), 24).words and rig.readings == twin.readings
    assert rig.good is None


def test_a_search_can_be_paused_for_other_beams_while_another_is_dropped():
    rig = fresh_rig(ANALOG, seed=2)
    search, dropped = search_on(rig), search_on(rig)
    other, words = next(dropped), next(search)
    dropped.close()
    with pytest.raises(StopIteration) as end:
        for _ in range(200):
            rig.measure(other)
            words = search.send(rig.measure(words))
    assert rig.board.truth().loss_db(end.value.value.words) < 0.5


def test_a_search_whose_readings_are_all_missing_finds_no_link():
    search = search_on(fresh_rig(ANALOG))
    next(search)
    with pytest.raises(NoLinkError):
        for _ in range(200):
            search.send(Reading(None))
