"""What a keeper of fixed beams shows: its paths, and bounds on the peer's direction that hold the truth."""

import numpy as np
import pytest

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.calibration.beams.beam_set import BeamSet
from tests.chance import assert_rarely_fails
from tests.controller.link.track.test_keeper_alone import BOOKS, PaperLink

GRID = np.array([(azimuth, elevation) for azimuth in (-20, 0, 10) for elevation in (-8, 0, 8)], float)


@pytest.mark.parametrize(
    ("aims_deg", "beam", "cell_deg"),
    [
        (GRID, 4, [[-10, 5], [-4, 4]]),
        (GRID, 8, [[5, 90], [4, 90]]),
        (GRID[1::3], 1, [[-10, 5], [-90, 90]]),
        (np.array([[0, 0], [0, 0], [np.nan, np.nan], [16, 0]]), 0, [[-90, 8], [-90, 90]]),
    ],
)
def test_a_cell_reaches_halfway_to_each_neighbour_and_is_open_where_there_is_none(aims_deg, beam, cell_deg):
    assert BeamSet(np.arange(len(aims_deg)), aims_deg).cell_deg(beam, margin=0).tolist() == cell_deg


@pytest.mark.parametrize("book", ["dense", "coarse"])
def test_the_bounds_hold_the_peer_and_are_about_a_beam_wide(book):
    def trial(seed):
        azimuth_deg = np.random.default_rng(seed).uniform(-35, 35)
        view = PaperLink(*BOOKS[book], lambda _: [(azimuth_deg, 0)], seed).run_until(5).keeper.view()
        (low, high), elevation = view.peer_bounds_deg
        assert low < azimuth_deg < high < low + 10 and elevation == (-90, 90)

    assert_rarely_fails(trial, runs=5, allowed=0)


def test_on_an_echo_the_peer_is_still_placed_on_the_blocked_path():
    link = PaperLink(*BOOKS["coarse"], lambda time_s: [(-21, -40 * (time_s > 6)), (27, -9)], seed=0)
    view = link.run_until(12).keeper.view()
    azimuths_deg = [direction_deg(link.switch.array, path.psi)[0] for path in view.paths]
    assert azimuths_deg == pytest.approx([27, -21]) and view.blocked == (False, True)
    assert view.direction_deg == (27, 0) and view.peer_deg == (-21, 0)


def test_beams_with_no_directions_place_nothing():
    view = PaperLink(*BOOKS["no directions"], lambda _: [(9, 0)], seed=0).run_until(5).keeper.view()
    assert view.clear_dbm is not None and (view.paths, view.peer_bounds_deg) == ((), None)
