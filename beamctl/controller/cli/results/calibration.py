"""The JSON object of `calibrate`, for people."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from beamctl.controller.cli.terminal.output import note, print_fields

_MOST_PORTS_LISTED = 24
_TABLE = (
    "learned: off by {gain_rms_db:.2f} dB and {phase_rms_deg:.1f}° RMS, "
    "now known to {std_db:.2f} dB and {std_deg:.1f}°"
)
_EFFECTS = {
    "phase_table": ("Phase table", _TABLE),
    "attenuator_table": ("Attenuator table", _TABLE),
    "leakage": ("Leakage", "taken out: {level_db:z.1f} ± {std_db:.1f} dB against a random beam"),
    "drift": ("Source drift", "taken out: {span_db:.2f} ± {std_db:.2f} dB{turned} over the run, {state}"),
}
_UNPREDICTIVE = " (no help on readings left out)"


def _counted(ports: Sequence[int]) -> str:
    listed = ", ".join(map(str, ports[:_MOST_PORTS_LISTED])) + ", …" * (len(ports) > _MOST_PORTS_LISTED)
    return f"{len(ports)} (port{'s' * (len(ports) > 1)} {listed})" if ports else "none found"


def _effect_fields(result: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    effects = result.get("effects", {})
    for name, (label, form) in _EFFECTS.items():
        if (found := effects.get(name, {})).get("status") == "learned":
            turned = f" and {found['span_deg']:.1f}°" if found.get("span_deg") else ""
            settled = "settling" if found.get("settled") else "not settled"
            yield label, form.format(**found, turned=turned, state=settled)
    hint = f" (try --readings {result['ample_readings']})" if result.get("ample_readings") else ""
    for status, heading, after in (("dropped", "Dropped", _UNPREDICTIVE), ("untested", "Not tested", hint)):
        if names := [_EFFECTS[name][0].lower() for name in effects if effects[name]["status"] == status]:
            yield heading, ", ".join(names) + after


def print_calibration(result: Mapping[str, Any]) -> None:
    probe, weak, directions = result["probe"], result.get("weak_ports"), len(result.get("directions_deg", ()))
    others = f", and {directions - 1} earlier" * (directions > 1)
    judged = f"on {result['held_out']} readings left out of the fit" if result["held_out"] else "of the fit"
    chains = [
        (f"Chain {number}", f"{chain['gain_db']:+z.2f} dB at {chain['phase_deg']:+z.1f}°")
        for number, chain in enumerate(result["chains"])
    ]
    kind = "coherent" if result["coherent"] else "power-only"
    resumed = f", {result['resumed']} of them from the interrupted run" if result["resumed"] else ""
    distance_m, beyond_m, level = (result.get(key) for key in ("distance_m", "accurate_beyond_m", "level"))
    away = f", {distance_m:g} m away" if distance_m else ""
    provided = f", if the probe was beyond {float(f'{beyond_m:.2g}'):g} m" if beyond_m else ""
    eirp = level and f"{level['eirp_dbm']:.2f} ± {max(level['std_db'], 0.01):.2f} dBm EIRP at best"
    fields = [
        (
            "Probe",
            f"azimuth {probe['azimuth_deg']:+g}°, elevation {probe['elevation_deg']:+g}°{away}{others}",
        ),
        ("Ports", f"{result['ports']} at {result['frequency_hz'] / 1e9:g} GHz"),
        ("Errors", f"{result['gain_rms_db']:.2f} dB and {result['phase_rms_deg']:.1f}° RMS"),
        ("Dead ports", _counted(result["dead_ports"])),
        *([("Weak ports", _counted(weak))] if weak else []),
        *(chains if len(chains) > 1 else []),
        *_effect_fields(result),
        ("Residual", f"{result['residual_db']:.1f} dB {judged}"),
        (
            "Accuracy",
            f"± {result['phase_std_deg']:.1f}° a port, which costs a beam {result['beam_loss_db']:.3f} dB"
            + provided,
        ),
        *([("Level", eirp)] if eirp else []),
        ("Readings", f"{result['readings']} {kind}, by {result['method']}{resumed}"),
    ]
    print_fields(fields)
    for sentence in result["notes"]:
        note(sentence)
