"""The parts of a bench from which a user builds an algorithm."""

import numpy as np
import pytest

import beamctl
from tests.controller.ask_tell.hardware import LINE, PANEL, fixed_beams

QUIET = {"snr_db": 80, "step_db": 0, "noise_dbm": -120}


def test_a_response_follows_the_documented_signs():
    with beamctl.open_bench({"array": PANEL}) as bench:
        azimuth, elevation = np.radians([25, -10])
        column, row = np.divmod(np.arange(16), 4)
        field = np.exp(-1j * np.pi * (column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation)))
        v, h = (bench.response(25, -10, polarization) for polarization in (None, "H"))
        assert v[:16] / v[0] == pytest.approx(field) and h[16:] == pytest.approx(v[:16])
        assert np.abs([v[16:], h[:16]]).max() < 1e-9
        words = bench.quantize(v.conj())
        azimuths_deg, elevations_deg = np.array([20, 25, 40]), np.array([[-10], [-5]])
        gains_db = 20 * np.log10(np.abs(bench.response(azimuths_deg, elevations_deg) @ bench.weights(words)))
        assert gains_db == pytest.approx(bench.predict(azimuths_deg, elevations_deg, words=words), abs=0.1)
        assert gains_db[0, 1] == pytest.approx(10 * np.log10(16), abs=0.1) and bench.words is None


@pytest.mark.parametrize("calibrated", [False, True])
def test_the_true_channel_explains_the_readings_and_gives_the_best_beam(calibrated):
    board = {"channel": "chamber", "coherent": True, "port_phase_error_deg": 360, "port_gain_error_db": 0.5}
    board |= QUIET | {"port_map": [2, 0, 1, 3, 7, 5, 6, 4]}
    with beamctl.open_bench({"array": LINE, "board": board}) as bench:
        if calibrated:
            bench.calibrate()
        truth, rng = bench.truth, np.random.default_rng(0)
        for _ in range(3):
            bench.apply(bench.quantize(np.exp(2j * np.pi * rng.random(8))))
            sent = np.vdot(truth.channel, bench.weights()) * 10 ** (-40 / 20)
            assert bench.read_iq() == pytest.approx(sent, rel=0.02)
        assert truth.loss_db(bench.quantize(1e-200 * truth.channel)) < 0.1 < 1 < truth.loss_db()


def test_quantized_weights_obey_a_protected_direction():
    tables = {"array": PANEL, "protect": {"directions_deg": [[45, 0]], "depth_db": 35}}
    with beamctl.open_bench(tables) as bench:
        assert bench.predict(45, words=bench.quantize(bench.response(0).conj())) < 10 * np.log10(16) - 35


def test_a_fixed_beam_is_judged_by_its_number(tmp_path):
    board = {"azimuth_deg": 30, "elevation_deg": 0, "channel": "chamber"}
    with beamctl.open_bench(fixed_beams(tmp_path) | {"board": board}) as bench:
        assert bench.truth.loss_db(30) < 0.5 < 6 < bench.truth.loss_db(0)
        with pytest.raises(beamctl.InputError, match="no beam 1"):
            bench.truth.loss_db(1)
        with pytest.raises(beamctl.InputError, match="fixed beams"):
            bench.quantize(np.ones(13))


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda bench: bench.quantize(np.ones((2, 4))), r"shape \(8,\)"),
        (lambda bench: bench.quantize(np.zeros(8)), "other than zero"),
        (lambda bench: bench.quantize(np.full(8, np.nan)), "finite"),
        (lambda bench: bench.quantize("beam"), "complex numbers"),
        (lambda bench: bench.response(120), "from -90 to 90"),
        (lambda bench: bench.response(0, 0, "H"), "one polarization"),
        (lambda bench: bench.apply(np.ones(8)), "quantize"),
        (lambda bench: bench.truth.loss_db(np.ones(8)), "quantize"),
        (lambda bench: bench.read_iq(), "board.coherent"),
    ],
)
def test_misuse_is_named(misuse, cause):
    with beamctl.open_bench({"array": LINE}) as bench, pytest.raises(beamctl.InputError, match=cause):
        misuse(bench)


def test_real_hardware_has_no_truth(tmp_path):
    methods = "".join(f" def {name}(self, *_): pass\n" for name in ("__init__", "apply", "read_dbm", "close"))
    (tmp_path / "mine.py").write_text(f"class Board:\n{methods}")
    with (
        beamctl.open_bench({"board": {"driver": f"{tmp_path}/mine.py:Board"}}) as bench,
        pytest.raises(beamctl.InputError, match="Only the simulator"),
    ):
        _ = bench.truth
