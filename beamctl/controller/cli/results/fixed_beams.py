"""The JSON objects of `align`, `sweep` and `steer` on a fixed-beam board, for people."""

from collections.abc import Mapping
from typing import Any

from beamctl.controller.cli.terminal.output import note, print_fields

_BAR_CELLS, _BAR_SPAN_DB = 30, 30.0


def _direction(beam: Mapping[str, Any]) -> str:
    if beam["azimuth_deg"] is None:
        return "direction unknown"
    errors = [beam.get(f"{axis}_std_deg") for axis in ("azimuth", "elevation")]
    azimuth, elevation = ("" if error is None else f" ± {error:.1f}°" for error in errors)
    return (
        f"azimuth {beam['azimuth_deg']:+z.1f}°{azimuth}, elevation {beam['elevation_deg']:+z.1f}°{elevation}"
    )


def print_beam(result: Mapping[str, Any]) -> None:
    """Of `align` or `steer`."""
    fields = [("Beam", str(result["beam"])), ("Direction", _direction(result))]
    if result.get("level_dbm") is not None:
        fields.append(("Level", f"{result['level_dbm']:.1f} dBm"))
    for beam in result.get("backups", ()):
        fields.append(("Backup", f"beam {beam['beam']} at {beam['level_dbm']:.1f} dBm, {_direction(beam)}"))
    if "readings" in result:
        fields.append(("Readings", str(result["readings"])))
    if truth := result.get("simulator"):
        fields.append(("Simulator", f"{truth['gap_db']:.2f} dB below the board's best beam"))
        fields.append(("True peer", _direction(truth)))
    print_fields(fields)
    for sentence in result["notes"]:
        note(sentence)


def print_beam_sweep(result: Mapping[str, Any]) -> None:
    beams, best = result["fixed_beams"], result["best"]
    top_dbm = max((beam["level_dbm"] for beam in beams if beam["level_dbm"] is not None), default=0)
    print("Beam  Azimuth  Elevation      dBm")
    for beam in beams:
        cells = (
            "-" if beam[key] is None else f"{beam[key]:+z.1f}"
            for key in ("azimuth_deg", "elevation_deg", "level_dbm")
        )
        share = 0 if beam["level_dbm"] is None else 1 - (top_dbm - beam["level_dbm"]) / _BAR_SPAN_DB
        print(
            "{:4}  {:>7}  {:>9}  {:>7}  {}".format(
                beam["beam"], *cells, "#" * round(_BAR_CELLS * share)
            ).rstrip()
        )
    if best is None:
        note("No beam stands out from the noise. Check that the peer is on, and in front of the board.")
    else:
        print_fields(
            [("Strongest", f"beam {best['beam']} at {best['level_dbm']:.1f} dBm, {_direction(best)}")]
        )
