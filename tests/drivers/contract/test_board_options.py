import pytest

from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import BoardOptions, PortMap
from tests.drivers.wires import random_beams

THREE = ArraySpec(columns=3, rows=1, polarizations=1, rf_chains=1, phase_bits=8)


def port_map(tmp_path, text):
    (tmp_path / "map.csv").write_text(text, encoding="utf-16")
    return PortMap(THREE, BoardOptions(port_map=tmp_path / "map.csv"))


def test_a_table_in_any_order_gives_each_ports_channel(tmp_path):
    (words,) = random_beams(THREE, 1)
    mapped = port_map(tmp_path, "Channel;Port\n0;2\n1;0\n2;1\n").to_board(words)
    assert mapped.phase[0].tolist() == words.phase[0, [2, 0, 1]].tolist()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,0\n1,2\n2,3", "line 4.*channel 3"),
        ("0,0\n1,0\n2,1", "line 3.*channel 0"),
        ("0,0\n1,1", "List every port"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        port_map(tmp_path, f"port,channel\n{rows}\n")
