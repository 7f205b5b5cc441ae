"""Each format is written here from its published layout. Only NEC's comes from the solver itself."""

import csv
import json
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest

from beamctl.controller.design.device import Device
from beamctl.controller.link.steer import design_steering
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from tests.antennas import Dipoles, grid_places, mismatch_db

TRUTH = Dipoles(grid_places(3, 2), coupling=0.2)
WAVELENGTH_M = 299_792_458 / 28e9
THETA, PHI = np.arange(0, 181, 10.0), np.arange(0, 361, 10.0)
# Left, up and forward of the model's x, y and z.
FACING_Z, FACING_X = np.eye(3), np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])


def solved(theta=THETA, phi=PHI, ghz=28.0, axes=FACING_Z, own_origins=False):
    """Rows of θ, φ, then real and imaginary E_θ and E_φ, shape (ports, thetas, phis, 6)."""
    t, p = np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij")
    toward = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], -1) @ axes
    theta_hat = np.stack([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)], -1) @ axes
    fields = TRUTH.vectors(toward, ghz / 28) @ np.stack([theta_hat, np.cross(toward, theta_hat)], -1)
    if own_origins:
        fields *= np.exp(-2j * np.pi * ghz / 28 * toward[..., :2] @ np.tile(TRUTH.places, (2, 1)).T)[
            ..., None
        ]
    fields = np.ascontiguousarray(np.moveaxis(fields, 2, 0))
    return np.concatenate(
        [np.broadcast_to(np.degrees(np.stack([t, p], -1)), fields.shape), fields.view(float)], -1
    )


def text(rows, separator=" "):
    return "".join(
        separator.join(f"{x:.6g}" for x in row) + "\n" for row in rows.reshape(-1, rows.shape[-1]).tolist()
    )


def ffd(folder, theta=THETA, phi=PHI, bands=(28.0,), sign=1, **model):
    head = (
        "".join(f"{axis[0]:g} {axis[-1]:g} {len(axis)}\n" for axis in (theta, phi))
        + f"Frequencies {len(bands)}\n"
    )
    for port, blocks in enumerate(zip(*(solved(theta, phi, ghz, **model) for ghz in bands), strict=True), 1):
        parts = (
            f"Frequency {ghz}e9\n" + text(rows[..., 2:] * [1, sign, 1, sign])
            for ghz, rows in zip(bands, blocks, strict=True)
        )
        (folder / f"port{port}.ffd").write_text(head + "".join(parts))
    return folder / "port*.ffd"


def hfss_csv(folder):
    head = '"Freq [GHz]","Phi [deg]","Theta [deg]","re(rETheta) [mV]","im(rETheta) [mV]",'
    head += '"re(rEPhi) [V]","im(rEPhi) [V]"\n'
    for port, rows in enumerate(solved(np.arange(-90, 91, 10.0), np.arange(0, 181, 10.0))):
        rows = np.insert(rows[..., [1, 0, 2, 3, 4, 5]] * [1, 1, 1e3, 1e3, 1, 1], 0, 28, axis=-1)
        (folder / f"{port}.csv").write_text(head + text(rows, ","))
    return folder


def ffs(folder):
    for port, rows in enumerate(solved(own_origins=True)):
        x, y = TRUTH.places[port % 6] * WAVELENGTH_M
        (folder / f"source [{port + 1}].ffs").write_text(
            f"// CST\n// Version:\n3.0\n// Data Type\nFarfield\n// Count\n1\n"
            f"// Position\n{x} {y} 0 // metres\n"
            f"// z\n0 0 1\n// x\n1 0 0\n// Powers\n-1\n-1\n-1\n2.8e10\n\n"
            f"// Samples\n{len(PHI)} {len(THETA)}\n// Rows\n"
            + text(rows.swapaxes(0, 1)[..., [1, 0, 2, 3, 4, 5]])
        )
    return folder / "source [*].ffs"


