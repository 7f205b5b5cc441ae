"""The JSON object of `align`, for people."""

from collections.abc import Mapping
from typing import Any

from beamctl.controller.cli.results.sweep import print_heat_map
from beamctl.controller.cli.terminal.output import note, print_fields
from beamctl.controller.link.polarization_summary import polarization_fields


def _direction(path: Mapping[str, Any]) -> str:
    def angle(name: str) -> str:
        if (std_deg := path.get(f"{name}_std_deg", 0.0)) is None:
            return f"{name} not measurable"
        return f"{name} {path[f'{name}_deg']:+.1f}°" + (f" ± {max(std_deg, 0.1):.1f}°" if std_deg else "")

    return f"{angle('azimuth')}, {angle('elevation')}"


def print_alignment(result: Mapping[str, Any]) -> None:
    if result["sweep"]:
        print_heat_map(result["sweep"])
    strongest, *others = result["paths"]
    fields = [
        ("Direction", _direction(strongest)),
        *polarization_fields(result["polarization"]),
        ("Level", f"{result['level_dbm']:.1f} dBm"),
    ]
    for path in others:
        strength = f"{path['level_dbm'] - strongest['level_dbm']:+.1f} ± {path['level_std_db']:.1f} dB"
        polarization = f"; {polarization_fields(path['polarization'])[0][1]}" if path["polarization"] else ""
        fields.append(("Other path", f"{strength} at {_direction(path)}{polarization}"))
    time = f" in {result['elapsed_s']:.2f} s" if "elapsed_s" in result else ""
    fields.append(("Readings", f"{result['readings']}{time}"))
    if truth := result.get("simulator"):
        fields.append(("Simulator", f"{truth['gap_db']:.2f} dB below the best possible beam"))
        fields.append(("True peer", _direction(truth)))
    print_fields(fields)
    for sentence in result["notes"]:
        note(sentence)
