"""The codes, the band, temperature, the two modes and a near probe, each against its physics."""

from dataclasses import replace

import numpy as np
import pytest

from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock

PANEL = ArraySpec(columns=16, rows=8, polarizations=1, rf_chains=1, phase_bits=6, attenuator_bits=6)
WAVELENGTH_M = 299_792_458 / 28e9
CUT_DEG = np.column_stack([np.arange(-60, 60, 0.02), np.zeros(6000)])


def chamber(array=PANEL, clock=None, **options):
    quiet = {"channel": "chamber", "probe_deg": 0, "snr_db": 90, "step_db": 0}
    return SimBoard(array, clock or ManualClock(), **quiet | options)


def beam(phase=0, attenuation=0, array=PANEL):
    codes = (np.zeros(array.wired.shape, int) + each for each in (phase, attenuation))
    return Words(*codes, array.wired, fixed_digital(array))


def level_dbm(board, words):
    board.apply(words)
    return board.read_dbm()


def db(gains):
    return 20 * np.log10(np.abs(gains))


def test_a_line_at_the_textbook_far_field_distance_loses_the_textbook_gain():
    line = ArraySpec(columns=64, rows=1, polarizations=1, rf_chains=1)
    far_dbm, limit_m = level_dbm(chamber(line), beam(array=line)), 2 * 32**2 * WAVELENGTH_M
    # The Fresnel integrals give 0.06 dB for an edge lag of π/8, and 0.97 dB for π/2.
    for distance_m, loss_db in ((limit_m, 0.06), (limit_m / 4, 0.97), (1e5, 0.0)):
        near_dbm = level_dbm(chamber(line, distance_m=distance_m), beam(array=line))
        assert far_dbm - near_dbm == pytest.approx(loss_db, abs=0.02)


