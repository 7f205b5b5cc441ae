"""What `pattern` is asked to measure, and the beams that this comes to."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.calibration.beams.beam_set import separations_deg
from beamctl.controller.bench.runs import scanning
from beamctl.controller.bench.runs.beam import playable
from beamctl.controller.bench.runs.context import Context
from beamctl.controller.bench.runs.numbered import NumberedBeams
from beamctl.controller.link.beam_switch import BeamSwitch, needs_weights
from beamctl.controller.link.shape.angles import pair
from beamctl.controller.link.shape.shaped_beam import design_shaped
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.survey.beam_patterns import AimedBeam
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words

Beam = Words | int | Sequence[float]


@dataclass(frozen=True)
class Subject:
    """`beams`, in `polarization` and `shape` where that is open; or `ports`, at `readings` a direction."""

    beams: Sequence[Beam]
    polarization: str | float | None
    shape: Shape
    ports: bool
    readings: int | None

    def __post_init__(self) -> None:
        if not isinstance(self.beams, Sequence) or isinstance(self.beams, str):
            raise InputError("Give the beams as a list, such as [(20, 0)].")
        if self.ports and (self.beams or self.polarization is not None or self.shape != Shape()):
            raise InputError("--ports plays beams of its own. Leave out the flags that describe a beam.")
        if self.readings is not None and not self.ports:
            raise InputError("A beam is read once in each direction. Leave out --readings, or add --ports.")


def named_beams(context: Context, subject: Subject) -> dict[str, AimedBeam]:
    rig, polarization = context.rig, subject.polarization
    if not subject.beams and rig.good is not None and polarization is None and subject.shape == Shape():
        return {"the last good beam": AimedBeam(rig.good)}
    if isinstance(rig.device, BeamSwitch):
        if polarization is not None or subject.shape != Shape():
            raise needs_weights()
        return dict(_fixed_beam(rig.device, beam) for beam in subject.beams or [(0.0, 0.0)])
    named, numbered = {}, NumberedBeams(context.config, rig.device, context.codebook)
    for number, beam in enumerate(subject.beams or [(0.0, 0.0)]):
        if isinstance(beam, Words):
            named[f"words {number}"] = AimedBeam(playable(context, beam))
        elif isinstance(beam, numbers.Integral):
            named[f"beam {beam}"] = AimedBeam(numbered.beam(int(beam), polarization).words)
        else:
            direction = _direction_deg(beam)
            sent = scanning.every_port(rig.array, *direction) if polarization is None else polarization
            name = "steered to {:zg}°, {:zg}°".format(*direction)
            named[name] = AimedBeam(
                design_shaped(rig.device, *direction, sent, subject.shape).words, direction
            )
    for aimed in named.values():
        rig.device.guard(aimed.words)
    return named


def _direction_deg(beam: Any) -> tuple[float, float]:
    if np.shape(beam) != (2,):
        raise InputError(f"{beam!r} is not a beam. Give (azimuth, elevation), a beam's number, or Words.")
    return pair(beam, "beam's direction", 90)


def _fixed_beam(switch: BeamSwitch, beam: Beam) -> tuple[str, AimedBeam]:
    place = _fixed_place(switch, beam)
    aim_deg = None if isinstance(beam, Words | numbers.Integral) else _direction_deg(beam)
    return f"beam {switch.beams.indices[place]}", AimedBeam(switch.words[place], aim_deg)


def _fixed_place(switch: BeamSwitch, beam: Beam) -> int:
    beams = switch.beams
    if isinstance(beam, Words):
        return switch.place(beam)
    if isinstance(beam, numbers.Integral):
        if beam not in beams.indices:
            raise InputError(
                f"There is no beam {beam}. They run from {beams.indices.min()} to {beams.indices.max()}."
            )
        return beams.indices.tolist().index(beam)
    if not len(beams.aimed):
        raise InputError("It is not known where the beams point. Give --beam N, or --beams for all of them.")
    return int(
        beams.aimed[separations_deg(np.array([_direction_deg(beam)]), beams.aims_deg[beams.aimed]).argmin()]
    )
