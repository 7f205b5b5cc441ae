"""The JSON objects of `scan` and `pattern`, for people."""

from collections.abc import Iterator, Mapping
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
_EIRP_TERMS = {
    "range_loss_db": "for the range",
    "polarization_loss_db": "for polarization",
    "near_field_loss_db": "for the near field",
}
_NEAR_FIELD_LEVELS = {
    "sidelobe_db": "sidelobes and shoulders",
    "null_db": "first nulls",
    "protected_db": "protected directions",
}
_DEEPEST_DB = -60


def print_scan(result: Mapping[str, Any]) -> None:
    print_chart(result)
    _print_figures(result, skipped={"gain_db"})
    passes = f", in {result['passes']} passes" * (result["passes"] > 1)
    best = [("Strongest", f"beam {result['best']}")] if result.get("best") is not None else []
    _finish(result, [*_range_fields(result), *best, ("Readings", f"{result['readings']}{passes}")])


def print_pattern(result: Mapping[str, Any]) -> None:
    for beam in result.get("beams", ()):
        console().print(beam["name"][0].upper() + beam["name"][1:], style="bold")
        print_chart(beam)
        _print_figures(beam, skipped=set())
        if shown := _range_fields(beam):
            print_fields(shown)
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
        far = f"taken to be far away, which for this array is beyond {_metres(result['far_field_m'])}"
        near = (
            result["distance_m"] and f"at {result['distance_m']:g} m; the table is corrected to the far field"
        )
        fields.append(("Probe", near or far))
    if result["kind"] == "fixed-beams":
        detected = sum(peak["gain_db"] is not None for peak in result["peaks"])
        fields.append(("Beams", f"{len(result['peaks'])}, of which {detected} were heard"))
    resumed = f", after {result['resumed']} stops of an earlier run" * bool(result["resumed"])
    slants = ", ".join(f"{slant:zg}°" for slant in result["slants_deg"])
    _finish(result, [*fields, ("Probe slant", slants), ("Readings", f"{result['readings']}{resumed}")])


def note_saved(out: Path, plot: Path | None) -> None:
    note(f"Saved {out}" + (f" and {plot}." if plot else "."), style="none")


def _range_fields(trace: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The probe's distance and its cost, and the EIRP."""
    fields = []
    if trace["measured"] and trace.get("far_field_m"):
        place = f"at {trace['distance_m']:g} m" if trace["distance_m"] else "taken to be far away"
        text = f"{place}; the far field begins at {_metres(trace['far_field_m'])}"
        if (trace["sidelobe_distance_m"] or 0) > trace["far_field_m"]:
            text += f", and these sidelobes need {_metres(trace['sidelobe_distance_m'])}"
        fields.append(("Probe", text))
    if cost := trace.get("near_field"):
        fields += [("" if row else "Distance costs", text) for row, text in enumerate(_cost_lines(cost))]
    if terms := trace["eirp_terms"]:
        added = [
            f"{terms[key]:z.1f} dB {words}" for key, words in _EIRP_TERMS.items() if terms[key] is not None
        ]
        covered = "the readings" + ", the probe's slant and the near field" * (len(added) == len(_EIRP_TERMS))
        fields += [
            ("EIRP", f"{trace['eirp_dbm']:.1f} ± {max(trace['eirp_std_db'], 0.01):.2f} dBm, measured"),
            ("", f"the peak level plus {', '.join(added)}"),
            ("", f"± is one standard deviation, of {covered}"),
            ("", "it leaves out any error in the meter, the distance, the probe's gain and the cable's loss"),
        ]
    return fields


def _cost_lines(cost: Mapping[str, Any]) -> Iterator[str]:
    parts = [f"{cost['gain_loss_db']:z.2f} dB of gain"]
    for axis in ("azimuth", "elevation"):
        if (widening_deg := cost[f"{axis}_widening_deg"]) is not None:
            parts.append(f"{widening_deg:z.1f}° of {axis} beamwidth")
    yield " and ".join(parts)
    for key, name in _NEAR_FIELD_LEVELS.items():
        if cost.get(key) is not None:
            near, far = (_cell(key, "{:z.1f} dB", cost[side + key]) for side in ("", "far_"))
            yield f"{name} read {near} here, and {far} far away"


def _metres(distance_m: float) -> str:
    return f"{float(f'{distance_m:.2g}'):g} m"


def _finish(result: Mapping[str, Any], fields: list[tuple[str, str]]) -> None:
    print_fields(fields)
    for sentence in result["notes"]:
        note(sentence)


def _print_figures(trace: Mapping[str, Any], skipped: set[str]) -> None:
    """A figure along an axis that was not covered is left out, and one that could not be told is a dash."""
    if trace["measured"] is None:
        return
    axes = dict(zip(("azimuth", "elevation"), trace["shape"][::-1], strict=True))
    sides = {"measured": "Measured", "predicted": "Predicted"}
    sides |= {"predicted": "Predicted here", "far_field": "Far away"} if trace["far_field"] else {}
    rows = []
    for key, (label, form) in _ROWS.items():
        values = [(trace[side] or {}).get(key) for side in sides]
        if key not in skipped and axes.get(key.partition("_")[0]) != 1 and set(values) != {None}:
            rows.append([label, *(_cell(key, form, value) for value in values)])
    if errors_deg := trace.get("pointing_error_deg"):
        shown = [
            f"{error:+z.1f}°" for error, count in zip(errors_deg, axes.values(), strict=True) if count > 1
        ]
        rows.insert(len(shown), ["Pointing error", ", ".join(shown), *"-" * (len(sides) - 1)])
    print_table(["", *sides.values()], rows)


def _cell(key: str, form: str, value: float | None) -> str:
    if value is None:
        return "-"
    return f"< {_DEEPEST_DB} dB" if key.endswith("_db") and value < _DEEPEST_DB else form.format(value)
