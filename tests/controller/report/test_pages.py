import re

import pytest

from beamctl import open_bench

pytest.importorskip("matplotlib", reason="needs the plot extra")


def test_a_calibrations_page_lists_its_ports_and_how_its_tables_were_read(tmp_path):
    (tmp_path / "places.csv").write_text(
        "element,left,up\n" + "".join(f"{n},{n / 2},{n % 3 / 2}\n" for n in range(12))
    )
    array = {"positions": str(tmp_path / "places.csv"), "polarizations": 1, "rf_chains": 1}
    board = {"channel": "chamber", "snr_db": 40, "dead_ports": 1, "virtual_clock": True}
    with open_bench({"array": array, "board": board}) as bench:
        result = bench.calibrate(report=tmp_path / "page.html")
    page, (port,) = (
        (tmp_path / "page.html").read_text(encoding="utf-8"),
        result["dead_ports"] + result["weak_ports"],
    )
    rows = re.findall(r"<tr><td>(\d+)</td>.*?<td>(\w*)</td></tr>", page.partition("Each port</h2>")[2])
    assert len(rows) == 12 and [int(number) for number, state in rows if state] == [port]
    assert f"1 (port {port})" in page and "places.csv: 12 rows" in page
