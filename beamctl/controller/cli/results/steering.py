"""The JSON object of `steer`, for people."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

from beamctl.controller.cli.terminal.output import note, print_fields, print_table


def print_steering(result: Mapping[str, Any]) -> None:
    """A daemon's object may lack the keys on shape and level."""
    if "codes" in result:
        _print_codes(result)
    gain = f"{result['gain_db']:.1f} dB over one port, computed"
    if result["cross_polar_db"] is not None:
        level_db = result["cross_polar_db"]
        gain += f"; cross-polar {'below -60' if level_db < -60 else f'{level_db:.0f}'} dB"
    direction = f"azimuth {result['azimuth_deg']:+z.1f}°, elevation {result['elevation_deg']:+z.1f}°"
    fields = [("Direction", direction), ("Polarization", result["polarization"]), ("Gain", gain)]
    widths = {axis: result.get(f"{axis}_beamwidth_deg") for axis in ("azimuth", "elevation")}
    if text := ", ".join(f"{width:.1f}° in {axis}" for axis, width in widths.items() if width is not None):
        fields.append(("Beamwidth", text))
    if result.get("sidelobe_db") is not None:
        taper = f", with a {result['taper'].title()} taper" if result["taper"] else ""
        fields.append(("Sidelobes", f"{result['sidelobe_db']:z.1f} dB{taper}"))
    if result.get("eirp_dbm") is not None:
        fields.append(("EIRP", f"{result['eirp_dbm']:.2f} ± {result['eirp_std_db']:.2f} dBm, computed"))
    if result.get("level_dbm") is not None:
        fields.append(("Level", f"{result['level_dbm']:.1f} dBm, measured"))
    print_fields(fields)
    for sentence in result.get("notes", ()):
        note(sentence)


def _print_codes(result: Mapping[str, Any]) -> None:
    rows = [
        [
            f"{each['port']}",
            f"{each['chain']}",
            f"{each['phase']}",
            f"{each['phase_deg']:.1f}°",
            f"{each['attenuation']}",
            f"{each['attenuation_db']:.1f} dB",
            "on" if each["enabled"] else "off",
        ]
        for each in result["codes"]
    ]
    print_table(["Port", "Chain", "Phase code", "Phase", "Attenuator code", "Loss", "Switch"], rows)
    weights = (cmath.polar(complex(*parts)) for parts in result["digital"])
    print_fields(
        [("Digital", ", ".join(f"{size:.4f} at {math.degrees(phase):z.1f}°" for size, phase in weights))]
    )
