import pytest

from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.port_tables import read_channels

ARRAY = ArraySpec(columns=3, rows=2, polarizations=1, rf_chains=1)


def read(tmp_path, text, array=ARRAY):
    (tmp_path / "map.csv").write_text(text.replace(" / ", "\n"))
    return read_channels(tmp_path / "map.csv", array).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "port,channel / 1,5 / 2,6 / 3,3 / 4,4 / 5,1 / 6,2",
        "Port;Ch / 0;5 / 1;6 / 2;3 / 3;4 / 4;1 / 5;2",
        "row,col,channel / 1,1,4 / 1,2,2 / 1,3,0 / 2,1,5 / 2,2,3 / 2,3,1",
        "4,2,0 / 5,3,1",
        "Seen from behind /  / 5\t3\t1 / 6\t4\t2",
        "4 / 5 / 2 / 3 / 0 / 1",
    ],
)
def test_ordinary_maps(tmp_path, text):
    assert read(tmp_path, text) == [4, 5, 2, 3, 0, 1]


def test_a_grid_of_two_polarizations_has_v_above_h(tmp_path):
    array = ArraySpec(columns=2, rows=2, rf_chains=1)
    assert read(tmp_path, "0,4 / 2,6 / 1,5 / 3,7", array) == [0, 2, 4, 6, 1, 3, 5, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4,5 / 2,3 / 0,1", "2 rows of 3"),
        ("4,2,0 / 5,3,3", "each channel"),
        ("port,channel / 0,0 / 6,1", "line 3: port 6"),
        ("row,channel / 0,0", "row and column"),
    ],
)
def test_doubtful_maps_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
