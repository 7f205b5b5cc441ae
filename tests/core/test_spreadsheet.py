import csv

import pytest

from beamctl.core.spreadsheet import csv_text, name_in

CHANGED = [
    "=A1",
    "+1",
    "-x",
    "@a",
    "\t=A1",
    "'a",
    "007",
    "1E5",
    "1-2",
    "MAR-1",
    "3 April",
    "2 pm",
    "TRUE",
    "(5)",
    "5%",
]
KEPT = ["SN007", "28 GHz", "A1", "E5", "2026-12-25T10:00:00Z", "March", 'a "b", c']


@pytest.mark.parametrize("name", CHANGED + KEPT)
def test_only_what_a_spreadsheet_would_change_gets_an_apostrophe(name):
    ((cell, number, empty),) = csv.reader([csv_text([[name, -1.5, None]])])
    assert (cell, number, empty) == ("'" * (name in CHANGED) + name, "-1.5", "")
    assert name_in(cell) == name
