"""The JSON objects of `sweep` and `estimate`, for people."""

from collections.abc import Mapping
from typing import Any

from rich.text import Text

from beamctl.controller.cli.terminal.output import console, note, print_fields

_RANGE_DB = 24.0
_SHADES = " .:-=+*#%@"
_COLOURS = ("#30123b", "#3b3a8c", "#33638d", "#21918c", "#44bf70", "#9bd93c", "#fde725")
_LABEL_WIDTH, _CELL_WIDTH = 7, 8


def print_heat_map(swept: Mapping[str, Any]) -> None:
    """Each codeword's level as seen from behind the array, so positive azimuth is on the left.

    A cell shows its level, or only a shade where the terminal is too narrow for numbers.
    """
    terminal, beams, (across, down) = console(), swept["beams"], swept["regions"]
    detected_dbm = [beam["level_dbm"] for beam in beams if beam["level_dbm"] is not None]
    if not detected_dbm:
        return
    numbers = _LABEL_WIDTH + across * _CELL_WIDTH <= terminal.width
    top_dbm = max(detected_dbm)
    rows = [
        [_shown(swept, column, row) for column in reversed(range(across))] for row in reversed(range(down))
    ]
    level_row = min(rows, key=lambda row: abs(beams[row[0]]["elevation_deg"]))
    azimuths = [f"{beams[index]['azimuth_deg']:+.0f}°" for index in level_row]
    if numbers:
        heading = "".join(f"{label} ".rjust(_CELL_WIDTH) for label in azimuths)
        terminal.print("Level in dBm, seen from behind the array", style="bold")
    else:
        heading = f"{azimuths[0]} to {azimuths[-1]}"
        terminal.print("Level, seen from behind the array", style="bold")
        terminal.print(f"'{_SHADES}' spans {_RANGE_DB:.0f} dB", style="dim", soft_wrap=True)
    terminal.print(
        "el \\ az".ljust(_LABEL_WIDTH) + " " * (not numbers) + heading, style="dim", soft_wrap=True
    )
    for row in rows:
        label = f"{beams[row[0]]['elevation_deg']:+.0f}° ".rjust(_LABEL_WIDTH)
        cells = (_cell(beams[i]["level_dbm"], top_dbm, i == swept["best"], numbers) for i in row)
        terminal.print(Text.assemble((label, "dim"), *cells), soft_wrap=True)


def _shown(swept: Mapping[str, Any], column: int, row: int) -> int:
    """The codeword of a cell, counted from the lowest angles. In NR it is the cell's strongest co-phase."""
    beams, (across, down) = swept["beams"], swept["regions"]
    if (co_phases := len(beams) // (across * down)) == 1:
        return column * down + row
    first = ((column - across // 2) % across * down + (row - down // 2) % down) * co_phases
    detected = [n for n in range(first, first + co_phases) if beams[n]["level_dbm"] is not None]
    return max(detected, key=lambda n: (beams[n]["level_dbm"], n == swept["best"]), default=first)


def print_sweep(swept: Mapping[str, Any]) -> None:
    print_heat_map(swept)
    fields = []
    if swept["best"] is not None:
        best = swept["beams"][swept["best"]]
        direction = f"azimuth {best['azimuth_deg']:+.1f}°, elevation {best['elevation_deg']:+.1f}°"
        fields += [("Strongest", f"beam {swept['best']}, {direction}"), ("Level", _level(best))]
    fields.append(("Readings", f"{swept['readings']}, of {len(swept['beams'])} {swept['codebook']} beams"))
    print_fields(fields)
    for sentence in swept["notes"]:
        note(sentence)


def print_estimate(estimate: Mapping[str, Any]) -> None:
    from beamctl.controller.link.polarization_summary import polarization_fields

    state, kind = estimate["polarization"], "coherent" if estimate["coherent"] else "power-only"
    print_fields(
        [
            *polarization_fields(state),
            (
                "Stokes",
                ", ".join(f"S{number} {value:+.3f}" for number, value in enumerate(state["stokes"], 1)),
            ),
            ("Level", f"{estimate['level_dbm']:.1f} dBm on the strongest pilot"),
            ("Readings", f"{estimate['readings']}, of which {estimate['pilots']} are {kind} pilots"),
        ]
    )
    if state["zeta"] is None:
        note("Set chi and phi_deg under [link] to see ζ.", style="dim")


def _level(beam: Mapping[str, Any]) -> str:
    text = f"{beam['level_dbm']:.1f} dBm"
    if len(beam["readings_dbm"]) == 1:
        return text
    plus, minus = ("nothing" if level is None else f"{level:.1f}" for level in beam["readings_dbm"])
    return f"{text} in the best polarization ({plus} at +45° slant, {minus} at -45°)"


def _cell(level_dbm: float | None, top_dbm: float, best: bool, numbers: bool) -> tuple[str, str]:
    if level_dbm is None:
        return "none ".rjust(_CELL_WIDTH) if numbers else " ", "dim"
    height = min(max(1 + (level_dbm - top_dbm) / _RANGE_DB, 0.0), 0.999)
    style = f"{'black' if height > 0.55 else 'white'} on {_COLOURS[int(height * len(_COLOURS))]}"
    if not numbers:
        return _SHADES[int(height * len(_SHADES))], style
    return (f"[{level_dbm:.1f}]" if best else f"{level_dbm:.1f} ").rjust(_CELL_WIDTH), style
