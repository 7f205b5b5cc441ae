"""A wide band, random wind, creep, fades and ageing."""

import numpy as np
import pytest
from scipy.signal import welch

from beamctl.controller.design.device import Device
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw import weather
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.channel import element_phases
from beamctl.sim_hw.clocks import ManualClock
from beamctl.sim_hw.options import SimOptions
from tests.support import ANALOG, HYBRID


def path_list(folder, *rows):
    path = folder / "paths.csv"
    path.write_text("\n".join(["az_deg,el_deg,delay_ns,v_re,v_im,h_re,h_im", *rows]))
    return {"channel": "paths", "paths": path}


@pytest.mark.parametrize(("bandwidth", "array"), [(4e8, HYBRID), (4e9, ArraySpec(columns=64, rows=2))])
def test_wideband_power_is_the_mean_over_the_band(bandwidth, array):
    truth = SimBoard(array, bandwidth=bandwidth, k_factor_db=0, delay_spread_ns=2e9 / bandwidth).truth()
    words = Device(array).match(truth.gains.conj())
    feed, powers = truth.impairments.feed(array, words).reshape(2, -1), []
    for offset in np.linspace(-0.5, 0.5, 801)[1::2] * bandwidth:
        stretched = array.model_copy(update={"spacing": (0.5 * (1 + offset / array.frequency),) * 2})
        paths = (truth.rays.gains * (element_phases(stretched, truth.rays.angles_deg) @ feed.T)).sum(axis=1)
        powers.append(abs(paths @ np.exp(-2j * np.pi * offset * 1e-9 * truth.rays.delays_ns)) ** 2)
    assert truth.power(words) == pytest.approx(np.mean(powers), rel=0.003)
    assert truth.power(words) < 0.9 * abs(truth.response(words)) ** 2


def test_paths_that_cancel_on_a_tone_add_in_power_over_a_band(tmp_path):
    paths = path_list(tmp_path, "0,0,100,1,0,0,0", "0,0,200,-1,0,0,0")
    assert SimBoard(ANALOG, **paths).truth().best_power == pytest.approx(0)
    assert SimBoard(ANALOG, **paths, bandwidth="400 MHz").truth().best_power == pytest.approx(32, rel=0.01)


@pytest.mark.parametrize("array", [HYBRID, ANALOG])
def test_no_beam_beats_the_best_wideband_one(array):
    for seed in range(10):
        truth = SimBoard(array, seed=seed, bandwidth=4e8, k_factor_db=3).truth()
        assert 0 <= truth.loss_db(Device(array).match(truth.best_weights)) < 0.1
        assert truth.loss_db(Device(array).match(truth.gains.conj())) > 0


def test_random_wind_has_its_size_and_its_resonances():
    options = SimOptions(wind_deg=2, wind_hz=1, flutter_deg=1.5, flutter_hz=4)
    turns = np.array([weather.turn_deg(options, time_s) for time_s in np.arange(0, 600, 0.05)])
    assert turns.std(axis=0) == pytest.approx([2.5, 2.5], rel=0.08)
    assert abs(np.corrcoef(turns.T)[0, 1]) < 0.15
    hertz, density = welch(turns[:, 0], 20, nperseg=200)
    assert hertz[density.argmax()] == pytest.approx(1, abs=0.11)
    assert hertz[30 + density[30:].argmax()] == pytest.approx(4, abs=0.3)


def test_random_wind_is_smooth_and_its_own_at_each_end():
    options = SimOptions(wind_deg=2)
    assert weather.turn_deg(options, 128 - 1e-9) == pytest.approx(weather.turn_deg(options, 128), abs=1e-6)
    assert weather.turn_deg(options, 5) != pytest.approx(weather.turn_deg(SimOptions(wind_deg=2, end="b"), 5))


def test_leaning_forwards_shortens_the_path_ahead(tmp_path):
    paths = path_list(tmp_path, "0,0,0,1,0,0,0")
    board = SimBoard(ANALOG, **paths, wind_deg=1, lever_m=2)
    rays = board.truth(7).rays
    wavelengths = 2 * np.radians(rays.angles_deg[0, 1]) / 0.0107069
    assert rays.gains[0, 0] == pytest.approx(np.exp(2j * np.pi * wavelengths), abs=1e-3)
    assert board.mean_truth(7).rays.angles_deg.tolist() == [[0, 0]]


def test_creep_turns_the_mast_steadily():
    board = SimBoard(ANALOG, channel="chamber", creep_deg_per_h=(4, -2))
    assert board.truth(1800).rays.angles_deg[0] == pytest.approx([2, -1])


def test_a_fade_follows_its_table(tmp_path):
    fade = tmp_path / "fade.csv"
    fade.write_text("time_s,loss_db\n0,0\n60,40\n120,10\n")
    board = SimBoard(ANALOG, fade=fade)
    powers = np.array([board.truth(time_s).best_power for time_s in (0, 30, 60, 999)])
    assert -10 * np.log10(powers / powers[0]) == pytest.approx([0, 20, 40, 10])
    fade.write_text("time_s,loss_db\n0,0\n60,40\n30,10\n")
    with pytest.raises(InputError, match="line 4: time_s does not rise"):
        SimBoard(ANALOG, fade=fade)


def test_chips_warm_apart_and_a_port_dies():
    death = {"kind": "dead-port", "at_s": 9000, "port": 9}
    board = SimBoard(HYBRID, drift_deg=20, drift_s=100, chip_ports=4, events=[death])
    cold, warming, warm = (np.angle(board.truth(t).impairments.ports, deg=True) for t in (0, 100, 5000))
    assert not cold.any() and warming == pytest.approx(warm * (1 - np.exp(-1)))
    assert warm.std() == pytest.approx(20, rel=0.25) and not np.ptp(warm.reshape(-1, 4), axis=1).any()
    assert np.flatnonzero(board.truth(9001).gains == 0).tolist() == [9]
    with pytest.raises(InputError, match="port 256"):
        SimBoard(HYBRID, events=[death | {"port": 256}])


def test_only_a_virtual_board_has_a_clock_and_it_outlasts_reopening():
    assert not hasattr(SimBoard(ANALOG), "clock") and not hasattr(SimBoard(ANALOG, ManualClock()), "clock")
    board = SimBoard(ANALOG, virtual_clock=True)
    board.clock.sleep(86_400)
    board.read_dbm()
    assert SimBoard(ANALOG, virtual_clock=True).clock.now() == pytest.approx(86_400.001, abs=1e-6)
    assert SimBoard(ANALOG, virtual_clock=True, seed=1).clock.now() == 0
