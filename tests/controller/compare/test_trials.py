"""The trials and their statistics, in this process."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import beamctl
from beamctl.controller.bench.simulation import SimulatedTruth
from beamctl.controller.compare.channels import load_channels
from beamctl.controller.compare.methods import Method, choose_methods
from beamctl.controller.compare.summary import median_interval, share_interval, summary_of
from beamctl.controller.compare.trials import Plan
from beamctl.core.errors import InputError
from tests.support import write_config

ARRAY = {"columns": 4, "rows": 4, "rf_chains": 1}
GOOD = """\
import numpy as np
import beamctl

class Mine:
    def __init__(self, setup):
        self.setup, self.left = setup, setup.readings
        self.words = self.beam = setup.quantize(setup.response(10).conj())

    def ask(self):
        return self.beam if self.left else None

    def tell(self, level_dbm):
        self.left -= 1
"""


@pytest.fixture
def plan_of(tmp_path):
    def make(*names, budgets=(16,), **tables):
        channels = load_channels(write_config(tmp_path / "c.toml", **{"array": ARRAY} | tables))
        return Plan(channels, choose_methods(names, channels.site.config, channels.open(0).device), budgets)

    return make


@pytest.fixture
def own(tmp_path):
    def write(source):
        (tmp_path / "mine.py").write_text(source, encoding="utf-8")
        return f"{tmp_path / 'mine.py'}:Mine"

    return write


def test_ours_is_what_align_does_on_the_same_seed(plan_of):
    outcomes = plan_of("align", budgets=(24, 50), board={"snr_db": 15}).trial(7)
    for readings, (loss_db, used) in zip((24, 50), outcomes, strict=True):
        with beamctl.open_bench({"array": ARRAY, "board": {"snr_db": 15, "seed": 7}}) as bench:
            result = bench.align(readings=readings)
        assert (loss_db, used) == (result["simulator"]["gap_db"], result["readings"])


def test_an_aligner_given_as_ones_own_meets_the_same_channel_and_noise(plan_of, own):
    source = f"""\
import beamctl
class Mine(beamctl.Aligner):
    def __init__(self, setup):
        super().__init__({{"array": {ARRAY}}}, setup.readings)
