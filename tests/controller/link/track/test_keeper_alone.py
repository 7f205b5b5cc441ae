"""A keeper with no node, rig or driver: the test plays each beam on paper, and tells the sample."""

import numpy as np
import pytest

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import BeamSwitch, switched_array
from beamctl.controller.link.track.exchange import Sample
from beamctl.controller.link.track.keeper import Keeper
from beamctl.controller.link.track.settings import TrackingSettings
from tests.chance import assert_rarely_fails

CALL_S, ELEMENTS = 0.01, 16
BOOKS = {
    "dense": (np.linspace(-45, 45, 61), True),
    "coarse": (np.linspace(-45, 45, 16), True),
    "no directions": (np.linspace(-45, 45, 16), False),
}


class PaperLink:
    """Fixed beams of a line array. `paths(time_s)` gives each path's azimuth and level."""

    def __init__(self, aims_deg, known, paths, seed):
        self.aims_deg, self.paths, self.rng = aims_deg, paths, np.random.default_rng(seed)
        listed = np.c_[aims_deg, 0 * aims_deg] if known else np.full((len(aims_deg), 2), np.nan)
        beams = BeamSet(np.arange(len(aims_deg)), listed)
        self.switch = BeamSwitch(switched_array(beams, 60e9), beams)
        self.keeper = Keeper(self.switch, Sector(), TrackingSettings(check_s=0.05), 0.0, self.rng)
        self.now_s, self.samples, self.notices, self.kept = 0.0, [], [], []

    def levels_db(self):
        azimuths_deg, levels_db = np.transpose(self.paths(self.now_s))
        apart = np.subtract.outer(np.sin(np.radians(self.aims_deg)), np.sin(np.radians(azimuths_deg)))
        gains = np.abs(np.exp(1j * np.pi * apart[..., None] * np.arange(ELEMENTS)).mean(axis=-1)) ** 2
        return 10 * np.log10(gains @ 10 ** (levels_db / 10) + 1e-4) - 50

    def run_until(self, end_s):
        while self.now_s < end_s:
            request, applied_s = self.keeper.ask(), self.now_s
            started_s = max(request.at_s, applied_s)
            self.now_s, levels_db = started_s + CALL_S, self.levels_db()
            level_db = levels_db[self.switch.place(request.words)]
            self.keeper.tell(
                Sample(round(level_db + 0.3 * self.rng.normal()), applied_s, started_s, self.now_s)
            )
            self.samples.append((self.now_s, self.now_s - applied_s, levels_db.max() - level_db))
            self.notices += [notice.change for notice in self.keeper.notices()]
            if self.keeper.beam is not None and self.switch.place(self.keeper.beam) not in self.kept[-1:]:
                self.kept.append(self.switch.place(self.keeper.beam))
        return self

    def mean_loss_db(self, start_s):
        times_s, lengths_s, losses_db = np.transpose(self.samples)
        return np.average(np.minimum(losses_db, 20), weights=lengths_s * (times_s > start_s))


@pytest.mark.slow
@pytest.mark.parametrize("book", BOOKS)
def test_fixed_beams_follow_a_drift_ride_out_a_blockage_and_tell_of_every_change(book):
    def paths(time_s):
        return [(min(-30 + time_s / 4, -18), -40 * (60 < time_s < 70)), (27, -9)]

    def trial(seed):
        link = PaperLink(*BOOKS[book], paths, seed).run_until(100)
        assert link.mean_loss_db(5) < 0.6 and link.keeper.probe_s < 100 * 1.1 * 0.05
        assert link.notices[0] == "acquired" and "blockage" in link.notices
        assert [change for change in link.notices if change != "beam-changed"][-1] == "clear"
        told = sum(change in ("acquired", "moved", "path-changed", "beam-changed") for change in link.notices)
        assert told >= len(link.kept) > 3

    assert_rarely_fails(trial, runs=6, allowed=1)


@pytest.mark.slow
@pytest.mark.parametrize("book", BOOKS)
def test_fixed_beams_on_a_still_link_stay_put(book):
    def trial(seed):
        link = PaperLink(*BOOKS[book], lambda _: [(9.2, 0)], seed).run_until(10)
        changes = len(link.kept)
        assert len(link.run_until(100).kept) <= changes + 2 and link.mean_loss_db(10) < 0.3

    assert_rarely_fails(trial, runs=6, allowed=1)


def test_a_request_stands_until_it_is_answered_and_any_action_can_be_dropped():
    link = PaperLink(*BOOKS["dense"], lambda time_s: [(9.2, -30 * (time_s > 5))], 0)
    assert link.keeper.ask() is link.keeper.ask()
    good = link.run_until(5).keeper.beam
    while link.keeper.ask().words is good or "lost" not in link.notices:
        link.run_until(link.now_s + 1e-6)
    link.keeper.interrupt()
    assert link.keeper.ask().words is good and link.keeper.ask().resting
