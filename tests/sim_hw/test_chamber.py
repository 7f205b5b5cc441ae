"""The turntable, the probe, and factory beams."""

import numpy as np
import pytest

from beamctl.core.errors import HardwareError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from tests.support import ANALOG, HYBRID


def test_the_table_shows_the_probe_at_its_own_angles():
    board = SimBoard(ANALOG, channel="chamber", probe_deg=30)
    board.turn_to(40, 25)
    assert board.truth().rays.angles_deg[0] == pytest.approx([40, -25])
    assert board.truth().rays.gains[0] == pytest.approx([np.sqrt(0.75), 0.5])
    board.roll_probe(90)
    assert board.truth().rays.gains[0] == pytest.approx([0, 1])
    board.turn_to(120, 0)
    assert board.truth().best_power == 0


def test_a_tilt_on_top_rolls_the_polarization():
    board = SimBoard(ANALOG, channel="chamber", probe_deg=0)
    board.turn_to(90, 30, elevation_on_top=True)
    # The probe is on the tilt's axis, to the left. From there, rising azimuth is backwards, which now dips.
    assert board.truth().rays.angles_deg[0] == pytest.approx([90, 0])
    assert board.truth().rays.gains[0] == pytest.approx([np.sqrt(0.75), -0.5])


@pytest.mark.parametrize("array", [ANALOG, HYBRID, ArraySpec(columns=6, rows=6, wiring="sub-array")])
def test_factory_beams_point_where_they_were_told(array):
    directions_deg = np.array([[-30, 0], [0, 10], [25, -5]])
    board = SimBoard(array, channel="chamber", azimuth_deg=24, elevation_deg=-5)
    board.fix_beams(directions_deg)
    gains_db = board.fixed_beam_gains_db(directions_deg)
    assert gains_db.diagonal() == pytest.approx([10 * np.log10(array.elements / 2)] * 3, abs=0.1)
    board.select(2)
    assert board.fixed_beam_loss_db() == 0 and board.fixed_beam_loss_db(0) > 10
    with pytest.raises(HardwareError, match="3 fixed beams"):
        board.select(3)


def test_scattered_elements_spoil_an_oblique_beam_but_not_boresight():
    angles_deg = np.array([[0.0, 0.0], [50, 20]])
    plain, scattered = (SimBoard(ANALOG, scatter=scatter).fields(angles_deg)[:, 0] for scatter in (0, 0.5))
    straight, oblique = np.abs((plain.conj() * scattered).sum(axis=1)) / ANALOG.elements
    assert straight == pytest.approx(1) and oblique < 0.5
