import base64
import json
import zlib

import numpy as np
import openpyxl
import pytest

from beamctl.controller.config.file import load_config
from beamctl.core.errors import InputError
from beamctl.drivers.antennas.positions import Positions
from beamctl.drivers.contract.array import ArraySpec
from tests.antennas import Dipoles, grid_places, mismatch_db, positioned, spiral_places
from tests.support import write_config

SMALL = Dipoles(grid_places(2, 2), coupling=0.2)


def with_positions(folder, text, **keys):
    (folder / "elements.csv").write_text(text, encoding="utf-8")
    return ArraySpec(positions=folder / "elements.csv", **keys)


@pytest.mark.parametrize(
    "text",
    [
        "element,left,up\n0,0,0\n1,0.5,0\n2,0,0.7\n",
        "Element;Up (λ);Left (λ)\n3;1,7;1\n1;1;1\n2;1;1,5\n",
        "element,left_mm,up_mm\n0,0,0\n1,5,0\n2,0,7\n",
        "left,up\nmm,mm\n0,0\n5,0\n0,7\n",
        "Left [m]\tUp [m]\n0\t0\n0.005\t0\n0\t0.007\n",
        "left,up\ninches,in\n0,0\n0.19685039,0\n0,0.27559055\n",
        "left (µm) up (µm)\n0 0\n5000 0\n0 7000\n",
        "# Units: millimetres\nleft,up\n0,0\n5,0\n0,7\n",
        "left,up\n# cm,cm\n0,0\n0.5,0\n0,0.7\n",
        "left,up,unit\n0,0,mm\n5,0,mm\n0,7,mm\n",
        "Linear\nleft,up\n# probe 3 m away\n0,0\n0.5,0\n0,0.7\n",
        "#,left,up\n2,0,0.7\n0,0,0\n1,0.5,0\n",
        "index,element no,left,up\n1,2,0,0.7\n2,0,0,0\n3,1,0.5,0\n",
    ],
)
def test_positions_are_read_in_any_unit_order_and_origin(tmp_path, text):
    array = with_positions(tmp_path, text, frequency=29.9792458e9)
    assert (array.columns, array.rows, array.ports) == (3, 1, 6)
    assert np.allclose(array.element_places - array.element_places[0], [[0, 0], [0.5, 0], [0, 0.7]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("element,left,up\n0,0,0\n2,1,0\n", "has no element 1"),
        ("element,left,up\n0,0,0\n0,1,0\n", "line 3: element 0 is listed twice"),
        ("element,left,up\n0,0,0\n1,1,0\n2,0,0\n", "line 4: .* same place as the one on line 2"),
        ("element,left,up\n0,0,0\n1,0.005,0\n", "0.005 wavelengths apart. Check the unit"),
        ("element,left,up\n0,0,0\n1,25,0\n", "25 wavelengths apart. Check the unit"),
        ("element,x,y\n0,0,0\n1,1,0\n", "no column named left"),
        ("element,left,up\n,px,px\n0,0,0\n1,1,0\n", "line 2: the unit px does not fit left"),
        ("element,left (km),up\n0,0,0\n1,1,0\n", "line 1: the unit km does not fit left"),
    ],
)
def test_bad_positions_are_named_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"elements\.csv.*{message}"):
        with_positions(tmp_path, text)


def test_millimetres_that_claim_to_be_wavelengths_are_queried(tmp_path, caplog):
    positioned(tmp_path, grid_places(2, 2, 5.35))
    assert "5.35 wavelengths apart" in caplog.text and "left_mm" in caplog.text


def test_inches_that_claim_to_be_wavelengths_are_queried(tmp_path, caplog):
    positioned(tmp_path, grid_places(2, 2, 0.21))
    assert "0.21 wavelengths apart" in caplog.text


def as_workbook(path):
    book, (head, *rows) = openpyxl.Workbook(), (line.split(",") for line in path.read_text().splitlines())
    for row in [head, *(list(map(float, row)) for row in rows)]:
        book.active.append(row)
    book.save(path.with_suffix(".xlsx"))
    return path.with_suffix(".xlsx")


def test_positions_and_patterns_may_be_workbooks(tmp_path):
    positioned(tmp_path, SMALL.places)
    files = {"positions": tmp_path / "elements.csv", "patterns": SMALL.write(tmp_path / "patterns.csv")}
    assert ArraySpec(**{key: as_workbook(path) for key, path in files.items()}) == ArraySpec(**files)


def test_a_table_of_one_element_stands_for_all(tmp_path):
    array = Dipoles(grid_places(1, 1)).array(tmp_path, columns=4, rows=3)
    assert mismatch_db(array, Dipoles(grid_places(4, 3))) < -45


