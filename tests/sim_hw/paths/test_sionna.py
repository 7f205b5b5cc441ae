"""The reader against the real Sionna RT's own channel. trace_with_sionna.py made the files."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from beamctl import ArraySpec, InputError
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.options import SimOptions
from beamctl.sim_hw.two_ends import End, Span

FOLDER = Path(__file__).parents[2] / "fixtures" / "sionna"
TX, RX = ArraySpec(columns=4, rows=2), ArraySpec(columns=2, rows=3)
PER_PATH = ("a", "tau", "theta_t", "phi_t", "theta_r", "phi_r")
# The drive and the receiver's scale cancel, so gains are the paths' own.
ABSOLUTE = {"absolute_levels": True, "drive_dbm": -80}
# A link's number, receiver and transmitter. The third receiver is under the ground.
LINKS = [(0, 0, 0), (1, 1, 0), (3, 0, 1), (4, 1, 1)]


def our_ports(array):
    """The matrix from Sionna's antennas to our ports: its columns are reversed, and its V points down."""
    order = np.arange(array.ports).reshape(2, array.columns, array.rows)[:, ::-1].ravel()
    return np.eye(array.ports)[order] * np.repeat([-1, 1], array.elements)[:, None]


def sionnas(name, receiver, transmitter, above=0):
    channel = np.load(FOLDER / "channel.npz")[name][receiver, :, transmitter, :, above]
    return our_ports(TX) @ channel.T @ our_ports(RX).T


def ours(file, link, scale=1.0, b=None, **a):
    near = End(TX, SimOptions(channel="paths", paths=FOLDER / file, link=link, **ABSOLUTE, **a), 0.0, scale)
    return Span(near, End(RX, SimOptions(end="b", **b or {}), 0.0, scale)).matrix(0.0)


def errors_db(found, wanted):
    """The error's power over the channel's, for each pair of polarizations."""
    error, whole = (np.abs(each.reshape(2, TX.elements, 2, -1)) ** 2 for each in (found - wanted, wanted))
    return 10 * np.log10(error.sum(axis=(1, 3)) / whole.sum(axis=(1, 3)))


def resaved(folder, source="paths.npz", **changes):
    """A copy, where each change is a new value, a function of the old one, or None to leave it out."""
    saved = dict(np.load(FOLDER / source))
    saved |= {key: change(saved[key]) if callable(change) else change for key, change in changes.items()}
    np.savez(folder / "changed.npz", **{key: value for key, value in saved.items() if value is not None})
    return folder / "changed.npz"


@pytest.mark.parametrize("file", ["paths.npz", "cross.npz", "not_synthetic.npz"])
def test_two_turned_arrays_get_sionnas_own_channel_in_every_polarization(file):
    for link, receiver, transmitter in LINKS:
        assert errors_db(ours(file, link), sionnas("synthetic", receiver, transmitter)).max() < -55


def test_the_gains_of_cir_differ_only_by_the_phase_of_the_first_path(caplog, tmp_path):
    for link, receiver, transmitter in LINKS:
        found, wanted = ours(resaved(tmp_path, "cir.npz"), link), sionnas("synthetic", receiver, transmitter)
        assert errors_db(found * np.exp(1j * np.angle(np.vdot(found, wanted))), wanted).max() < -55
    assert "delays count from each link's first path" in caplog.text


def test_the_channel_is_near_to_one_traced_from_each_element():
    for link, receiver, transmitter in LINKS:
        assert errors_db(ours("paths.npz", link), sionnas("each_element", receiver, transmitter)).max() < -50


def test_turning_the_arrays_afterwards_is_as_tracing_them_turned():
    found = ours("paths.npz", 0, orientation_deg=(-30, -12, 70), b={"orientation_deg": (200, 15, -40)})
    assert errors_db(found, sionnas("turned", 0, 0)).max() < -55


def test_the_delays_carry_the_channel_to_another_frequency(caplog, tmp_path):
    higher = {"frequency": 28.2e9}
    near = End(
        TX.model_copy(update=higher), SimOptions(channel="paths", paths=resaved(tmp_path), **ABSOLUTE), 0.0
    )
    found = Span(near, End(RX.model_copy(update=higher), SimOptions(end="b"), 0.0)).matrix(0.0)
    assert errors_db(found, sionnas("synthetic", 0, 0, above=1)).max() < -55
    assert "traced at 28 GHz" in caplog.text
    # Tuning keeps the elements where they are, so it adds a little squint.
    assert errors_db(ours("paths.npz", 0, scale=28.2 / 28), found).max() < -30


