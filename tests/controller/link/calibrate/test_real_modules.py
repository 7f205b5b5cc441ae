import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from beamctl.controller.bench.runs.gathering import earlier_views, to_add_to
from beamctl.controller.config.file import Config
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.storage.applied_calibration import load_response
from beamctl.controller.storage.calibration_file import one_point
from beamctl.core.errors import InputError
from tests.modules import MODULE, write_module
from tests.support import sim_rig

FIXTURE = Path(__file__).parents[3] / "fixtures" / "calibration-v1.json"
CHAMBER = {"channel": "chamber", "snr_db": 35, "port_phase_error_deg": 360}


def calibrated(azimuth_deg=0, elevation_deg=0, earlier=(), array=MODULE, **board):
    probe = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
    rig = sim_rig(array, **CHAMBER | probe | board)
    return calibrate(rig, CalibrationSettings(**probe), earlier=earlier), rig.board.truth().impairments.ports


def error_deg(found, true):
    ratio = found.response.ports / true
    return np.sqrt(np.mean(np.angle(ratio / ratio.sum(), deg=True) ** 2))


def test_ports_that_are_weak_toward_the_probe_stay_in_use(tmp_path):
    found = [calibrated(true_patterns=write_module(tmp_path / "p.csv", seed))[0] for seed in range(3)]
    assert not any(each.dead_ports or each.doubts for each in found)
    assert all(each.weak_ports and "--add" in each.notes[-1] for each in found)
    assert min(np.abs(each.response.ports).min() for each in found) > 0.5


def test_several_directions_come_nearer_to_the_electronics_than_one(tmp_path):
    module = write_module(tmp_path / "p.csv", 0)
    first, true = found, _ = calibrated(true_patterns=module)
    for direction in ((35, 0), (-35, 0), (0, 35), (0, -35), (0, 0)):
        found, _ = calibrated(*direction, found.views, true_patterns=module)
    assert len(found.views) == 5 and error_deg(found, true) < 0.75 * error_deg(first, true)


def test_known_patterns_are_taken_out(tmp_path):
    array = type(MODULE)(**MODULE.model_dump() | {"patterns": write_module(tmp_path / "p.csv", 1)})
    found, true = calibrated(20, 10, array=array)
    assert error_deg(found, true) < 5 and not found.dead_ports and not found.notes


@pytest.mark.parametrize(
    ("board", "warning"),
    [
        ({"seed": 4, "port_map": list(range(1, 31))}, None),
        ({"driver": "serial"}, "on the simulator"),
        ({"port_map": list(range(30))[::-1]}, "with another port_map"),
        ({"phase_sign": -1}, "with phase_sign = 1"),
    ],
)
def test_a_calibration_of_another_board_is_warned_of(tmp_path, caplog, board, warning):
    one_point(calibrated()[0], Config(array=MODULE)).save(path := tmp_path / "cal.json")
    other = Config(array=MODULE, board=board)
    assert load_response(other, path) is not None
    assert f"was made {warning}" in caplog.text if warning else not caplog.text
    if warning:
        with pytest.raises(InputError, match="nothing can be added"):
            to_add_to(path, other)


def test_a_file_of_the_first_release_can_be_added_to(tmp_path):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    config = Config(array=json.loads(path.read_text())["array"])
    (view,) = earlier_views(to_add_to(path, config), config, config.point)
    assert np.flatnonzero(view.gains == 0).tolist() == [11] and 0 < view.std[0] < 0.3