def cst_ascii(folder, total="Grlz", unit="dBi", level=lambda x: 20 * np.log10(x + 1e-9)):
    head = (
        f"Theta [deg.]  Phi   [deg.]  Abs({total})[{unit}  ]  Abs(Theta)[{unit}  ]  Phase(Theta)[deg.]  "
        f"Abs(Phi  )[{unit}  ]  Phase(Phi  )[deg.]  Ax.Ratio[dB ]\n{'-' * 90}\n"
    )
    for port, rows in enumerate(solved(np.arange(-180, 180, 10.0), np.arange(-90, 90, 10.0))):
        e_theta, e_phi = np.moveaxis(rows[..., 2::2] + 1j * rows[..., 3::2], -1, 0)
        parts = [part for e in (e_theta, e_phi) for part in (level(abs(e)), np.angle(e, deg=True) % 360)]
        columns = [rows[..., 0], rows[..., 1], 0 * parts[0], *parts, 0 * parts[0]]
        (folder / f"farfield (f=28) [{port + 1}].txt").write_text(head + text(np.stack(columns, -1)))
    return folder


def ffe(folder):
    names = '"Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Total)"'
    blocks = [
        f"#Configuration Name: Port{port}\n#Frequency: {ghz}E+009\n#No. of Theta Samples: {len(THETA)}\n"
        f"#No. of Phi Samples: {len(PHI)}\n#No. of Header Lines: 1\n#  {names}\n"
        + text(np.insert(rows.swapaxes(0, 1), 6, 0, axis=-1))
        for ghz in (27.5, 28.5)
        for port, rows in enumerate(solved(ghz=ghz, axes=FACING_X))
    ]
    (folder / "array.ffe").write_text("##File Type: Far field\n** A remark\n\n" + "\n".join(blocks))
    return folder / "array.ffe"


def cut(folder, basis=1, conical=False, ghz=28.0, name="port{port}.cut"):
    for port, rows in enumerate(solved(np.arange(-180, 181, 10.0), PHI[:18], ghz), 1):
        (e_theta, e_phi), phi = (
            np.moveaxis(rows[..., 2::2] + 1j * rows[..., 3::2], -1, 0),
            np.radians(rows[..., 1]),
        )
        co, cross = e_theta * np.cos(phi) - e_phi * np.sin(phi), e_theta * np.sin(phi) + e_phi * np.cos(phi)
        hands = ((co + 1j * cross) / 2**0.5, (co - 1j * cross) / 2**0.5)
        fields = np.stack([(e_theta, e_phi), hands, (co, cross)][basis - 1], -1).view(float)
        layouts = (
            [f"0 10 18 {theta} {basis} 2 2" for theta in range(-180, 181, 10)]
            if conical
            else [f"-180 10 37 {fixed} {basis} 1 2" for fixed in PHI[:18]]
        )
        cuts = zip(layouts, fields if conical else fields.swapaxes(0, 1), strict=True)
        (folder / name.format(port=port)).write_text(
            "".join(f"Field data in cuts\n{layout}\n{text(values)}" for layout, values in cuts)
        )
    return folder


def cuts_at_two_frequencies(folder):
    cut(folder, ghz=27.0, name="port{port}_27GHz.cut")
    return cut(folder, ghz=29.5, name="port{port}_29p5GHz.cut")


def hfss_workbooks(folder):
    for path in list(hfss_csv(folder).iterdir()):
        book, (head, *rows) = openpyxl.Workbook(), csv.reader(path.read_text().splitlines())
        for row in [head, *(list(map(float, row)) for row in rows)]:
            book.active.append(row)
        book.save(path.with_suffix(".xlsx"))
        path.unlink()
    return folder


def indexed(folder, own_origins=True, axes=FACING_Z):
    """With the index that HFSS writes, whose rows are here out of order."""
    ffd(folder, own_origins=own_origins, axes=axes)
    places_m = np.pad(np.tile(TRUTH.places, (2, 1)), ((0, 0), (0, 1))) @ axes.T * WAVELENGTH_M + 0.1
    rows = [f"Cell {n}:1 port{n} {x:e} {y:e} {z:e}  \n" for n, (x, y, z) in enumerate(places_m, 1)]
    (folder / "index.txt").write_text("Source Name   File Name   X   Y   Z\n" + "".join(rows[::-1]) + "\n")
    return folder


def indexed_in_json(folder):
    rows = (indexed(folder) / "index.txt").read_text().strip().split("\n")[1:]
    (folder / "index.txt").unlink()
    entries = {row[1]: {"file_name": f"{row[2]}.ffd", "location": row[3:]} for row in map(str.split, rows)}
    (folder / "metadata.json").write_text(json.dumps({"element_pattern": entries}))
    return folder


