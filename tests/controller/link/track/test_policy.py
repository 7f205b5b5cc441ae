"""The policy as a pure function: an outlook goes in, and a decision comes out."""

from copy import copy
from dataclasses import replace

import pytest

from beamctl.controller.link.track.policy import (
    Action,
    Attempts,
    OtherPath,
    Outlook,
    Reason,
    choose,
    dither_due_in_s,
    is_worth_going_on,
)
from beamctl.controller.link.track.trace import Record
from beamctl.controller.link.track.tuning import Tuning

TUNING = Tuning()
PACES_S = [0.002, 0.1, 3.0]


def paces_until(action, outlook_after, most=10**7):
    """How many paces pass before the policy first takes this action."""
    paces = 0.0
    while choose(outlook_after(paces), TUNING).action is not action:
        paces = 1.1 * paces + 1
        assert paces < most, f"it never chose {action}"
    return paces


def search_wait(pace_s, failures, **link):
    return paces_until(
        Action.SEARCH, lambda n: Outlook(pace_s, search=Attempts(failures, n * pace_s), **link)
    )


@pytest.mark.parametrize("pace_s", PACES_S)
def test_a_good_link_is_left_alone_for_thousands_of_paces(pace_s):
    assert choose(Outlook(pace_s), TUNING)[:2] == (Action.WATCH, Reason.LINK_IS_GOOD)
    assert search_wait(pace_s, 0) > 4000


@pytest.mark.parametrize("pace_s", PACES_S)
def test_a_deep_fall_is_searched_at_once_and_rain_as_deep_is_not(pace_s):
    assert choose(Outlook(pace_s, fall_db=20, fade_db=20), TUNING)[:2] == (Action.SEARCH, Reason.SUDDEN_FALL)
    assert search_wait(pace_s, 0, fade_db=20) > 200


@pytest.mark.parametrize("pace_s", PACES_S)
def test_failures_lengthen_the_wait_but_only_up_to_a_limit(pace_s):
    waits = [search_wait(pace_s, failures, fall_db=17, fade_db=17) for failures in (1, 2, 3, 10, 1000)]
    assert waits[0] < waits[1] < waits[2] < waits[3] == waits[4]


def test_the_further_down_a_link_is_the_sooner_it_is_searched_again():
    waits = [search_wait(0.1, 2, fall_db=fall_db, fade_db=fall_db) for fall_db in (8, 15, 30)]
    assert waits == sorted(waits, reverse=True) and waits[0] > 10 * waits[-1]


def test_a_link_on_an_echo_checks_the_direct_path_ever_more_seldom_and_never_stops():
    def wait(age_paces, cost_db=16):
        def outlook(paces):
            path = OtherPath(10, 0, 0.1 * paces, 0.1 * age_paces, 1, cost_db)
            return Outlook(0.1, fall_db=10, on_echo=True, search=Attempts(9), paths=(path,))

        return paces_until(Action.CHECK_PATH, outlook)

    assert wait(10) < 15 and wait(10) < wait(1000) < wait(10**6) < 3000
    assert wait(1000, cost_db=3) < wait(1000) / 1.5


def test_after_a_fall_a_known_path_is_checked_before_any_search_and_the_best_one_first():
    paths = tuple(OtherPath(lead_db, 0.7, 0, 0, 1, 16) for lead_db in (6, 14, -3))
    decision = choose(Outlook(0.1, fall_db=25, fade_db=25, paths=paths), TUNING)
    assert (decision.action, decision.path) == (Action.CHECK_PATH, 1)


def test_dithers_come_sooner_the_more_the_aim_may_lose_but_never_before_they_are_paid_for():
    calm = Outlook(0.01, aim_loss_db=0.01, dither_cost=0.02)
    assert dither_due_in_s(replace(calm, aim_loss_db=0.5), TUNING) < dither_due_in_s(calm, TUNING) / 5
    due = replace(calm, since_dither_s=1.01 * dither_due_in_s(calm, TUNING))
    assert choose(due, TUNING).action is Action.DITHER
    assert choose(replace(due, aim_loss_db=9, dither_wait_s=0.1), TUNING).action is Action.WATCH


@pytest.mark.parametrize(
    "hindrance", [{"far_end_is_busy": True}, {"may_search": False}, {"level_is_changing": True}]
)
def test_nothing_is_searched_out_of_turn_or_on_a_level_that_has_not_settled(hindrance):
    assert choose(Outlook(0.1, fall_db=30, fade_db=30, **hindrance), TUNING).action is Action.WATCH


def test_the_far_end_is_asked_for_a_wide_beam_only_after_this_end_has_failed_alone():
    down = Outlook(0.01, fall_db=30, fade_db=30, far_search=Attempts())
    assert choose(down, TUNING).action is Action.SEARCH
    assert choose(replace(down, search=Attempts(1)), TUNING).action is Action.SEARCH_WITH_FAR_END


def test_a_saved_beam_is_tried_before_a_search():
    cold = Outlook(0.1, linked=False)
    assert choose(cold, TUNING)[:2] == (Action.SEARCH, Reason.NO_LINK)
    assert choose(replace(cold, saved_beam_is_untried=True), TUNING).reason is Reason.SAVED_BEAM


def test_a_search_ends_once_its_probes_have_ruled_a_gain_out_or_have_run_long():
    decision = choose(Outlook(0.1, fall_db=12, fade_db=12), TUNING)
    assert is_worth_going_on(decision, 0.5, 4, TUNING)
    assert not is_worth_going_on(decision, 0.01, 4, TUNING) and not is_worth_going_on(
        decision, 0.5, 40, TUNING
    )


def test_it_changes_nothing_and_explains_itself_with_its_figures():
    outlook = Outlook(0.1, fall_db=17.2, fallen_s=40, fade_db=17.2)
    before, decision = copy(outlook), choose(outlook, TUNING)
    assert outlook == before and choose(outlook, TUNING) == decision
    record = Record(0.0, decision, outlook)
    assert record.text == "searching: 17 dB down for 40 s, and too suddenly for rain"
    assert record.figures["expected_gain_db_s"] > record.figures["cost_db_s"] > 0
