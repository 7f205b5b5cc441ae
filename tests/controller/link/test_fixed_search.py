"""How the fixed-beam search fares on kinds of board, as rates over boards drawn at random."""

from functools import partial

import numpy as np
import pytest

from beamctl import NoLinkError
from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import switch_of
from beamctl.controller.link.fixed.commands import choice_json
from beamctl.controller.link.fixed.procedure import find
from beamctl.controller.link.fixed.search import search_beams
from beamctl.controller.link.rig import Reading
from beamctl.controller.link.searching import NoLimit
from tests.controller.link import fixed_boards as boards
from tests.controller.link.fixed_boards import rig_on, runs_on


def share(runs, holds):
    return np.mean([bool(holds(run)) for run in runs])


@pytest.mark.slow
@pytest.mark.parametrize(("count", "aimed"), [(64, True), (64, False), (32, True), (16, False)])
def test_little_contrast_takes_no_more_than_a_sweep_and_a_half(count, aimed):
    runs = runs_on(partial(boards.low_contrast, count=count), 20, aimed=aimed)
    assert share(runs, lambda run: run.readings <= 1.5 * count) == 1
    assert share(runs, lambda run: run.loss_db < 0.5 and not run.said) >= 0.9


@pytest.mark.slow
def test_little_contrast_is_found_in_a_quarter_of_a_sweep():
    runs = runs_on(boards.low_contrast, 30, 16)
    assert share(runs, lambda run: run.loss_db < 1) >= 0.8
    assert all(run.readings <= 16 and (run.found or "too few to tell" in run.said) for run in runs)


def test_a_budget_is_not_spent_on_doubting_a_meter_that_shows_little_contrast():
    assert share(runs_on(boards.low_contrast, 15, 64), lambda run: run.loss_db < 0.5) >= 0.9


def test_a_budget_that_just_covers_a_sweep_goes_to_the_sweep():
    runs = runs_on(boards.ordinary, 20, 70, aimed=False)
    assert share(runs, lambda run: run.loss_db < 1.5 and run.readings <= 70) >= 0.9


@pytest.mark.slow
def test_narrow_beams_are_found_or_the_budget_is_said_to_be_too_small():
    runs = runs_on(boards.narrow, 40, 24)
    assert share(runs, lambda run: run.loss_db < 1) >= 0.75
    assert share(runs, lambda run: run.loss_db > 3 and "--readings" not in run.said) <= 0.05
    assert all(run.readings == 24 for run in runs if run.said)


@pytest.mark.slow
def test_a_budget_far_too_small_hardly_ever_gives_a_wrong_beam_in_silence():
    runs = runs_on(boards.narrow, 40, 12)
    assert share(runs, lambda run: run.loss_db > 3) > 0.2
    assert share(runs, lambda run: run.loss_db > 3 and "--readings" not in run.said) <= 0.05


@pytest.mark.slow
def test_an_echo_is_not_settled_for_and_draws_no_warning():
    runs = runs_on(boards.ordinary, 20)
    assert share(runs, lambda run: run.loss_db < 1 and not run.said and run.readings <= 96) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "meter", [{"noise_dbm": -90}, {"step_db": 1}, {"drift_db": 0.15}, {"glitch_share": 0.03}], ids=str
)
def test_a_floor_is_no_peer(meter):
    assert share(runs_on(partial(boards.silent, **meter), 25, 20), lambda run: run.found) <= 0.04


@pytest.mark.slow
def test_a_sweep_seldom_takes_its_highest_glitch_for_a_peer():
    runs = runs_on(partial(boards.silent, glitch_share=0.03), 600, 70, aimed=False)
    assert share(runs, lambda run: run.found) <= 0.018


@pytest.mark.slow
def test_no_peer_is_usually_reported_within_a_sweep_and_a_half():
    runs = runs_on(partial(boards.silent, noise_dbm=-90), 12)
    assert share(runs, lambda run: not run.found and run.readings <= 96) >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize("meter", [{"late": 1}, {"late": 3}, {"memory": 0.6}, {"lag_s": 0.03}], ids=str)
def test_a_slow_meter_is_noticed_within_the_budget(meter):
    runs = runs_on(partial(boards.ordinary, count=24, snr_db=40, **meter), 10, 150)
    assert share(runs, lambda run: run.loss_db > 3 and not run.said) <= 0.1
    assert share(runs, lambda run: run.loss_db < 1) >= 0.6 and all(run.readings <= 150 for run in runs)


@pytest.mark.slow
def test_hundreds_of_beams_take_under_a_sweep():
    runs = runs_on(boards.large, 2)
    assert all(run.loss_db < 1 and run.readings < 640 and not run.said for run in runs)


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("charted", [False, True])
def test_an_axis_in_which_the_beams_do_not_differ_has_no_error(axis, charted):
    rng, order = np.random.default_rng(0), slice(None, None, 1 - 2 * axis)
    aims_deg, cells_deg = boards.fan_deg(24), boards.fan_deg(91)
    gains = np.array([boards.line_gains(rng, aims_deg, 16, 0, azimuth) for azimuth in cells_deg[:, 0]]).T
    gains_db = 10 * np.log10(gains + 1e-4)
    patterns = (cells_deg[:, order], gains_db) if charted else ()
    beams = BeamSet(np.arange(24), aims_deg[:, order], *patterns)
    rig = rig_on(boards.Board(beams.aims_deg, gains_db[:, 55] - 55, rng), beams)
    result, (along, across) = choice_json(beams, find(rig, Sector())), ("azimuth", "elevation")[order]
    assert result[f"{across}_std_deg"] is None
    assert abs(result[f"{along}_deg"] - 10) < 3 * result[f"{along}_std_deg"] < 6


def test_the_search_needs_no_rig_and_survives_missing_readings():
    board = boards.ordinary(np.random.default_rng(0))
    switch = switch_of(rig_on(board).device)
    search = search_beams(switch, Sector(), NoLimit())
    words = next(search)
    with pytest.raises(StopIteration) as end:
        for _ in range(96):
            level_dbm = board.levels_dbm[switch.index(words)]
            words = search.send(Reading(level_dbm if level_dbm > -67 else None))
    assert board.loss_db(end.value.value.beam) < 0.5


def test_a_search_that_hears_nothing_ends_by_itself():
    search = search_beams(switch_of(rig_on(boards.silent(None)).device), Sector(), NoLimit())
    next(search)
    with pytest.raises(NoLinkError):
        for _ in range(96):
            search.send(Reading(None))
