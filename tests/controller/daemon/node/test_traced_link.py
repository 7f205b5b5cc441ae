"""Two nodes that share nothing but a ray-traced street find each other."""

from pathlib import Path

import pytest

from tests.chance import assert_rarely_fails
from tests.controller.daemon.node.test_no_backchannel import link, states

STREET = Path(__file__).parents[3] / "fixtures" / "sionna" / "paths.npz"


@pytest.mark.slow
def test_both_ends_align_on_sionnas_paths(tmp_path):
    def trial(seed):
        street = {"channel": "paths", "paths": STREET, "link": seed % 2}
        ends, loss_db = link(tmp_path, seed, 8, a=street, azimuth_deg=None, elevation_deg=None)
        assert loss_db(6) < 3 and states(ends) == ["tracking"] * 2

    assert_rarely_fails(trial, runs=4, allowed=1)
