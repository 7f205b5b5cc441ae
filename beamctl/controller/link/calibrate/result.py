"""What a calibration found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beamctl.calibration.aperture.near_field import far_field_distance_m
from beamctl.calibration.ports.joint.findings import Finding
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.calibration.ports.views import View
from beamctl.controller.link.calibrate.probe import far_field_error_deg
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.drivers.contract.array import ArraySpec


@dataclass(frozen=True, eq=False)
class Calibration:
    """`response` is what beams apply. `probe` holds the direction and polarization that it was made in.

    `gains_std` (ports,) is the standard error of each port's complex gain. `residual_db` is the misfit of
    the `held_out` readings, which the fit never saw, relative to their level. `resumed` of the `readings`
    came from an earlier run. `doubts` are those of the `notes` that make the result suspect, and `views` the
    measurements that it combines, this run's last. `effects` says what became of each thing that can be
    learned beside the ports, and `ample_readings` is a budget for learning the codes, if this was too few.
    `suggested_distance_m` is where the phases say that the probe stood, if not where it was said to.
    """

    array: ArraySpec
    response: ArrayResponse
    probe: CalibrationSettings
    gains_std: np.ndarray
    method: str
    coherent: bool
    readings: int
    held_out: int
    residual_db: float
    notes: tuple[str, ...] = ()
    resumed: int = 0
    doubts: tuple[str, ...] = ()
    views: tuple[View, ...] = ()
    weak_ports: tuple[int, ...] = ()
    effects: Mapping[str, Finding] = field(default_factory=dict)
    ample_readings: int | None = None
    suggested_distance_m: float | None = None

    @property
    def dead_ports(self) -> list[int]:
        return np.flatnonzero(self.response.ports == 0).tolist()


def beam_loss_db(gains_std: np.ndarray) -> float:
    """What errors of this size in the ports' gains cost a beam. Only the half that is in phase counts."""
    return float(10 * np.log10(1 + np.mean(gains_std**2) / 2))


def calibration_json(calibration: Calibration) -> dict[str, Any]:
    """The summary of a calibration. Each port's gain is in its file."""
    response = calibration.response
    live, probe = response.ports[response.ports != 0], calibration.probe
    phase_std_deg = float(np.degrees(np.sqrt(np.mean(calibration.gains_std**2) / 2)))
    beyond_m, assumption = _far_probe(calibration, phase_std_deg)
    return {
        "method": calibration.method,
        "coherent": calibration.coherent,
        "frequency_hz": calibration.array.frequency,
        "probe": calibration.probe.model_dump(include={"azimuth_deg", "elevation_deg", "slant_deg"}),
        "distance_m": probe.distance_m,
        "suggested_distance_m": calibration.suggested_distance_m,
        "far_field_m": far_field_distance_m(calibration.array),
        "accurate_beyond_m": beyond_m,
        "level": response.level and dict(vars(response.level)),
        "ports": calibration.array.ports,
        "dead_ports": calibration.dead_ports,
        "weak_ports": list(calibration.weak_ports),
        "directions_deg": [list(view.direction_deg) for view in calibration.views],
        "gain_rms_db": float(np.std(20 * np.log10(np.abs(live)))),
        "phase_rms_deg": float(np.sqrt(np.mean(np.angle(live, deg=True) ** 2))),
        "chains": [
            {"gain_db": float(20 * np.log10(abs(chain))), "phase_deg": float(np.angle(chain, deg=True))}
            for chain in response.chains
        ],
        "phase_std_deg": phase_std_deg,
        "beam_loss_db": beam_loss_db(calibration.gains_std),
        "effects": {
            name: {"status": found.status} | found.figures for name, found in calibration.effects.items()
        },
        "ample_readings": calibration.ample_readings,
        "residual_db": calibration.residual_db,
        "held_out": calibration.held_out,
        "readings": calibration.readings,
        "resumed": calibration.resumed,
        "notes": [*calibration.notes, *assumption],
    }


def _far_probe(calibration: Calibration, phase_std_deg: float) -> tuple[float | None, list[str]]:
    """With no distance given: how far the probe had to be for the stated accuracy, and that in words."""
    if calibration.probe.distance_m is not None:
        return None, []
    far_m = far_field_distance_m(calibration.array)
    error_deg = far_field_error_deg(calibration.array, calibration.probe)
    # An accuracy that allows for the suggested distance does not rest on a far probe.
    beyond_m = (
        None if calibration.suggested_distance_m else far_m * max(error_deg / max(phase_std_deg, 1e-3), 1)
    )
    needs = f", and the stated accuracy needs {_metres(beyond_m)}" if beyond_m else ""
    return beyond_m, [
        "No distance was given, so the probe was taken to be far away. This array's far field (2D²/λ) starts "
        f"at {_metres(far_m)}, where a probe still leaves errors of {error_deg:.1f}° RMS{needs}. For a "
        "nearer probe, give calibration.distance_m."
    ]


def _metres(distance_m: float) -> str:
    return f"{float(f'{distance_m:.2g}'):g} m"
