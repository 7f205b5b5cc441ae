import os
from pathlib import Path

import pytest

from beamctl import InputError, open_bench
from beamctl.controller.bench.replay import replay
from beamctl.controller.storage.recording import load_recording

FIXTURES = Path(__file__).parents[2] / "fixtures"
BENCH = {
    "array": {"columns": 4, "rows": 2, "rf_chains": 2},
    "codebook": {"regions": [3, 1], "method": "paper"},
    "board": {"channel": "chamber", "azimuth_deg": 40, "snr_db": 30},
}


@pytest.mark.parametrize(
    ("procedure", "arguments"),
    [("sweep", {}), ("estimate", {}), ("estimate", {"azimuth_deg": 40}), ("align", {"method": "sweep"})],
)
def test_a_recording_outlives_the_codebook_file(tmp_path, procedure, arguments):
    book, recording = tmp_path / "book.json", tmp_path / "run.jsonl"
    with open_bench(BENCH) as bench:
        bench.design(out=book)
    with open_bench(BENCH | {"codebook": {"file": str(book)}}) as bench:
        live = getattr(bench, procedure)(record=recording, **arguments)
    book.unlink()
    again, _ = replay(load_recording(recording))
    assert again == {key: live[key] for key in live.keys() - {"elapsed_s", "simulator"}}


def test_a_version_1_recording_of_a_sweep_opens():
    swept, _ = replay(load_recording(FIXTURES / "recording-sweep-v1.jsonl"))
    assert (swept["codebook"], swept["regions"], swept["best"], swept["readings"]) == ("paper", [3, 1], 2, 6)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs POSIX pipes and links")
def test_a_recording_replaces_neither_a_pipe_nor_a_link(tmp_path):
    pipe, link = tmp_path / "pipe", tmp_path / "latest.jsonl"
    os.mkfifo(pipe)
    link.symlink_to(tmp_path / "run.jsonl")
    with open_bench(BENCH) as bench:
        with pytest.raises(InputError, match="a pipe or a device"):
            bench.sweep(record=pipe)
        bench.sweep(record=link)
    assert pipe.is_fifo() and link.is_symlink() and load_recording(tmp_path / "run.jsonl").complete
