import numpy as np
import pytest

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.channel import draw_rays, rotation
from beamctl.sim_hw.options import ChannelOptions
from tests.support import ANALOG, sim_rig

ONE = ArraySpec(columns=1, rows=1, polarizations=1, rf_chains=1)


def levels_dbm(count, **options):
    """Readings of one element that gets half of a chamber's power."""
    rig = sim_rig(ONE, channel="chamber", **options)
    words = rig.device.match(np.ones(1, complex))
    return [rig.measure(words).level_dbm for _ in range(count)]


def test_the_channel_has_the_papers_statistics():
    rng = np.random.default_rng(0)
    draws = [draw_rays(ChannelOptions(phi_jitter_deg=0), rng) for _ in range(1500)]
    powers = np.mean([np.abs(rays.gains @ rotation(45)) ** 2 for rays in draws], axis=0)
    assert powers.sum() == pytest.approx(1, abs=0.005)
    assert 10 * np.log10(powers[0].sum() / powers[1:].sum()) == pytest.approx(13.2, abs=0.15)
    assert powers[:, 1] / powers[:, 0] == pytest.approx([0.3] * 4, rel=0.1)
    angles_deg = np.concatenate([rays.angles_deg for rays in draws])
    assert angles_deg.std(axis=0) == pytest.approx(np.array([90, 45]) / np.sqrt(3), rel=0.03)


def test_a_seed_fixes_the_channel_and_errors_do_not_change_it():
    plain, rough = sim_rig(seed=1).board.truth(), sim_rig(seed=1, dead_ports=3).board.truth()
    assert plain.gains[3] == pytest.approx(-0.337962323 - 0.046974041j)
    assert np.array_equal(plain.rays.gains, rough.rays.gains)


def test_a_path_list_follows_the_contracts_signs(tmp_path):
    path = tmp_path / "paths.csv"
    path.write_text(
        "link,azimuth_deg,el_deg,v_re,v_im,h_re,h_im\n0,0,0,1,0,0,0\n1,30,0,3,0,0,4\n1,170,0,9,0,0,0\n"
    )
    array = ArraySpec(columns=2, rows=1)
    v, h = SimBoard(array, channel="paths", paths=path, link=1).truth().gains.reshape(2, 2)
    # The path leaves to the left, so the left element is a quarter wave nearer. The backward one is mute.
    assert v == pytest.approx(0.6 * np.exp([0.25j * np.pi, -0.25j * np.pi]))
    assert h == pytest.approx(v * 4j / 3)
    with pytest.raises(InputError, match="no link 2"):
        SimBoard(array, channel="paths", paths=path, link=2)


def test_the_element_pattern_weakens_an_oblique_path():
    power = [
        sim_rig(channel="chamber", azimuth_deg=60, element_exponent=n).board.truth().best_power
        for n in (0, 2)
    ]
    assert power[1] / power[0] == pytest.approx(0.25)


def test_port_errors_have_the_size_asked_for():
    ports = (
        sim_rig(port_gain_error_db=2, port_phase_error_deg=20, dead_ports=5).board.truth().impairments.ports
    )
    live = ports[ports != 0]
    assert len(live) == 251
    assert np.std(20 * np.log10(np.abs(live))) == pytest.approx(2, rel=0.15)
    assert np.std(np.degrees(np.angle(live))) == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize("error", ["chain_phase_error_deg", "state_phase_error_deg"])
def test_chain_and_state_errors_spoil_a_beam(error):
    rig = sim_rig(ArraySpec(wiring="sub-array"), **{error: 90})
    truth = rig.board.truth()
    assert truth.loss_db(rig.device.match(truth.gains.conj())) > 2


def test_the_level_is_the_signal_and_the_noise():
    assert np.mean(10 ** (np.array(levels_dbm(2000, snr_db=3.01, step_db=0)) / 10)) == pytest.approx(
        2e-9, rel=0.06
    )
    assert np.std(levels_dbm(500, snr_db=80, step_db=0, jitter_db=0.7)) == pytest.approx(0.7, rel=0.1)


@pytest.mark.parametrize(
    ("options", "level_dbm"),
    [
        ({"step_db": 4}, -32),
        ({"floor_dbm": -20}, -20),
        ({"saturation_dbm": -50}, -50),
        ({"sensitivity_dbm": -30}, None),
    ],
)
def test_rssi_is_stepped_and_limited(options, level_dbm):
    assert levels_dbm(3, snr_db=60, **options) == [level_dbm] * 3


def test_coherent_pilots_carry_the_phase():
    rig = sim_rig(coherent=True, snr_db=90)
    words = rig.device.match(np.ones(rig.array.ports, complex))
    assert rig.measure(words).iq == pytest.approx(rig.board.truth().response(words), abs=1e-3)


def test_an_overdriven_beam_is_refused():
    rig = sim_rig(ANALOG)
    words = rig.device.match(np.ones(ANALOG.ports, complex))
    with pytest.raises(HardwareError, match="power limit"):
        rig.apply(Words(words.phase, words.attenuation, words.enabled, 1.1 * words.digital))
