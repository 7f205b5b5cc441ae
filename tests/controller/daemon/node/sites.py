"""A small node whose meter a test can spoil."""

from beamctl.drivers.contract.array import ArraySpec
from tests.masts import Mast

ARRAY = ArraySpec(columns=4, rows=4, rf_chains=1, phase_bits=6)


class SpoiledMeter:
    """The board's level, passed through `spoil` while that is set."""

    def __init__(self, site):
        self._site, self.spoil = site, None

    def read_dbm(self):
        level_dbm = self._site.board.read_dbm()
        return self.spoil(level_dbm) if self.spoil else level_dbm


class SpoiledPeer(SpoiledMeter):
    waits_for_turn = False

    def claim(self, beam):
        """The far end never moves."""

    def release(self):
        """It has no turns to take."""


def site_with_meter(restored=None, far=False, **options):
    options = {"snr_db": 25, "reading_s": 0.02, "channel": "chamber", "sample_s": 0.1} | options
    site = Mast(ARRAY, {"check_s": 0.1}, restored, **options)
    site.meter = (SpoiledPeer if far else SpoiledMeter)(site)
    return site