WRITERS = {
    "ffd with an index": indexed,
    "ffd named by their index": lambda folder: indexed(folder, axes=FACING_X) / "index.txt",
    "ffd of one origin with an index": lambda folder: indexed(folder, own_origins=False) / "port*.ffd",
    "ffd with an index in JSON": indexed_in_json,
    "cut": cut,
    "cut in circular hands": lambda folder: cut(folder, 2),
    "cut in co and cross": lambda folder: cut(folder, 3, name="{port}.txt"),
    "cut in cones": lambda folder: cut(folder, conical=True),
    "cut between frequencies": cuts_at_two_frequencies,
    "hfss workbooks": hfss_workbooks,
    "ffd": ffd,
    "ffd with negative theta": lambda folder: ffd(
        folder, np.arange(-180, 181, 10.0), np.arange(0, 181, 10.0)
    ),
    "ffd of a cone": lambda folder: ffd(folder, np.arange(0, 71, 10.0), np.arange(-180, 180, 10.0)),
    "ffd between frequencies": lambda folder: ffd(folder, THETA[:10], bands=(24.0, 26.0, 31.0)),
    "hfss csv": hfss_csv,
    "ffs": ffs,
    "cst in dB": cst_ascii,
    "cst as a linear gain": lambda folder: cst_ascii(folder, "Gain", "", np.square),
    "cst in volts": lambda folder: cst_ascii(folder, "E   ", "V/m", np.abs),
    "ffe": ffe,
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_solvers_files_give_the_true_fields(tmp_path, write):
    array = ArraySpec(patterns=write(tmp_path))
    assert array.elements == 6
    assert mismatch_db(array, TRUTH) < -38


def test_patterns_phased_to_their_own_elements_are_put_in_place(tmp_path):
    files = ffd(tmp_path, THETA[:10], own_origins=True)
    assert mismatch_db(ArraySpec(columns=3, rows=2, patterns=files), TRUTH) < -45
    with pytest.raises(InputError, match="referred to its own element"):
        ArraySpec(patterns=files)


def test_the_other_time_convention_is_noticed_and_can_be_set(tmp_path, caplog):
    keys = {"columns": 3, "rows": 2, "patterns": ffd(tmp_path, THETA[:10], sign=-1)}
    assert mismatch_db(ArraySpec(**keys, pattern_phase_sign=-1), TRUTH) < -45
    assert not caplog.text
    ArraySpec(**keys)
    assert "pattern_phase_sign = -1" in caplog.text


def test_the_models_axes_can_be_named(tmp_path, caplog):
    keys = {
        "columns": 3,
        "rows": 2,
        "patterns": ffd(tmp_path, THETA[:10], axes=np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])),
    }
    assert mismatch_db(ArraySpec(**keys, pattern_axes=("+z", "+x")), TRUTH) < -45
    assert not caplog.text
    ArraySpec(**keys)
    assert "pattern_axes" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "keys", "message"),
    [
        (
            lambda path: path.with_stem("port12").unlink(),
            {"columns": 3, "rows": 2},
            "11 ports, and the array has 12",
        ),
        (lambda path: path.unlink(), {}, "no file numbered 3, though its numbers run to 12"),
        (lambda path: path.with_stem("port1").rename(path.with_stem("port13")), {}, "no file numbered 1,"),
        (lambda path: shutil.copy(path, path.with_stem("port3 - Copy")), {}, r"Copy\.ffd cannot be numbered"),
        (lambda path: shutil.copy(path, path.with_stem("ports_total")), {}, r"total\.ffd cannot be numbered"),
        (lambda path: shutil.copy(path, path.with_stem("port03")), {}, "have the same number"),
        (lambda path: shutil.copy(path, path.with_stem("port3_28GHz")), {}, "cannot be numbered"),
        (
            lambda path: path.write_text(path.read_text().replace("28.0e9", "39e9")),
            {},
            "no frequency is given",
        ),
        (lambda path: path.write_text(path.read_text()[:-200]), {}, r"port3\.ffd is cut short"),
        (lambda path: path.write_text(path.read_text() + "oops"), {}, r"port3\.ffd has 'oops'"),
        (lambda path: path.write_text(""), {}, r"port3\.ffd is cut short"),
        (lambda path: None, {"frequency": "39 GHz"}, "is for 28 GHz, and array.frequency is 39 GHz"),
        (lambda path: None, {}, "too coarse, with a step of 45° in φ"),
    ],
)
def test_bad_files_are_named_with_the_cause(tmp_path, spoil, keys, message):
    files = ffd(tmp_path, THETA[:10], np.arange(0, 361, 45.0))
    spoil(tmp_path / "port3.ffd")
    with pytest.raises(InputError, match=message):
        ArraySpec(patterns=files, **keys)