def test_one_end_is_heard_by_the_receivers_v_antenna():
    saved = np.load(FOLDER / "paths.npz")
    gains = (saved["a"][0] + 1j * saved["a"][1])[0, 0, 0] * np.exp(
        -2j * np.pi * 28e9 * saved["tau"][0, 0].astype(float)
    )
    rays = SimBoard(TX, channel="paths", paths=FOLDER / "paths.npz", **ABSOLUTE).truth().rays
    direct = np.linalg.norm(gains, axis=0).argmax()
    assert rays.gains[0] == pytest.approx(gains[:, direct] * [1, -1], rel=1e-3)
    assert rays.delays_ns[0] == pytest.approx(np.linalg.norm([42, -5, -4]) / 0.299792458, rel=1e-5)


def test_a_matlab_file_and_gains_made_complex_read_alike(tmp_path):
    savemat(tmp_path / "paths.mat", dict(np.load(FOLDER / "paths.npz")))
    made_complex = resaved(tmp_path, a=lambda a: a[0] + 1j * a[1])
    assert np.array_equal(ours(tmp_path / "paths.mat", 3), ours("paths.npz", 3))
    assert np.array_equal(ours(made_complex, 3, carrier_phase="missing"), ours("paths.npz", 3))


def test_one_polarization_and_an_antennas_gain_are_noted(tmp_path, caplog):
    file = resaved(tmp_path, a=lambda a: 2 * a[:, :, :, :, :1], tx_polarization="V")
    found, whole = ours(file, 0), ours("paths.npz", 0)
    assert found[:8] == pytest.approx(2 * whole[:8]) and not found[8:].any()
    assert "transmitters had one polarization" in caplog.text and "beats free space" in caplog.text


def test_the_weakest_of_very_many_paths_are_dropped_with_a_note(tmp_path, caplog):
    repeated = dict.fromkeys(PER_PATH, lambda x: np.tile(x, 1000))
    rays = SimBoard(TX, channel="paths", paths=resaved(tmp_path, **repeated)).truth().rays
    assert rays.angles_deg.shape == (1000, 2) and np.ptp(rays.angles_deg, axis=0).max() == 0
    assert "keeps its 1000 strongest paths" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tx_orientation": None, "frequency": None}, "frequency = scene.frequency; tx_orientation = "),
        ({"a": lambda a: a[0] + 1j * a[1]}, "does not show whether its gains include the carrier phase"),
        ({"a": lambda a: a[0]}, "as neither paths.a nor"),
        ({"a": lambda a: np.tile(a, (1, 1, 1, 1, 8, 1))}, "16 tx antennas.*num_rows=1"),
        ({"a": lambda a: a * np.nan}, "a has values that are not finite"),
        ({"a": lambda a: a * 0}, "no path on any link"),
        (dict.fromkeys(PER_PATH, lambda x: x[..., :0]), "no path on any link"),
        ({"a": np.array([{}])}, "pickled"),
        ({"rx_polarization": "RHCP"}, "rx_polarization must be"),
        ({"tx_orientation": np.degrees}, "three angles in radians"),
        ({"rx_orientation": lambda turns: turns[0]}, r"shape \(3, 3\)"),
        ({"theta_t": np.degrees}, "theta_t is not in Sionna's range"),
        ({"theta_r": lambda theta: np.pi / 2 - theta}, "theta_r is not in Sionna's range"),
        ({"tau": lambda tau: tau * 1e9}, "too long to be in seconds"),
        ({"tau": lambda tau: tau[0]}, "tau has shape"),
        ({"frequency": 28}, "in hertz"),
        ({"frequency": 3.5e9}, "traced at 3.5 GHz, and the array is for 28 GHz"),
    ],
)
def test_a_wrong_or_ambiguous_file_is_refused_with_its_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        ours(resaved(tmp_path, **changes), 0)


def test_a_link_with_no_path_names_one_that_has():
    with pytest.raises(InputError, match=r"no link 2 with any path.*nearest is 1"):
        ours("paths.npz", 2)


@pytest.mark.parametrize("name", ["paths.pkl", "paths.npz", "paths.npy", "paths.mat"])
def test_a_pickle_is_never_loaded(tmp_path, name):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "loaded",)

    (tmp_path / name).write_bytes(pickle.dumps(Touch()))
    with pytest.raises(InputError, match="pickled"):
        ours(tmp_path / name, 0)
    assert not (tmp_path / "loaded").exists()


def test_a_file_cut_short_is_called_damaged(tmp_path):
    (tmp_path / "cut.npz").write_bytes((FOLDER / "paths.npz").read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        ours(tmp_path / "cut.npz", 0)
