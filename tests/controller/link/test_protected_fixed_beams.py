"""Which fixed beams `[protect]` leaves to be played."""

import numpy as np
import pytest

from beamctl.controller.config.file import Config
from beamctl.core.errors import InputError
from beamctl.core.settings import validate

AIMS_DEG = {2: -40, 4: -20, 6: 0, 8: 20}


def gain_db(beam, azimuth, elevation):
    return max(-12 * (np.hypot(azimuth - AIMS_DEG[beam], elevation) / 12) ** 2, -30)


def rows(azimuths=range(-60, 61, 4), elevations=(0,)):
    return [
        (beam, az, el, gain_db(beam, az, el)) for beam in AIMS_DEG for az in azimuths for el in elevations
    ]


@pytest.fixture
def kept(tmp_path):
    def kept(table, *directions_deg):
        lines = ["beam,az_deg,el_deg,gain_db", *(",".join(map(str, row)) for row in table)]
        (tmp_path / "patterns.csv").write_text("\n".join(lines))
        tables = {
            "beams": {"patterns": str(tmp_path / "patterns.csv")},
            "protect": {"directions_deg": directions_deg, "depth_db": 20},
        }
        return validate(Config, tables, None).beams.beam_set.indices.tolist()

    return kept


@pytest.mark.parametrize("elevations", [(0,), (-10, -5, 0, 5, 10)])
@pytest.mark.parametrize("direction", [(20, 0), (21, 0.5)])
@pytest.mark.parametrize(
    "spoiled",
    [
        lambda row: [row] * (row[1] < 10),
        lambda row: [row] * (abs(row[1] - 20) > 6),
        lambda row: [(*row[:3], "" if abs(row[1] - 20) < 6 else row[3])],
        lambda row: [(*row[:3], -999 if abs(row[1] - 20) < 6 else row[3])],
    ],
    ids=["stops short", "has a hole", "has empty cells", "has placeholders"],
)
def test_a_beam_that_is_unknown_there_counts_as_loud(kept, caplog, spoiled, direction, elevations):
    whole = rows(elevations=elevations)
    assert kept(whole, direction) == [2, 4, 6] and not caplog.text
    table = [new for row in whole for new in (spoiled(row) if row[0] == 4 else [row])]
    assert kept(table, direction) == [2, 6]
    assert "Left out beam 4," in caplog.text


def test_one_loud_row_of_a_fine_table_is_not_smoothed_away(kept):
    table = rows(np.arange(-60, 61), np.arange(-20, 21))
    table = [(*row[:3], -5) if row[:3] == (2, 47, 7) else row for row in table]
    assert kept(table, (47, 7)) == kept(table, (46.2, 6.2)) == [4, 6, 8]
    assert kept(table, (45, 7)) == [2, 4, 6, 8]


def test_the_loudest_of_repeated_rows_counts(kept):
    assert kept([*rows(), (2, 48, 0, -15)], (48, 0)) == [4, 6, 8]


@pytest.mark.parametrize(
    ("table", "direction"),
    [(rows(), (70, 0)), (rows(), (48, 5)), (rows(range(-60, 61, 20)), (50, 0))],
    ids=["beyond the cut", "above the cut", "between rows that step over lobes"],
)
def test_a_direction_that_the_table_cannot_speak_for_is_refused(kept, table, direction):
    with pytest.raises(InputError, match="Measure the beams there too"):
        kept(table, direction)
