"""Tapers and widened beams, judged by the simulator's own physics."""

import numpy as np
import pytest

from beamctl import InputError, open_bench

LINE = {"columns": 16, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 10}
ATTENUATORS = {"attenuator_bits": 8, "attenuator_step_db": 0.1}
QUIET = {"channel": "chamber", "snr_db": 80, "step_db": 0, "virtual_clock": True}


def stated_and_measured(array, **shape):
    with open_bench({"array": array, "board": QUIET}) as bench:
        return bench.steer(15, **shape), bench.pattern(step_deg=0.5)["beams"][0]["measured"]


@pytest.mark.parametrize(
    ("taper", "down_db", "sidelobe_db"), [(None, None, -13.15), ("Chebyshev", 30, -30), ("taylor", -25, -25)]
)
def test_a_taper_gives_its_sidelobes(taper, down_db, sidelobe_db):
    stated, measured = stated_and_measured(LINE | ATTENUATORS, taper=taper, sidelobes_db=down_db)
    assert measured["sidelobe_db"] == pytest.approx(sidelobe_db, abs=1) and not stated["notes"]
    assert stated["sidelobe_db"] == pytest.approx(measured["sidelobe_db"], abs=0.4)
    assert stated["azimuth_beamwidth_deg"] == pytest.approx(measured["azimuth_beamwidth_deg"], abs=0.1)
    assert stated["elevation_beamwidth_deg"] is None


@pytest.mark.slow
@pytest.mark.parametrize("amplitudes", [{}, ATTENUATORS])
@pytest.mark.parametrize("width_deg", [9, 13, 20, 40])
def test_a_beam_widens_with_or_without_attenuators(amplitudes, width_deg):
    stated, measured = stated_and_measured(LINE | amplitudes, beamwidth_deg=width_deg)
    assert measured["azimuth_beamwidth_deg"] == pytest.approx(width_deg, rel=0.15) and not stated["notes"]


def test_each_axis_has_its_own_width():
    with open_bench({"array": {"columns": 12, "rows": 12}}) as bench:
        stated = bench.steer(0, 10, beamwidth_deg=(30, 15))
    assert (stated["azimuth_beamwidth_deg"], stated["elevation_beamwidth_deg"]) == pytest.approx(
        (30, 15), rel=0.15
    )


def test_what_the_array_cannot_do_is_said():
    with open_bench({"array": LINE | ATTENUATORS | {"phase_bits": 3}}) as bench:
        assert "not 40" in bench.steer(17, sidelobes_db=40)["notes"][0]
        assert "nearest to 2°" in bench.steer(0, beamwidth_deg=2)["notes"][0]
        for wrong in (
            {"taper": "hann"},
            {"sidelobes_db": 3},
            {"beamwidth_deg": 0},
            {"taper": "taylor", "beamwidth_deg": 9},
        ):
            with pytest.raises(InputError):
                bench.steer(0, **wrong)
    with open_bench({"array": LINE}) as bench, pytest.raises(InputError, match="no attenuators"):
        bench.steer(0, taper="taylor")


def test_weights_and_prediction_are_arrays_that_follow_the_contracts_signs():
    with open_bench({"array": LINE | {"rows": 4}}) as bench:
        bench.steer(30)
        weights = bench.weights().reshape(16, 4)
        gains_db = bench.predict(np.arange(-90, 91), np.array([[0], [20]]))
        assert np.isnan(bench.predict(120))
    assert np.angle(weights[1:] / weights[:-1]) == pytest.approx(np.pi / 2, abs=0.03)
    assert gains_db.shape == (2, 181) and gains_db.argmax() == 120
    assert gains_db.max() == pytest.approx(10 * np.log10(64), abs=0.01)
