from dataclasses import replace

import numpy as np
import pytest

from beamctl import InputError, NoLinkError, open_bench
from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.bench.replay import replay
from beamctl.controller.config.file import Config
from beamctl.controller.storage.recording import load_recording
from beamctl.core.settings import validate
from tests.support import run, run_json, write_config

# Even indices only, so that an index cannot be taken for a place.
AIMS = np.stack(np.meshgrid(np.arange(-42, 43, 12.0), [-12.0, 0, 12]), axis=-1).reshape(-1, 2)
INDICES = 2 * np.arange(len(AIMS))
PLACES = np.pi * np.indices((7, 6)).reshape(2, -1)
WEIGHTS = np.exp(-0.5j * np.pi * np.rint(np.sin(np.radians(AIMS)) @ PLACES / (np.pi / 2)))
BOARD = """
import numpy as np
from tests.controller.link.test_fixed_beams import INDICES
from tests.controller.link.test_fixed_beams import gains_db

class Clock:
    time_s = 0.0
    def now(self): return self.time_s
    def sleep(self, seconds): self.time_s += seconds

class Board:
    def __init__(self, array, paths=((20, 3, 0),), seed=0):
        self.paths, self.rng = np.array(paths, float), np.random.default_rng(seed)
        self.clock, self.readings = Clock(), 0
    def levels_db(self):
        return 10 * np.log10((10 ** ((gains_db(self.paths[:, :2]) + self.paths[:, 2]) / 10)).sum(axis=1))
    def select(self, index):
        self.place = INDICES.tolist().index(index)
    def loss_db(self):
        return self.levels_db().max() - self.levels_db()[self.place]
    def read_dbm(self):
        self.readings += 1
        self.clock.sleep(0.005)
        field = 10 ** ((self.levels_db()[self.place] + 30) / 20) + self.rng.normal(size=2) @ [1, 1j] / 2**0.5
        return round(20 * np.log10(abs(field)) - 90)
    def close(self): pass
"""


def gains_db(angles_deg):
    """Of a 7 by 6 array with 2-bit phases, shape (beams, directions)."""
    return 20 * np.log10(np.abs(WEIGHTS @ np.exp(1j * np.sin(np.radians(angles_deg)) @ PLACES).T) / 42 + 1e-4)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beams")
    (folder / "board.py").write_text(BOARD)
    np.savetxt(folder / "beams.csv", np.c_[INDICES, AIMS], "%g", ",", header="Sector,Azimuth,Elevation")
    angles = np.stack(np.meshgrid(np.arange(-55, 56, 5.0), np.arange(-20, 21, 5.0)), axis=-1).reshape(-1, 2)
    rows = np.c_[np.repeat(INDICES, len(angles)), np.tile(angles, (len(AIMS), 1)), gains_db(angles).ravel()]
    np.savetxt(folder / "patterns.csv", rows, "%g", ",", header="beam,az_deg,el_deg,gain_db")
    np.savetxt(folder / "bare.csv", INDICES, "%d", header="beam")
    return folder


def tables(folder, known, **board):
    files = {
        "patterns": {"patterns": "patterns.csv"},
        "aims": {"table": "beams.csv"},
        "nothing": {"table": "bare.csv"},
    }
    return {
        "beams": {key: str(folder / name) for key, name in files[known].items()},
        "board": {"driver": f"{folder}/board.py:Board"} | board,
    }


@pytest.mark.slow
@pytest.mark.parametrize(("known", "budget"), [("patterns", 14), ("aims", 24), ("nothing", 40)])
def test_the_best_beam_is_found_within_the_budget(folder, known, budget):
    losses, rng = [], np.random.default_rng(0)
    with open_bench(tables(folder, known)) as bench:
        board = bench._rig.board
        for _ in range(8):
            board.paths[0, :2], board.readings = rng.uniform(-1, 1, 2) * [42, 12], 0
            result = bench.align(readings=budget)
            losses.append(board.loss_db())
            assert result["readings"] == board.readings <= budget and result["beam"] == INDICES[board.place]
            assert known == "nothing" or abs(result["azimuth_deg"] - board.paths[0, 0]) < 8
    assert np.mean(losses) < 0.3


@pytest.mark.parametrize("known", ["patterns", "nothing"])
def test_noise_is_no_link_and_has_no_strongest_beam(folder, known):
    with open_bench(tables(folder, known, paths=[[0, 0, -200]])) as bench:
        for _ in range(3):
            with pytest.raises(NoLinkError):
                bench.align(readings=14 if known == "patterns" else 40)
        bench._rig.adopt(MeterResponse())  # Else each sweep would test the meter anew.
        # The test behind this passes one sweep in a hundred.
        assert sum(bench.sweep()["best"] is not None for _ in range(60)) <= 3