def test_an_index_overrules_the_grid_and_says_so(tmp_path, caplog):
    folder = indexed(tmp_path)
    agreed = ArraySpec(columns=3, rows=2, patterns=folder)
    assert not caplog.text
    assert mismatch_db(ArraySpec(columns=2, rows=3, patterns=folder), TRUTH) < -45
    assert "index.txt puts the ports" in caplog.text
    (folder / "index.txt").unlink()
    assert ArraySpec(columns=3, rows=2, patterns=folder) == agreed, "its stored calibrations still apply"


@pytest.mark.parametrize("axes", [FACING_Z, FACING_X])
def test_an_index_serves_as_positions(tmp_path, axes):
    array = ArraySpec(positions=indexed(tmp_path, axes=axes) / "index.txt")
    assert array.element_places == pytest.approx(TRUTH.places, abs=1e-3)


def test_an_index_settles_which_files_are_ports(tmp_path, caplog):
    folder = indexed(tmp_path)
    shutil.copy(folder / "port1.ffd", folder / "port0.ffd")
    assert mismatch_db(ArraySpec(patterns=folder), TRUTH) < -45
    assert "Left out port0.ffd" in caplog.text
    (folder / "port12.ffd").unlink()
    with pytest.raises(InputError, match=r"index\.txt lists port12\.ffd"):
        ArraySpec(patterns=folder)


def test_an_index_that_pairs_the_ports_otherwise_is_queried(tmp_path, caplog):
    index = indexed(tmp_path) / "index.txt"
    index.write_text(
        index.read_text().replace("port2 ", "@").replace("port7 ", "port2 ").replace("@", "port7 ")
    )
    ArraySpec(patterns=tmp_path)
    assert "polarizations = 1" in caplog.text


@pytest.mark.parametrize(("ports", "slants_deg"), [((1,), (0,)), ((1, 7), (0, 90))])
def test_one_element_stands_for_all(tmp_path, monkeypatch, ports, slants_deg):
    monkeypatch.setattr(TRUTH, "coupling", 0.0)
    ffd(tmp_path)
    (one := tmp_path / "one").mkdir()
    for number, port in enumerate(ports):
        shutil.copy(tmp_path / f"port{port}.ffd", one / f"feed{number}.ffd")
    array = ArraySpec(columns=5, rows=4, spacing=(0.6, 0.6), polarizations=len(ports), patterns=one)
    assert mismatch_db(array, Dipoles(grid_places(5, 4, 0.6), slants_deg)) < -45
    with pytest.raises(InputError, match="too many to repeat"):
        ArraySpec(columns=90, rows=90, polarizations=len(ports), patterns=one)


def test_a_file_that_is_a_copy_of_another_is_refused(tmp_path):
    files = ffd(tmp_path, THETA[:10])
    shutil.copy(tmp_path / "port3.ffd", tmp_path / "port4.ffd")
    with pytest.raises(InputError, match=r"ports 2 and 3 .* very same field"):
        ArraySpec(patterns=files)


def test_names_with_two_numbers_are_queried_and_must_fill_a_grid(tmp_path, caplog):
    ffd(tmp_path, THETA[:10])
    for port in range(12):
        (tmp_path / f"port{port + 1}.ffd").rename(tmp_path / f"e{port // 6}_{port % 6}.ffd")
    assert mismatch_db(ArraySpec(patterns=tmp_path), TRUTH) < -45
    assert "e0_0.ffd, e0_1.ffd" in caplog.text
    (tmp_path / "e1_2.ffd").unlink()
    with pytest.raises(InputError, match="do not fill a grid"):
        ArraySpec(patterns=tmp_path)


