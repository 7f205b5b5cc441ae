import numpy as np
import pytest

from beamctl import InputError, open_bench

ARRAY = {"columns": 4, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 3}
KEYS = {"port_map": [3, 2, 1, 0], "phase_sign": -1, "settle_s": 7}
DRIVER = """
class Clock:
    slept = 0
    def now(self): return self.slept
    def sleep(self, seconds): self.slept += seconds

class Board:
    def __init__(self, array{}):
        self.given, self.clock = {}, Clock()
    def apply(self, words): self.words = words
    def read_dbm(self): return -50
    def close(self): pass
"""


@pytest.mark.parametrize(
    ("parameters", "given", "mapped", "negated"),
    [
        ("", "None", True, True),
        (", **options", "options or None", True, True),
        (", phase_sign=1", "phase_sign", True, False),
        (", **options", "options['port_map']", False, True),
    ],
)
def test_a_key_is_applied_once_by_the_driver_or_else_for_it(tmp_path, parameters, given, mapped, negated):
    (tmp_path / "mine.py").write_text(DRIVER.format(parameters, given))
    with open_bench({"array": ARRAY, "board": {"driver": f"{tmp_path}/mine.py:Board"} | KEYS}) as bench:
        bench.steer(20, 0)
        board, codes = bench._rig.board, bench.words.phase[0]
    expected = (codes[::-1] if mapped else codes) * (-1 if negated else 1) % 8
    assert board.words.phase[0].tolist() == expected.tolist() and board.clock.slept == 7
    assert board.given == (None if mapped and negated else -1 if mapped else KEYS["port_map"])


@pytest.mark.parametrize(
    ("keys", "seen_deg"),
    [({"phase_sign": -1}, -20), ({"port_map": [4, 3, 2, 1]}, -20), (KEYS | {"settle_s": 0}, 20)],
)
def test_the_simulator_takes_them(keys, seen_deg):
    board = {"channel": "chamber", "azimuth_deg": 20, "snr_db": 40} | keys
    with open_bench({"array": ARRAY, "board": board}) as bench:
        result = bench.align()
    assert np.abs(result["azimuth_deg"] - seen_deg) < 3 and result["simulator"]["gap_db"] < 0.5


def test_a_wrong_one_is_refused_by_name():
    with pytest.raises(InputError, match=r"board\.phase_sign"), open_bench({"board": {"phase_sign": 2}}):
        pass
