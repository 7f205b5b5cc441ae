"""The operating points that a calibration holds, for people."""

from collections.abc import Mapping
from typing import Any

from beamctl.calibration.operating.point import MODE_NAMES, gigahertz
from beamctl.controller.cli.terminal.output import console, print_table
from beamctl.controller.storage.encoding import decode_point


def print_points(result: Mapping[str, Any]) -> None:
    """Nothing for a lone point of which only the frequency is known. A column with no value is left out."""
    rows = [_cells(point) for point in result.get("points", ())]
    if len(rows) > 1 or any(row["Temperature"] or row["Mode"] for row in rows):
        headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
        console().print()
        print_table(headings, [[row[heading] or "-" for heading in headings] for row in rows])


def _cells(figures: Mapping[str, Any]) -> dict[str, str | None]:
    point, level = decode_point(figures), figures["level"]
    residual_db, std_deg = figures["residual_db"], figures["phase_std_deg"]
    return {
        "Mode": point.mode and MODE_NAMES[point.mode],
        "Frequency": gigahertz(point.frequency_hz),
        "Temperature": str(point.temperature) if point.temperature else None,
        "Residual": None if residual_db is None else f"{residual_db:.1f} dB",
        "Accuracy": None if std_deg is None else f"± {std_deg:.1f}°",
        "EIRP at best": level and f"{level['eirp_dbm']:.1f} dBm",
    }