def test_patterns_of_another_board_are_noticed_and_overruled(folder, tmp_path):
    rows = np.loadtxt(folder / "patterns.csv", delimiter=",")
    rows[:, 0] = np.random.default_rng(0).permutation(INDICES)[rows[:, 0].astype(int) // 2]
    np.savetxt(tmp_path / "wrong.csv", rows, "%g", ",", header="beam,az_deg,el_deg,gain_db")
    with open_bench(
        tables(folder, "patterns") | {"beams": {"patterns": str(tmp_path / "wrong.csv")}}
    ) as bench:
        assert "do not fit" in bench.align()["notes"][0] and bench._rig.board.loss_db() < 0.5


def test_a_recording_replays_without_the_tables(folder, tmp_path):
    with open_bench(tables(folder, "patterns")) as bench:
        for procedure in (bench.align, bench.sweep):
            result = procedure(record=tmp_path / "run.jsonl")
            replayed, _ = replay(load_recording(tmp_path / "run.jsonl"))
            assert replayed == {key: result[key] for key in replayed}


def test_protected_directions_leave_beams_out_or_refuse(folder):
    protect = {"protect": {"directions_deg": [[20, 3]], "depth_db": 15}}
    with open_bench(tables(folder, "patterns") | protect) as bench:
        levels = [beam["level_dbm"] for beam in bench.sweep()["fixed_beams"]]
    assert 2 < len(levels) < len(AIMS) and max(levels) < -72
    with pytest.raises(InputError, match=r"needs beams\.patterns"):
        validate(Config, tables(folder, "aims") | protect, None)


def test_the_commands_on_the_simulator(folder, tmp_path):
    config = write_config(
        tmp_path / "bench.toml",
        beams={"table": str(folder / "beams.csv")},
        board={"azimuth_deg": 20, "elevation_deg": 0, "snr_db": 20},
    )
    assert run("steer", "--azimuth", 20, "--config", config).stdout.split()[:2] == ["Beam", "26"]
    assert run_json("align", "--config", config)["simulator"]["gap_db"] < 0.5
    assert (
        "only selects fixed beams"
        in run("calibrate", "--out", tmp_path / "c.json", "--config", config, status=2).stderr
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "rows", "pitches_deg"), [(64, 1, (1.4, 0)), (16, 1, (6, 0)), (15, 3, (4, 15))]
)
def test_the_simulators_own_board_fits_its_table(tmp_path, columns, rows, pitches_deg):
    places = np.indices((columns, rows)).reshape(2, -1).T
    aims_deg = (places - places.mean(axis=0)) * pitches_deg
    np.savetxt(
        tmp_path / "b.csv", np.c_[range(len(places)), aims_deg], "%g", ",", header="beam,az_deg,el_deg"
    )
    results = []
    for seed, peer_deg in enumerate(np.random.default_rng(0).uniform(-1, 1, (10, 2)) * aims_deg.max(axis=0)):
        board = {"seed": seed, "snr_db": 20, "azimuth_deg": peer_deg[0], "elevation_deg": peer_deg[1]}
        with open_bench({"beams": {"table": str(tmp_path / "b.csv")}, "board": board}) as bench:
            results.append(bench.align())
    assert sum(bool(result["notes"]) or result["simulator"]["gap_db"] > 1 for result in results) <= 1


def test_what_needs_weights_is_refused_in_one_message(folder, tmp_path):
    with open_bench(tables(folder, "aims")) as bench:
        bench.sweep(record=tmp_path / "run.jsonl")
        for procedure in (bench.weights, bench.design, bench.estimate, bench.plot, lambda: bench.predict(0)):
            with pytest.raises(InputError, match="only selects fixed beams"):
                procedure()
    drawn = run("plot", "beam", tmp_path / "run.jsonl", "--out", tmp_path / "beam.png", status=2)
    assert "only selects fixed beams" in drawn.stderr


def test_words_that_are_no_fixed_beam_leave_the_beam_on_the_air(folder):
    with open_bench(tables(folder, "aims")) as bench:
        bench.steer(18)
        rig, words = bench._rig, bench.words
        with pytest.raises(InputError, match="only selects fixed beams"):
            rig.apply(replace(words, enabled=np.ones_like(words.enabled)))
        assert rig.on_air is words
