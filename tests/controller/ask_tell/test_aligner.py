import gc
import threading

import numpy as np
import pytest

import beamctl
from beamctl.sim_hw.board import SimBoard
from tests.controller.ask_tell.hardware import LINE, PANEL, Hardware, fixed_beams


def what_align_did(monkeypatch, tables, calibration=None, **arguments):
    """The beam and the level of each call to the meter, the last beam, and the result or the error."""
    calls, beams = [], []

    def noting(method):
        def play(self, beam):
            beams.append(beam)
            method(self, beam)

        return play

    def read_dbm(self, read=SimBoard.read_dbm):
        calls.append((beams[-1], read(self)))
        return calls[-1][1]

    with monkeypatch.context() as patch:
        patch.setattr(SimBoard, "apply", noting(SimBoard.apply))
        patch.setattr(SimBoard, "select", noting(SimBoard.select))
        patch.setattr(SimBoard, "read_dbm", read_dbm)
        with beamctl.open_bench(tables, calibration=calibration) as bench:
            try:
                outcome = bench.align(**arguments)
            except beamctl.NoLinkError as error:
                outcome = error
    return calls, beams[-1], outcome


def check_same_as_align(monkeypatch, tables, calibration=None, order=None, **arguments):
    tables = tables | {"board": {"virtual_clock": True, **tables.get("board", {})}}
    calls, last_beam, outcome = what_align_did(monkeypatch, tables, calibration, **arguments)
    aligner = beamctl.Aligner(tables, calibration=calibration, order=order, **arguments)
    for beam, level_dbm in calls:
        assert aligner.ask() == beam
        aligner.tell(level_dbm)
    if isinstance(outcome, Exception):
        with pytest.raises(beamctl.NoLinkError) as raised:
            aligner.ask()
        assert str(raised.value) == str(outcome)
        return
    assert aligner.ask() is None and aligner.words == last_beam
    assert aligner.result | {"elapsed_s": 0} == outcome | {"elapsed_s": 0, "simulator": None}


@pytest.mark.parametrize("readings", [16, 64, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "board",
    [{}, {"snr_db": -3}, {"snr_db": -60}, {"lag_s": 0.0015}, {"fixed_drive": True}],
    ids=["strong", "weak", "no peer", "late", "fixed drive"],
)
def test_it_asks_for_the_beams_that_align_plays(monkeypatch, board, readings):
    tables = {"array": {"columns": 4, "rows": 2}, "board": board}
    check_same_as_align(monkeypatch, tables, readings=readings)


def test_so_it_does_until_sure(monkeypatch):
    check_same_as_align(monkeypatch, {})


@pytest.mark.parametrize("method", ["model", "sweep"])
def test_so_it_does_with_fixed_beams_and_with_a_sweep(monkeypatch, tmp_path, method):
    check_same_as_align(monkeypatch, fixed_beams(tmp_path) | {"board": {"elevation_deg": 0}}, method=method)
    tables = {"array": PANEL, "codebook": {"method": "dft", "regions": [3, 3]}}
    check_same_as_align(monkeypatch, tables, method=method)


def test_so_it_does_under_a_calibration_a_null_and_the_boards_order(monkeypatch, tmp_path, caplog):
    board = {"port_phase_error_deg": 60, "port_map": [3, 2, 1, 0, 4, 5, 6, 7], "snr_db": 25}
    with beamctl.open_bench({"array": LINE, "board": board | {"channel": "chamber"}}) as bench:
        bench.calibrate(out=tmp_path / "array.json")
    tables = {"array": LINE, "board": board, "protect": {"directions_deg": [[-50, 0]], "depth_db": 20}}
    check_same_as_align(monkeypatch, tables, tmp_path / "array.json", "board", readings=20)
    assert "order=" not in caplog.text
    assert beamctl.Aligner(tables).ask() == beamctl.Aligner(tables, order="port").ask()
    assert caplog.text.count('order="board"') == 1


def test_the_callers_hardware_is_aligned_and_no_driver_is_opened(tmp_path):
    (tmp_path / "mine.py").write_text("class Board:\n def __init__(self, array): raise SystemExit")
    losses_db = []
    for seed in range(10):
        hardware = Hardware({"array": PANEL}, seed=seed, snr_db=15)
        aligner = beamctl.Aligner({"array": PANEL, "board": {"driver": f"{tmp_path}/mine.py:Board"}}, 24)
        while (words := aligner.ask()) is not None:
            hardware.play(words)
            aligner.tell(np.float32(hardware.board.read_dbm()))
        assert aligner.result["readings"] <= 24 and aligner.ask() is None
        losses_db.append(hardware.loss_db(aligner.words))
    assert np.median(losses_db) < 0.5


@pytest.mark.parametrize("missing", [None, np.nan, -np.inf])
def test_with_every_reading_missing_there_is_no_link_and_no_beam(missing):
    aligner = beamctl.Aligner({"array": LINE}, 40)
    with pytest.raises(beamctl.NoLinkError):
        while aligner.ask() is not None:
            aligner.tell(missing)
    with pytest.raises(beamctl.NoLinkError):
        _ = aligner.words


def test_a_call_out_of_turn_says_so_and_loses_nothing():
    aligner, untroubled = (beamctl.Aligner({"array": LINE}, 16) for _ in range(2))
    with pytest.raises(beamctl.InputError, match=r"out of turn.*Call ask"):
        aligner.tell(-60)
    assert aligner.ask() == untroubled.ask()
    with pytest.raises(beamctl.InputError, match=r"out of turn.*Call tell"):
        aligner.ask()
    for name in ("words", "result"):
        with pytest.raises(beamctl.InputError, match=r"out of turn.*not over"):
            getattr(aligner, name)
    for wrong in ("-60", True, np.inf, 1e6, 1j, [-60]):
        with pytest.raises(beamctl.InputError, match="not a level"):
            aligner.tell(wrong)
    aligner.tell(-60)
    untroubled.tell(-60)
    assert aligner.ask() == untroubled.ask()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"readings": 2}, "readings"),
        ({"method": "best"}, "no method"),
        ({"order": "chip"}, "no order"),
        ({"config": {"board": {"fixed_drve": True}}}, "fixed_drive"),
    ],
)
def test_wrong_arguments_are_refused_at_once(arguments, cause):
    with pytest.raises(beamctl.InputError, match=cause):
        beamctl.Aligner(**arguments)


def test_an_aligner_that_is_dropped_half_way_leaves_no_thread():
    before = set(threading.enumerate())
    aligner = beamctl.Aligner({"array": LINE, "board": {"settle_s": 30}})
    aligner.ask()
    assert aligner.wait_s == 30
    (thread,) = set(threading.enumerate()) - before
    del aligner
    gc.collect()
    thread.join(60)
    assert not thread.is_alive()