def test_stored_numbers_that_unfold_without_end_are_refused():
    packed = {"shape": [2**24, 2], "data": base64.b64encode(zlib.compress(bytes(2**28), 1)).decode()}
    with pytest.raises(ValueError, match="unfold"):
        Positions.decode({"file": "elements.csv", "digest": "0", "wavelengths": packed})


def test_paths_start_at_the_configuration_and_the_counts_must_agree(tmp_path):
    array = positioned(tmp_path, spiral_places(6), columns=3, rows=2)
    table = {"positions": "elements.csv", "rows": 2}
    loaded = load_config(write_config(tmp_path / "bench.toml", array=table)).array
    assert loaded == array and hash(loaded) == hash(array)
    assert np.allclose(
        np.loadtxt(loaded.positions, delimiter=",", skiprows=1)[:, 1:], array.positions.wavelengths
    )
    with pytest.raises(InputError, match=r"elements\.csv has 6 elements, and columns × rows is 4 × 2"):
        load_config(write_config(tmp_path / "bench.toml", array=table | {"columns": 4}))


def test_a_dump_recognizes_the_array_without_holding_its_numbers(tmp_path):
    array = SMALL.array(tmp_path)
    assert len(dumped := array.model_dump_json()) < 400
    assert ArraySpec(**json.loads(dumped)) == array == ArraySpec(**array.model_dump())
    assert Dipoles(SMALL.places).array(tmp_path) != array
    assert not {"positions", "patterns"} & set(ArraySpec().model_dump())


@pytest.mark.parametrize("keys", [{}, {"columns": 24, "rows": 2}])
def test_a_wide_array_is_interpolated_from_a_grid_that_its_phase_outruns(tmp_path, keys):
    truth = Dipoles(grid_places(24, 2), (0,), coupling=0.1)
    assert mismatch_db(truth.array(tmp_path, **keys), truth) < -45


def test_patterns_are_interpolated_in_frequency_through_each_feeds_delay(tmp_path):
    delays, rows = np.random.default_rng(0).uniform(-25, 25, 16), []
    for ghz in (24, 27, 30):
        truth = Dipoles(grid_places(8, 2) * ghz / 28, (0,), feeds=np.exp(1j * delays * (ghz / 28 - 1) / 2))
        rows += [f"{ghz},{row}" for row in truth.write(tmp_path / "one.csv").read_text().splitlines()[1:]]
    (tmp_path / "all.csv").write_text("\n".join(["Freq (GHz),port,az,el,v_re,v_im,h_re,h_im", *rows]))
    keys = {"patterns": tmp_path / "all.csv", "polarizations": 1}
    assert mismatch_db(ArraySpec(**keys), Dipoles(grid_places(8, 2), (0,))) < -45
    with pytest.raises(InputError, match=r"all\.csv is for 24 to 30 GHz, and array\.frequency is 60 GHz"):
        ArraySpec(**keys, frequency="60 GHz")


def scrambled(rows):
    turns = np.random.default_rng(0).choice([-1, 1], (len(rows), 1))
    return np.hstack([rows[:, :3], rows[:, 3:] * turns])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows[rows[:, 0] != 5], "has no port 5"),
        (lambda rows: rows[rows[:, 0] != 7], "has no port 7"),
        (lambda rows: np.vstack([rows, rows[:1]]), "port 0 is given twice at azimuth -80°, elevation -60°"),
        (lambda rows: rows[:-1], "no row for port 7 at azimuth 80°, elevation 60°"),
        (lambda rows: rows[rows[:, 1] % 40 == 0], "too coarse, with a step of 40° in azimuth"),
        (scrambled, "too coarse for these patterns"),
        (
            lambda rows: rows * np.where(rows[:, :1] == 2, [1, 1, 1, 0, 0, 0, 0], 1),
            "port 2 is zero everywhere",
        ),
        (lambda rows: rows + np.eye(7)[2] * 90, "Elevation runs from -90 to 90"),
    ],
)
def test_bad_patterns_are_named_with_the_cause(tmp_path, spoil, message):
    path = SMALL.write(tmp_path / "patterns.csv")
    header, rows = path.read_text().partition("\n")[0], np.loadtxt(path, delimiter=",", skiprows=1)
    np.savetxt(path, spoil(rows), "%g", ",", header=header, comments="")
    with pytest.raises(InputError, match=rf"patterns\.csv.*{message}"):
        ArraySpec(columns=2, rows=2, patterns=path)
