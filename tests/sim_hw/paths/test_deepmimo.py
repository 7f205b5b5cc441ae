"""Scenarios written here in DeepMIMO 4's layout, with paths whose channel is known by hand."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from beamctl import ArraySpec, InputError
from beamctl.sim_hw.board import SimBoard

NAN = np.nan
# The first receiver hears nothing. The second has a weak path, then a strong one 30° left of +y and 10° down.
QUANTITIES = {
    "power": [[NAN, NAN, NAN], [-100, -80, NAN]],
    "phase": [[NAN, NAN, NAN], [0, 90, NAN]],
    "delay": [[NAN, NAN, NAN], [20 / 28e9, 10.25 / 28e9, NAN]],
    "aod_az": [[NAN, NAN, NAN], [90, 120, NAN]],
    "aod_el": [[NAN, NAN, NAN], [90, 100, NAN]],
    "aoa_az": [[NAN, NAN, NAN], [-90, -60, NAN]],
    "aoa_el": [[NAN, NAN, NAN], [90, 80, NAN]],
}


def scenario(folder, tracer="Sionna Ray Tracing", suffix=".npz", pair="t000_tx000_r001", **changes):
    for key, values in (QUANTITIES | changes).items():
        file, array = folder / f"{key}_{pair}{suffix}", np.array(values, np.float32)
        if suffix == ".mat":
            savemat(file, {key: array})
        elif suffix == ".npz":
            np.savez_compressed(file, **{key: array})
        else:
            np.save(file, array)
    if tracer:
        (folder / "params.json").write_text(
            json.dumps({"rt_params": {"raytracer_name": tracer, "frequency": 28e9}})
        )
    return folder


def rays(paths, link=1, **keys):
    keys |= {"absolute_levels": True, "drive_dbm": -80}
    return (
        SimBoard(ArraySpec(columns=2, rows=2), channel="paths", paths=paths, link=link, **keys).truth().rays
    )


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".npy", ".npz.npy"])
def test_angles_come_from_the_zenith_and_the_scene_into_the_arrays_frame(tmp_path, suffix):
    found = rays(scenario(tmp_path, suffix=suffix), orientation_deg=(90, 0, 0))
    assert found.angles_deg == pytest.approx(np.array([[30, -10], [0, 0]]), abs=1e-9)
    # A quarter of a period's delay takes back the phase of 90°.
    assert found.gains == pytest.approx(np.array([[1e-4, 0], [1e-5, 0]]), abs=1e-9)


def test_without_an_orientation_the_array_faces_the_strongest_path_and_says_so(tmp_path, caplog):
    assert rays(scenario(tmp_path)).angles_deg[0] == pytest.approx([0, 0], abs=1e-9)
    assert "faces the strongest path" in caplog.text and "H ports carry nothing" in caplog.text


def test_the_carrier_phase_follows_the_ray_tracer_or_the_key_and_is_never_guessed(tmp_path, caplog):
    with pytest.raises(InputError, match=r"board\.carrier_phase"):
        rays(scenario(tmp_path, tracer=None))
    assert rays(tmp_path, carrier_phase="missing").gains[0, 0] == pytest.approx(1e-4, rel=1e-4)
    assert rays(scenario(tmp_path, "Remcom Wireless Insite")).gains[0, 0] == pytest.approx(1e-4j)
    assert "taken to include the carrier's" in caplog.text
    assert rays(scenario(tmp_path), carrier_phase="included").gains[0, 0] == pytest.approx(1e-4j)


def test_one_of_several_transmitters_is_chosen_by_any_of_its_files(tmp_path):
    scenario(scenario(tmp_path), pair="t000_tx001_r001", power=[[NAN] * 3, [-60, NAN, NAN]])
    with pytest.raises(InputError, match=r"several.*power_t000_tx001_r001\.npz"):
        rays(tmp_path)
    assert abs(rays(tmp_path / "delay_t000_tx001_r001.npz").gains[:, 0]) == pytest.approx([1e-3])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"aod_el": [[NAN] * 3, [0, -10, NAN]]}, "from the zenith"),
        ({"phase": [[NAN] * 3, [0, NAN, NAN]]}, "a power but no phase"),
        ({"delay": [[0, 0, 0]]}, "the same"),
        ({"power": [[NAN] * 3] * 2}, "no path on any link"),
    ],
)
def test_a_wrong_scenario_is_refused_with_its_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        rays(scenario(tmp_path, **changes))


def test_what_is_missing_is_named(tmp_path):
    with pytest.raises(InputError, match="no file like power_"):
        rays(tmp_path)
    with pytest.raises(InputError, match="no link 0 with any path"):
        rays(scenario(tmp_path), link=0)
    (tmp_path / "params.json").write_text("{}")
    with pytest.raises(InputError, match=r"rt_params\.frequency"):
        rays(tmp_path)
    (tmp_path / "aoa_el_t000_tx000_r001.npz").unlink()
    with pytest.raises(InputError, match=r"aoa_el_t000_tx000_r001\.npz is missing"):
        rays(tmp_path)
