import numpy as np
import pytest

from beamctl import ArraySpec
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.paths.cdl import draw_cdl


def rays(**keys):
    return SimBoard(ArraySpec(columns=2, rows=2), **keys).truth().rays


@pytest.mark.parametrize(
    ("name", "clusters", "k_factor_db", "xpr_db", "spreads_deg"),
    [("cdl-d", 13, 13.3, 11, [5, 3, 8, 3]), ("cdl-e", 14, 22, 8, [5, 3, 11, 7])],
)
def test_a_draw_has_the_standards_figures(name, clusters, k_factor_db, xpr_db, spreads_deg):
    paths = draw_cdl(name, 30, np.random.default_rng(0))
    powers, crossed = np.abs(paths.couplings[:, 0].T) ** 2
    assert len(powers) == 1 + 20 * clusters and powers.sum() == pytest.approx(1)
    assert 10 * np.log10(powers[0] / powers[1:21].sum()) == pytest.approx(k_factor_db)
    assert 10 * np.log10(powers[1:] / crossed[1:]) == pytest.approx(xpr_db)
    assert paths.couplings[0] / paths.couplings[0, 0, 0] == pytest.approx(np.diag([1, -1]))
    # The table's delays are scaled for an RMS spread of 1, so a mistyped delay or power shows here.
    assert np.sqrt(np.cov(paths.delays_ns, aweights=powers, ddof=0)) == pytest.approx(30, rel=0.01)
    by_cluster = np.hstack([paths.near.angles_deg, paths.far.angles_deg])[1:].reshape(clusters, 20, 4)
    assert by_cluster.std(axis=1) == pytest.approx(np.tile(spreads_deg, (clusters, 1)), rel=1e-3)
    offsets = (by_cluster - by_cluster.mean(axis=1, keepdims=True)).reshape(-1, 4)
    assert np.abs(np.corrcoef(offsets.T) - np.eye(4)).max() < 0.3


def test_the_direct_ray_goes_where_the_peer_is_put_and_the_clusters_with_it():
    found = rays(channel="cdl-d", azimuth_deg=-20, elevation_deg=5)
    assert found.angles_deg[0] == pytest.approx([-20, 5])
    assert found.angles_deg[21:41].mean(axis=0) == pytest.approx([-20 + 89.2, 5 + 98.5 - 85.5])


def test_an_orientation_keeps_the_tables_angles_and_its_roll_turns_the_polarization():
    assert rays(channel="cdl-e", orientation_deg=(10, 0, 0)).angles_deg[0] == pytest.approx([-10, -9.6])
    rolled = rays(channel="cdl-e", orientation_deg=(0, 9.6, 30))
    assert rolled.angles_deg[0] == pytest.approx([0, 0], abs=1e-9)
    # A positive roll lifts the array's left side, so its H gains a part that points up.
    assert rolled.gains[0, 1] / rolled.gains[0, 0] == pytest.approx(np.tan(np.radians(30)))


def test_a_seed_fixes_the_draw():
    first, again, other = (rays(channel="cdl-d", seed=seed).gains for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)
