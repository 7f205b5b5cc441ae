"""A specification's beams as one unit plays them at one operating point, and the tasks of measuring them."""

from collections.abc import Sequence
from dataclasses import dataclass

from beamctl.controller.bench.runs.numbered import NumberedBeams
from beamctl.controller.config.file import Config
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch, phased_array_of
from beamctl.controller.link.shape.shaped_beam import design_shaped
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.survey.beam_patterns import (
    AimedBeam,
    is_crossed,
    laps_for,
    own_slant_deg,
)
from beamctl.controller.link.survey.probe import ChamberProbe
from beamctl.controller.link.survey.turntable import Turntable
from beamctl.controller.link.verify.route import Task, plan_cuts
from beamctl.controller.link.verify.spec import BeamSpec, Spec
from beamctl.controller.storage.codebook_cache import codebook_for
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words


@dataclass(frozen=True)
class Subject:
    config: Config
    device: Device | BeamSwitch
    beams: dict[str, AimedBeam]

    @property
    def probe(self) -> ChamberProbe:
        return ChamberProbe.described_by(self.config.calibration, self.config.mode == "rx")

    @property
    def standing_slant_deg(self) -> float:
        """The probe's slant as the run finds it."""
        if self.beams and self.probe.is_aligned(self.device.array):
            return own_slant_deg(self.device, next(iter(self.beams.values())))
        return self.config.calibration.slant_deg

    def plain_beam(self, task: Task) -> Words:
        """An unshaped beam toward a task's aim, along its probe. It is only for predictions, never played."""
        real = phased_array_of(self.device)
        device = Device(real.array, real.response, real.fixed_drive)
        polarization = task.slant_deg if real.array.polarizations > 1 else None
        return design_shaped(device, *task.aim_deg, polarization, Shape()).words


def subject_of(spec: Spec, config: Config, device: Device | BeamSwitch) -> Subject:
    numbered = NumberedBeams(config, device, lambda: codebook_for(config, phased_array_of(device)))
    beams = {}
    if isinstance(device, Device):
        ChamberProbe.described_by(config.calibration, False).require_room(device.array)
    for name, beam in spec.beams.items():
        try:
            _check_against_bench(beam, config)
            beams[name] = _aimed(beam, device, numbered)
            device.guard(beams[name].words)
        except InputError as error:
            raise InputError(f"The specification's beam '{name}': {error}") from None
    return Subject(config, device, beams)


def _check_against_bench(beam: BeamSpec, config: Config) -> None:
    limit_dbm = config.limits.eirp_dbm
    if beam.min_eirp_dbm is not None and limit_dbm is not None and beam.min_eirp_dbm >= limit_dbm:
        raise InputError(f"min_eirp_dbm is not below limits.eirp_dbm = {limit_dbm:g}. Correct one of them.")


def _aimed(beam: BeamSpec, device: Device | BeamSwitch, numbered: NumberedBeams) -> AimedBeam:
    """A numbered beam should point where its table says, unless the specification says otherwise."""
    aim_deg = beam.azimuth_deg, beam.elevation_deg
    if beam.number is None:
        if isinstance(device, BeamSwitch):
            raise InputError("this board's beams are fixed. Give its number.")
        return AimedBeam(design_shaped(device, *aim_deg, beam.polarization, beam.shape).words, aim_deg)
    found = numbered.beam(beam.number)
    if beam.model_fields_set & {"azimuth_deg", "elevation_deg"}:
        return AimedBeam(found.words, aim_deg)
    if found.aim_deg is None:
        raise InputError("its table does not say where it points. Add azimuth_deg and elevation_deg.")
    return AimedBeam(found.words, found.aim_deg)


def plan_tasks(spec: Spec, subjects: Sequence[Subject], table: Turntable) -> list[Task]:
    """Each beam at each operating point."""
    tasks, devices = [], [subject.device for subject in subjects]
    for point, subject in enumerate(subjects):
        for name, beam in spec.beams.items():
            aimed = subject.beams[name]
            azimuth_deg, elevation_deg = aimed.aim_deg or (0.0, 0.0)
            try:
                if beam.needs_eirp and all(each.config.mode == "rx" for each in subjects):
                    raise InputError("it has a limit on EIRP, and the array only receives. Remove the limit.")
                cuts, crossed = plan_cuts(beam, (azimuth_deg, elevation_deg), devices, table)
                slant_deg = _slant_deg(subject, aimed, bool(crossed))
            except InputError as error:
                raise InputError(f"The specification's beam '{name}': {error}") from None
            tasks.append(
                Task(point, name, (azimuth_deg, elevation_deg), slant_deg, cuts, crossed, beam.nulls_deg)
            )
    return tasks


def _slant_deg(subject: Subject, beam: AimedBeam, cross_polar: bool) -> float:
    """The probe stays as it stands if it can, since a person may have to roll it."""
    if cross_polar:
        try:
            return laps_for(subject.device, {"": beam}, None, 0.0, True)[0].slant_deg + 0.0
        except InputError:
            raise InputError(
                "a linear probe cannot part the hands of a circular beam. Remove min_cross_polar_db."
            ) from None
    standing_deg = subject.standing_slant_deg
    return (
        own_slant_deg(subject.device, beam)
        if is_crossed(subject.device, beam, standing_deg)
        else standing_deg
    )