"""
    plan = plan_of("align", own(source), budgets=(8, 24), board={"snr_db": 12})
    outcomes = np.array([plan.trial(seed) for seed in range(3)])
    assert np.array_equal(outcomes[:, :2], outcomes[:, 2:])
    assert np.isinf(outcomes).any() and np.isfinite(outcomes[..., 0]).any()


@pytest.mark.parametrize("channel", ["rician", "cdl-d"])
def test_peers_are_drawn_within_the_sector_unless_one_is_placed(plan_of, channel):
    plan = plan_of("align", sector={"azimuth_deg": [10, 30]}, board={"elevation_deg": 5, "channel": channel})
    truths = [SimulatedTruth(plan.channels.open(seed)) for seed in range(40)]
    azimuths_deg = [truth.azimuth_deg for truth in truths]
    assert 10 <= min(azimuths_deg) < 15 and 25 < max(azimuths_deg) <= 30
    assert {truth.elevation_deg for truth in truths} == {5}
    assert plan.channels.site.notes == ()
    assert "same direction" in plan_of("align", board={"channel": "chamber"}).channels.site.notes[0]


def test_a_files_links_are_taken_in_turn_unless_one_is_named(plan_of, tmp_path):
    rows = "".join(f"{link},{azimuth},0,1,0,0,0\n" for link, azimuth in enumerate((10, 170, 20, 30)))
    (tmp_path / "p.csv").write_text("link,az_deg,el_deg,v_re,v_im,h_re,h_im\n" + rows, encoding="utf-8")
    for keys, expected_deg in (({}, [10, 10, 20, 20, 30, 30]), ({"link": 0}, [10] * 6)):
        channels = plan_of("align", board={"channel": "paths", "paths": "p.csv"} | keys).channels
        azimuths_deg = sorted(SimulatedTruth(channels.open(seed)).azimuth_deg for seed in range(6))
        assert azimuths_deg == pytest.approx(expected_deg)
        assert ("same direction" if keys else "3 of the 4 links") in channels.site.notes[0]


def test_the_default_peer_moves_though_that_of_the_demonstration_does_not():
    channels = load_channels(None)
    assert len({SimulatedTruth(channels.open(seed)).azimuth_deg for seed in range(3)}) == 3


def test_a_real_boards_driver_is_not_even_imported(plan_of, tmp_path):
    (tmp_path / "board.py").write_text("raise RuntimeError('hardware')", encoding="utf-8")
    plan = plan_of("compressive", board={"driver": "board.py:B", "port": 3}, meter={"driver": "board.py:M"})
    assert [used for _, used in plan.trial(0)] == [16, 16]
    assert "is not used" in plan.channels.site.notes[0]


def test_no_method_gets_phase_and_a_channel_needs_a_peer(plan_of):
    assert not plan_of("align", board={"coherent": True}).channels.open(0).coherent
    with pytest.raises(InputError, match="no peer to find"):
        plan_of("align", board={"channel": "none"})


def test_a_method_runs_only_where_its_readings_suffice(plan_of):
    plan = plan_of(
        "sweep", budgets=(24, 25), codebook={"method": "dft", "regions": [2, 2]}, board={"snr_db": 30}
    )
    assert [(method.name, budget) for method, budget in plan.entries] == [
        ("align", 24),
        ("align", 25),
        ("sweep", 25),
    ]
    assert plan.trial(0)[-1][1] <= 25
    with pytest.raises(InputError, match="at least 25"):
        plan.methods[1].run(plan.channels.open(0), 24, 0)


def test_a_method_is_given_these_names_and_a_generator_of_its_own(plan_of, own):
    spy = GOOD.replace("self.setup, self.left =", "Mine.seen.append(setup); self.setup, self.left =")
    method = plan_of("align", own(spy + "    seen = []\n")).methods[1]
    plan = Plan(plan_of("align").channels, [method], (8,))
    for seed in (3, 3, 4):
        plan.trial(seed)
    setups = method.run.args[0]._class.seen
    names = {name for name in dir(setups[0]) if not name.startswith("_")}
    assert names == {"array", "sector", "readings", "rng", "quantize", "response"}
    first, again, other = (setup.rng.random() for setup in setups)
    assert first == again != other
    assert setups[0].rng.bit_generator.seed_seq.entropy > 2**128


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "self.left -= 1",
            "self.left /= 0",
            r"line 13: Mine.tell failed: ZeroDivisionError.*--seed 5 --readings 16",
        ),
        ("self.left -= 1", "raise SystemExit(0)", "line 13: Mine.tell failed: SystemExit"),
        ("import beamctl", "import absent_module", "line 2: it failed to load: ModuleNotFoundError"),
        ("def ask(self):", "def ask(self)", "line 9: it failed to load: SyntaxError"),
        ("self.left -= 1", "pass", "line 9: Mine.ask asked for more than its 16 readings"),
        ("response(10).conj()", "response(10)[:3]", r"line 7: Mine.__init__ failed.*shape \(32,\)"),
        ("return self.beam if", "return np.ones(32) if", "line 9: Mine.ask gave ndarray in place of Words"),
        ("self.left -= 1", "self.beam.digital[:] *= 2", "line 9: .* 2.0000 times the total power limit"),
        ("self.left -= 1", "self.beam.phase[:] = 16", "line 9: .*cannot play: a phase code does not fit"),
        ("return self.beam if", "return beamctl.Words([], [], [], []) if", "line 9: .*not all numpy arrays"),
        ("self.words = self.beam", "self.words = None; self.beam", "line 4: Mine.words gave no beam"),
        ("self.words = self.beam", "self.beam", r"line 4: Mine.words failed: AttributeError.*A method has"),
        ("class Mine", "class Mien", "classes: Mien"),
    ],
)
def test_each_fault_of_a_method_names_its_file_and_line(plan_of, own, old, new, message):
    plan = plan_of("align", own(GOOD.replace(old, new)))
    with pytest.raises(InputError, match=r"mine\.py.*" + message):
        plan.methods[1].run(plan.channels.open(5), 16, 5)


def test_the_manuals_method_finds_a_peer_on_the_horizon(plan_of, own):
    page = (Path(__file__).parents[3] / "docs" / "comparing.md").read_text(encoding="utf-8")
    source = re.search(r"(?s)```python\n(.*?)```", page)[1].replace("class Scan", "class Mine")
    board = {"channel": "chamber", "azimuth_deg": 20, "probe_deg": 0, "snr_db": 40}
    plan = plan_of("align", own(source), budgets=(24,), board=board, array=ARRAY | {"polarizations": 1})
    loss_db, used = plan.trial(0)[1]
    assert loss_db < 0.5 and used == 24


def test_a_method_must_obey_protect(plan_of, own):
    by_hand = "self.left -= 1; self.beam.phase[:] = 0"
    plan = plan_of(
        "align",
        own(GOOD.replace("self.left -= 1", by_hand)),
        protect={"directions_deg": [[0, 0]], "depth_db": 15},
    )
    with pytest.raises(InputError, match=r"line 9: .*not allowed.*\[protect\]"):
        plan.methods[1].run(plan.channels.open(0), 16, 0)


def test_the_intervals_hold_the_truth_95_times_in_100():
    draws = np.random.default_rng(0).exponential(size=(2000, 60))
    medians = np.array([median_interval(row) for row in draws])
    shares = np.array([share_interval(row > 2) for row in draws])
    for (_, low, high), truth in ((medians.T, math.log(2)), (shares.T, math.exp(-2))):
        assert 0.94 < np.mean((low <= truth) & (truth <= high)) < 0.99
    assert median_interval(np.arange(1.0, 101)) == (50.5, 40, 61)
    assert share_interval(np.zeros(100, bool)) == pytest.approx((0, 0, 0.0362), abs=1e-4)


def test_runs_with_no_link_count_as_the_worst_and_differences_are_paired(plan_of):
    ours = [*range(1, 9), math.inf, math.inf]
    theirs = [*np.arange(1, 9) - 0.5, 2.0, math.inf]
    plan = Plan(plan_of("align").channels, [Method("align", None), Method("x", None)], (16,))
    outcomes = np.stack([np.transpose([ours, theirs]), np.full((10, 2), 12)], axis=-1)
    first, second = summary_of(plan, range(10), outcomes)["results"]
    assert (first["median_loss_db"], first["p90_loss_db"], first["extra_loss_db"]) == (5.5, None, 0)
    assert (first["failed_share"], first["no_link_share"], first["mean_readings_used"]) == (0.7, 0.2, 12)
    assert (second["p90_loss_db"], second["extra_loss_db"], second["extra_loss_high_db"]) == (7.5, -0.5, -0.5)