def test_the_turntable_brings_one_edge_nearer_to_the_probe():
    board = chamber(distance_m=0.3)
    board.turn_to(60, 0)
    left_m = (7.5 - np.arange(128) // 8) * WAVELENGTH_M / 2
    up_m = (3.5 - np.arange(128) % 8) * WAVELENGTH_M / 2
    ranges_m = np.sqrt((0.3 * np.sin(np.pi / 3) - left_m) ** 2 + up_m**2 + 0.15**2)
    expected = 0.3 / ranges_m * np.exp(-2j * np.pi * (ranges_m - 0.3) / WAVELENGTH_M)
    assert board.truth().gains == pytest.approx(expected)


def test_a_narrow_probe_hears_the_corners_less():
    corner_deg = np.degrees(np.arctan(np.hypot(7.5, 3.5) * WAVELENGTH_M / 2 / 0.3))
    wide, narrow = (chamber(distance_m=0.3, probe_beamwidth_deg=width) for width in (None, 2 * corner_deg))
    assert db(narrow.truth().gains[0] / wide.truth().gains[0]) == pytest.approx(-3.01, abs=0.01)


@pytest.mark.parametrize("level", [{"drive_dbm": 20, "noise_dbm": -150}, {}])
@pytest.mark.parametrize("frequency_hz", [28e9, 24e9])
def test_the_meter_and_the_true_eirp_agree_by_friis(level, frequency_hz):
    board = chamber(distance_m=50, probe_gain_dbi=15, cable_loss_db=4, port_gain_error_db=1, **level)
    board.tune(frequency_hz)
    path_db = 32.45 + 20 * np.log10(50 * frequency_hz / 1e9)
    assert level_dbm(board, beam()) == pytest.approx(board.eirp_dbm(beam(), (0, 0)) - path_db + 11, abs=0.02)


def test_eirp_is_the_drive_and_the_gain_of_the_array():
    assert SimBoard(PANEL, drive_dbm=20).eirp_dbm(beam(), [[0, 0]]) == pytest.approx([41.07], abs=0.01)
    with pytest.raises(InputError, match="drive_dbm"):
        SimBoard(PANEL).eirp_dbm(beam(), (0, 0))


def test_a_beam_squints_when_the_board_is_tuned():
    board, words = chamber(drive_dbm=0), beam(16 * (np.arange(128) // 8) % 64)
    for frequency_hz in (28e9, 30e9):
        board.tune(frequency_hz)
        peak_deg = CUT_DEG[board.eirp_dbm(words, CUT_DEG).argmax(), 0]
        assert peak_deg == pytest.approx(np.degrees(np.arcsin(0.5 * 28e9 / frequency_hz)), abs=0.02)


def test_ports_have_delays_and_ripple():
    def across(frequencies_hz, **options):
        board = chamber(**options)
        return np.array([board.tune(each) or board.truth().gains for each in frequencies_hz])

    centre, above, further = across([28e9, 28.1e9, 28.2e9], port_delay_ps=50)
    assert np.angle(above / centre).std() == pytest.approx(2 * np.pi * 1e8 * 50e-12, rel=0.2)
    assert further / above == pytest.approx(above / centre)
    assert len(np.unique(across([29e9], chip_delay_ps=50).round(9))) == 16
    rippled = db(across(np.linspace(27e9, 29e9, 200), ripple_db=1.5, ripple_ns=1))
    assert np.ptp(rippled, axis=0) == pytest.approx(1.5, abs=0.01)
    assert db(across([29e9], slope_db_per_ghz=-2)) == pytest.approx(-2)


def test_attenuators_miss_their_step_and_turn_the_phase():
    truth = chamber(attenuator_scale=0.9, attenuator_deg_per_db=2).truth()
    change = truth.response(beam(attenuation=20)) / truth.response(beam())
    assert (db(change), np.angle(change, deg=True)) == pytest.approx((-9, 20))
    table = chamber(attenuator_bit_db=0.2, attenuator_bit_deg=2).truth().impairments.attenuators
    assert table[5] == pytest.approx(table[4] * table[1]) and table[2] != pytest.approx(table[1] ** 2)
    feeds = chamber(attenuator_spread=0.05).truth().impairments.feed(PANEL, beam(attenuation=32))
    assert db(feeds).std() == pytest.approx(0.05 * 16, rel=0.2)


def test_a_vector_modulator_moves_the_gain_with_the_phase():
    def states(**options):
        return chamber(**options).truth().impairments.states

    unequal, skewed = states(iq_gain_db=1), states(iq_skew_deg=5)
    assert db(unequal[16] / unequal[0]) == pytest.approx(1)
    assert np.angle(skewed[16] / skewed[0], deg=True) == pytest.approx(95)
    assert db(states(feedthrough_db=-30).mean()) == pytest.approx(-30)


@pytest.mark.parametrize("band", [{}, {"bandwidth": 1e8}])
def test_leakage_follows_the_drive_and_not_the_codes(band):
    board, null = chamber(leakage_db=-20, **band), beam(32 * (np.arange(128) % 2))
    assert level_dbm(board, null) == pytest.approx(-20, abs=0.05)
    assert level_dbm(board, replace(null, digital=null.digital / 2)) == pytest.approx(-26.02, abs=0.05)


def test_leakage_keeps_its_share_of_an_absolute_level():
    truth = chamber(leakage_db=-20, distance_m=100, drive_dbm=10).truth()
    assert db(truth.leaks / np.linalg.norm(truth.gains)) == pytest.approx([-20], abs=0.01)


def test_the_source_settles():
    board = chamber(clock=(clock := ManualClock()), source_drift_db=1, source_drift_s=100)
    settled_dbm = level_dbm(chamber(), beam())
    assert level_dbm(board, beam()) - settled_dbm == pytest.approx(1, abs=0.01)
    clock.sleep(100)
    assert board.read_dbm() - settled_dbm == pytest.approx(1 / np.e, abs=0.01)


def test_each_chip_follows_the_temperature_whatever_moves_it():
    chips = {"heat_db_per_c": -0.04, "chip_deg_per_c": 0.5, "chip_ports": 2}
    oven, moved = chamber(temperature_c=65, **chips), chamber(**chips)
    hot = oven.truth().gains
    assert db(hot) == pytest.approx(-1.6) and hot[::2] == pytest.approx(hot[1::2])
    assert np.angle(hot, deg=True).std() == pytest.approx(20, rel=0.25)
    moved.heat_to(65)
    clock = ManualClock()
    day = chamber(clock=clock, warm_up_c=30, temperature_swing_c=10, **chips)
    assert day.temperature_c() == 25
    clock.sleep(6 * 3600)
    for board in (moved, day):
        assert board.temperature_c() == pytest.approx(65) and board.truth().gains == pytest.approx(hot)


def test_a_thermometer_gives_degrees_or_a_code_or_nothing():
    boards = [chamber(temperature_c=50, thermometer=kind) for kind in ("celsius", "code", "none")]
    assert [(b.temperature_c(), b.temperature_code()) for b in boards] == [
        (50, None),
        (None, 165),
        (None, None),
    ]


def test_transmit_and_receive_have_their_own_errors_and_the_same_dead_ports():
    errors = {"port_phase_error_deg": 360, "dead_ports": 3}
    board = chamber(**errors)
    sending, hearing = board.truth().gains, chamber(mode="rx", **errors).truth().gains
    assert abs(np.vdot(sending, hearing)) < 0.3 * 125 and np.array_equal(sending == 0, hearing == 0)
    board.switch_to("rx")
    assert np.array_equal(board.truth().gains, hearing)


def test_a_bad_chip_is_weak_or_dead():
    assert np.flatnonzero(chamber(bad_chip=2).truth().gains == 0).tolist() == list(range(16, 24))
    weak = db(chamber(bad_chip=1, bad_chip_loss_db=6, chip_ports=4).truth().gains)
    assert weak[:9] == pytest.approx([0] * 4 + [-6] * 4 + [0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bad_chip": 16}, "use 0 to 15"),
        ({"distance_m": 0.03}, "among the elements"),
        ({"distance_m": 1, "channel": "rician"}, "chamber"),
    ],
)
def test_impossible_benches_are_refused(options, message):
    with pytest.raises((InputError, ValueError), match=message):
        chamber(**options)
