"""A baseline that is weaker than it should be would flatter alignment, so each is held to a rate."""

import numpy as np
import pytest

from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.baselines.compressive import Compressive
from beamctl.controller.link.baselines.hierarchical import Hierarchical
from beamctl.controller.link.searching import run_search
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from tests.antennas import Dipoles, grid_places, positioned, spiral_places
from tests.support import ANALOG, HYBRID, sim_rig

pytestmark = pytest.mark.parametrize("kind", [Hierarchical, Compressive])


def losses_db(kind, array, readings, seeds, **options):
    baseline, rigs = kind(Device(array), Sector()), [sim_rig(array, seed=s, **options) for s in range(seeds)]
    return np.array([rig.board.truth().loss_db(run_search(rig, baseline.search(readings))) for rig in rigs])


@pytest.mark.slow
@pytest.mark.parametrize("array", [HYBRID, ANALOG])
def test_it_finds_the_peer_in_64_readings(kind, array):
    assert (losses_db(kind, array, 64, 30) < 1.5).mean() >= 0.8


@pytest.mark.slow
def test_it_works_on_any_array(kind, tmp_path):
    for array in (
        ArraySpec(columns=8, rows=1, polarizations=1, rf_chains=1),
        positioned(tmp_path, spiral_places(16)),
        Dipoles(grid_places(3, 3), (45, -45)).array(tmp_path),
    ):
        assert np.median(losses_db(kind, array, 48, 9, snr_db=30, nlos_paths=0)) < 0.7


@pytest.mark.parametrize(
    "keys",
    [{"columns": 4, "rows": 2}, {"columns": 1, "rows": 1}, {"columns": 4, "rows": 1, "polarizations": 1}],
)
def test_it_keeps_to_any_budget_and_uses_most_of_it(kind, keys):
    array = ArraySpec(rf_chains=1, **keys)
    baseline = kind(Device(array), Sector())
    for readings in (max(baseline.fewest_readings, 8), 13, 21, 30, 47):
        rig = sim_rig(array)
        run_search(rig, baseline.search(readings))
        assert readings - 8 < rig.readings <= readings


def test_it_finds_no_link_if_nothing_is_detected(kind):
    array = ArraySpec(columns=2, rows=2)
    with pytest.raises(NoLinkError):
        run_search(sim_rig(array, sensitivity_dbm=0), kind(Device(array), Sector()).search(16))
