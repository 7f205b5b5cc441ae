"""The JSON objects of `scan` and `pattern`, for people."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from beamctl.controller.cli.terminal.charts import print_chart
from beamctl.controller.cli.terminal.output import console, note, print_fields, print_table

_ROWS = {
    "azimuth_deg": ("Peak azimuth", "{:+z.1f}°"),
    "elevation_deg": ("Peak elevation", "{:+z.1f}°"),
    "level_dbm": ("Peak level", "{:.1f} dBm"),
    "gain_db": ("Gain at the probe", "{:z.1f} dB"),
    "azimuth_beamwidth_deg": ("Azimuth beamwidth", "{:.1f}°"),
    "elevation_beamwidth_deg": ("Elevation beamwidth", "{:.1f}°"),
    "sidelobe_db": ("Highest sidelobe", "{:z.1f} dB"),
    "cross_polar_db": ("Cross-polar level", "{:z.1f} dB"),
}
_DEEPEST_DB = -60


def print_scan(result: Mapping[str, Any]) -> None:
    print_chart(result)
    _print_figures(result, skipped={"gain_db"})
    passes = f", in {result['passes']} passes" * (result["passes"] > 1)
    best = [("Strongest", f"beam {result['best']}")] if result.get("best") is not None else []
    _finish(result, [*best, ("Readings", f"{result['readings']}{passes}")])


def print_pattern(result: Mapping[str, Any]) -> None:
    for beam in result.get("beams", ()):
        console().print(beam["name"][0].upper() + beam["name"][1:], style="bold")
        print_chart(beam)
        _print_figures(beam, skipped=set())
    fields = []
    if result["kind"] != "beams":
        directions = "{1} in azimuth × {0} in elevation".format(*result["shape"])
        fields.append(("Directions", directions))
    if result["kind"] == "ports":
        gains_db = [port["gain_db"] for port in result["ports"]]
        fields.append(
            (
                "Ports",
                f"{len(gains_db)}, from {min(gains_db):+z.1f} to {max(gains_db):+z.1f} dB about the median",
            )
        )
        fields.append(
            ("Error", f"about {-result['error_db']:.0f} dB below the field, from the scatter about the fit")
        )
    if result["kind"] == "fixed-beams":
        heard = sum(peak["gain_db"] is not None for peak in result["peaks"])
        fields.append(("Beams", f"{len(result['peaks'])}, of which {heard} were heard"))
    resumed = f", after {result['resumed']} stops of an earlier run" * bool(result["resumed"])
    slants = ", ".join(f"{slant:zg}°" for slant in result["slants_deg"])
    _finish(result, [*fields, ("Probe slant", slants), ("Readings", f"{result['readings']}{resumed}")])


def note_saved(out: Path, plot: Path | None) -> None:
    note(f"Saved {out}" + (f" and {plot}." if plot else "."), style="none")


def _finish(result: Mapping[str, Any], fields: list[tuple[str, str]]) -> None:
    print_fields(fields)
    for sentence in result["notes"]:
        note(sentence)


def _print_figures(trace: Mapping[str, Any], skipped: set[str]) -> None:
    """A figure along an axis that was not covered is left out, and one that could not be told is a dash."""
    if trace["measured"] is None:
        return
    axes = dict(zip(("azimuth", "elevation"), trace["shape"][::-1], strict=True))
    rows = []
    for key, (label, form) in _ROWS.items():
        values = [(trace[side] or {}).get(key) for side in ("measured", "predicted")]
        if key not in skipped and axes.get(key.partition("_")[0]) != 1 and values != [None, None]:
            rows.append([label, *(_cell(key, form, value) for value in values)])
    if errors_deg := trace.get("pointing_error_deg"):
        shown = [
            f"{error:+z.1f}°" for error, count in zip(errors_deg, axes.values(), strict=True) if count > 1
        ]
        rows.insert(len(shown), ["Pointing error", ", ".join(shown), "-"])
    print_table(["", "Measured", "Predicted"], rows)


def _cell(key: str, form: str, value: float | None) -> str:
    if value is None:
        return "-"
    return f"< {_DEEPEST_DB} dB" if key.endswith("_db") and value < _DEEPEST_DB else form.format(value)
