"""The simulator on positions and patterns, told to the controller or not."""

import numpy as np
import pytest

from beamctl.core.errors import InputError
from beamctl.drivers.antennas.pattern_table import write_pattern_table
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard

PLACES = np.array([[3.0, 0.2], [-3, 0.9], [0.4, -2], [-0.4, 0.9]])
BETWEEN_DEG = np.array([[33.0, -17], [-58, 44], [2, 3]])


def plain(azimuth_deg, elevation_deg):
    """The contract's field of a plain element at each of PLACES, on a new first axis."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    turns = [left * np.sin(azimuth) * np.cos(elevation) + up * np.sin(elevation) for left, up in PLACES]
    return np.exp(2j * np.pi * np.array(turns))


def slanted(azimuth_deg, elevation_deg):
    """Tapered elements with some H in quadrature, shape (ports, ..., 2)."""
    taper = np.cos(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg))
    return (plain(azimuth_deg, elevation_deg) * taper)[..., None] * [0.8, 0.6j]


@pytest.fixture
def files(tmp_path):
    positions, patterns = tmp_path / "positions.csv", tmp_path / "patterns.csv"
    positions.write_text(
        "element,left,up\n" + "".join(f"{n},{x + 7},{y}\n" for n, (x, y) in enumerate(PLACES))
    )
    grids_deg = np.arange(-70.0, 71, 5), np.arange(-60.0, 61, 10)
    write_pattern_table(patterns, *grids_deg, 5 * slanted(*np.meshgrid(*grids_deg, indexing="ij")))
    return {"positions": positions, "patterns": patterns}


def boards(key, files, **options):
    told = ArraySpec(polarizations=1, rf_chains=1, **{key: files[key]})
    untold = ArraySpec(columns=4, rows=1, polarizations=1, rf_chains=1)
    return SimBoard(told, **options), SimBoard(untold, **{f"true_{key}": files[key]}, **options)


def test_positions_follow_the_contracts_signs(files):
    for board in boards("positions", files):
        assert board.fields(BETWEEN_DEG)[:, 0] == pytest.approx(plain(*BETWEEN_DEG.T).T)


def test_patterns_hold_between_their_samples(files):
    for board in boards(
        "patterns", files, channel="chamber", azimuth_deg=33, elevation_deg=-17, probe_deg=90
    ):
        expected = slanted(*BETWEEN_DEG.T).transpose(1, 2, 0)
        assert board.fields(BETWEEN_DEG) == pytest.approx(expected, abs=2e-3)
        assert board.truth().gains == pytest.approx(expected[0, 1], abs=2e-3)
        assert not board.fields(np.array([[120.0, 0]])).any()


def test_patterns_squint_as_their_places_do(files):
    wide = {"channel": "chamber", "azimuth_deg": 50, "bandwidth": 4e9}
    truths = [boards(key, files, **wide)[0].truth() for key in files]
    shares = [truth.best_power / np.linalg.norm(truth.gains) ** 2 for truth in truths]
    assert shares[0] == pytest.approx(shares[1], rel=0.01) and shares[0] < 0.9


def test_a_true_array_of_another_size_is_refused(files):
    with pytest.raises(InputError, match=r"positions\.csv makes 8 ports, and \[array\] has 256"):
        SimBoard(ArraySpec(), true_positions=files["positions"])