@pytest.mark.parametrize(
    ("write", "name", "spoil", "message"),
    [
        (cut, "port1.cut", lambda text: text * 2, "line 704: a second set of GRASP cuts"),
        (cut, "port1.cut", lambda text: text.replace(" 1 1 2", " 4 1 2"), "ICOMP 4"),
        (cut, "port1.cut", lambda text: text.replace(" 37 ", " 9999999999 "), "where a number belongs"),
        (ffd, "port1.ffd", lambda text: text.replace(" 19\n", " 1e18\n", 1), "cut short"),
        (cst_ascii, "farfield (f=28) [1].txt", lambda text: text.replace(")[deg.]", ")[gon]"), r"in \[gon\]"),
        (indexed, "index.txt", lambda text: text.replace("X ", "X [mm] "), "not plain X, Y and Z"),
        (indexed, "index.txt", lambda text: text.replace("port2 ", "port3 "), r"port3\.ffd twice"),
        (
            ffe,
            "array.ffe",
            lambda text: text.replace("Name: Port1\n", "Name: Port0\n#Request Name: Cut\n"),
            "several far-field requests",
        ),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, write, name, spoil, message):
    files = write(tmp_path)
    (tmp_path / name).write_text(spoil((tmp_path / name).read_text()))
    with pytest.raises(InputError, match=message):
        ArraySpec(patterns=files)


def test_scattered_directions_are_refused_before_they_are_gridded(tmp_path):
    rows = np.c_[np.random.default_rng(0).uniform(0, 90, (5000, 2)), np.ones((5000, 4))]
    head = "Theta [deg],Phi [deg],re(rETheta) [V],im(rETheta) [V],re(rEPhi) [V],im(rEPhi) [V]\n"
    (tmp_path / "field.csv").write_text(head + text(rows, ","))
    with pytest.raises(InputError, match="different angles along one axis"):
        ArraySpec(patterns=tmp_path / "field.csv", polarizations=1, pattern_axes=("+z", "+y"))


def nec(folder, cards):
    """2 × 2 crossed dipoles over ground, at a wavelength of 1 m. The model faces +z, with +y up."""
    wires = [
        f"GW {4 * turn + n + 1} 7 {x - 0.23 * turn} {y - 0.23 * (1 - turn)} {0.25 + 0.02 * turn} "
        f"{x + 0.23 * turn} {y + 0.23 * (1 - turn)} {0.25 + 0.02 * turn} 0.002"
        for turn in (0, 1)
        for n, (x, y) in enumerate(grid_places(2, 2).tolist())
    ]
    loads = [f"LD 4 {tag} 4 4 50 0" for tag in range(1, 9)]
    deck = ["CE", *wires, "GE 1", "GN 1", *loads, "FR 0 1 0 0 299.8 0", *cards, "EN", ""]
    (folder / "model.nec").write_text("\n".join(deck))
    subprocess.run(["nec2c", "-i", "model.nec", "-o", "model.out"], cwd=folder, check=True)
    return folder / "model.out"


@pytest.mark.skipif(not shutil.which("nec2c"), reason="needs nec2c")
def test_nec_confirms_a_beam_that_was_steered_by_its_patterns(tmp_path, caplog):
    cards = [f"EX 0 {tag} 4 0 {tag} 1\nRP 0 19 36 1000 0 0 5 10" for tag in range(1, 9)]
    keys = {"columns": 2, "rows": 2, "frequency": "299.8 MHz", "phase_bits": 8}
    solved_array = ArraySpec(patterns=nec(tmp_path, cards), **keys)
    assert not caplog.text
    # Azimuth 33°, elevation 27°, as θ and φ. V is then turned from θ's unit vector by `turn`.
    az, el = np.radians([33, 27])
    x, y, z = np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)
    theta, phi = np.arccos(z), np.arctan2(y, x)
    turn = np.arctan2(np.cos(phi), np.cos(theta) * np.sin(phi))

    def v_and_h_db(array):
        device = Device(array)
        weights = device.weights(design_steering(device, 33, 27, "V").words)
        sources = [f"EX 0 {tag} 4 0 {w.real:.6f} {w.imag:.6f}" for tag, w in enumerate(weights, 1)]
        output = nec(tmp_path, [*sources, f"RP 0 1 1 1000 {np.degrees(theta):.4f} {np.degrees(phi):.4f} 0 0"])
        row = output.read_text().partition("RADIATION PATTERNS")[2].splitlines()[5].split()[-4:]
        e_theta, e_phi = (float(row[n]) * np.exp(1j * np.radians(float(row[n + 1]))) for n in (0, 2))
        sent = [e_theta * np.cos(turn) + e_phi * np.sin(turn), e_theta * np.sin(turn) - e_phi * np.cos(turn)]
        return 20 * np.log10(np.abs(sent))

    (v_db, h_db), (plain_v_db, plain_h_db) = v_and_h_db(solved_array), v_and_h_db(ArraySpec(**keys))
    assert h_db - v_db < -45 and plain_h_db - plain_v_db > -35
    assert v_db > plain_v_db - 0.05
