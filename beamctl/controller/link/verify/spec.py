"""The specification of `beamctl verify`: beams, operating points and limits."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from beamctl.calibration.operating.point import MODE_NAMES, Mode
from beamctl.controller.link.shape.angles import pair
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.steer import parse_polarization
from beamctl.controller.link.verify.envelope import Envelope
from beamctl.core.errors import InputError
from beamctl.core.settings import Carrier, FilePath, Settings, validate
from beamctl.core.tomlfiles import read_toml

AXES = ("azimuth", "elevation")
MOST_AVERAGED = 1000

_MOST_BEAMS, _MOST_POINTS, _LONGEST_NAME = 1024, 64, 100
_EIRP_KEYS = ("min_eirp_dbm", "max_eirp_dbm", "envelope_dbi")
_STEERING_KEYS = ("azimuth_deg", "elevation_deg", "polarization", "taper", "sidelobes_db", "beamwidth_deg")


def _as_list(value: Any) -> Any:
    """One entry may be written without the outer brackets."""
    is_pair = isinstance(value, list) and value and isinstance(value[0], int | float)
    return [value] if is_pair or isinstance(value, str | dict) else value


def _short_mode(word: Any) -> Any:
    return next((mode for mode, name in MODE_NAMES.items() if str(word).lower() in (mode, name)), word)


_Angle = Annotated[float, Field(ge=-90, le=90)]
_Width = Annotated[float, Field(gt=0, le=180)]
_Down = Annotated[float | None, Field(gt=0, le=120)]
_Name = Annotated[str | None, Field(min_length=1, max_length=_LONGEST_NAME, pattern=r"^[^\x00-\x1f\x7f]*$")]
_Corners = FilePath | tuple[tuple[float, float], ...] | None


class BeamLimits(Settings):
    """Keys that a `[[beam]]` may have. At the top of the file they hold for each beam that lacks its own."""

    max_pointing_error_deg: float | None = Field(
        default=None,
        gt=0,
        le=90,
        description="How far the peak may be from the beam's direction, in each cut",
    )
    min_beamwidth_deg: _Width | tuple[_Width, _Width] | None = Field(
        default=None, description="Between the half-power points: for every cut, or [azimuth, elevation]"
    )
    max_beamwidth_deg: _Width | tuple[_Width, _Width] | None = Field(default=None, description="Likewise")
    min_sidelobe_db: _Down = Field(default=None, description="Every sidelobe is this far below the peak")
    envelope_db: _Corners = Field(
        default=None, description="A mask relative to the peak: [[angle off axis, dB], ...], or a table"
    )
    envelope_dbi: _Corners = Field(default=None, description="A mask in dBi. It needs input_power_dbm")
    input_power_dbm: float | None = Field(
        default=None, description="The power into the antenna for this beam, which turns EIRP into gain"
    )
    min_cross_polar_db: _Down = Field(
        default=None,
        description="Within the half-power beam, the cross-polar level is this far below the peak",
    )
    min_eirp_dbm: float | None = Field(default=None, description="At the peak")
    max_eirp_dbm: float | None = Field(default=None, description="Likewise")
    nulls_deg: Annotated[tuple[tuple[_Angle, _Angle], ...], BeforeValidator(_as_list)] = Field(
        default=(), description="Directions that must be quiet, each as [azimuth, elevation]"
    )
    min_null_db: _Down = Field(default=None, description="Each of those is this far below the peak")
    cuts: Annotated[tuple[Literal["azimuth", "elevation"], ...], BeforeValidator(_as_list)] = Field(
        default=(), description="Cuts through the beam; otherwise azimuth, or elevation on a vertical line"
    )
    span_deg: tuple[_Angle, _Angle] | None = Field(
        default=None,
        description="The ends of each cut; otherwise as much of -90° to 90° as the table reaches",
    )
    step_deg: float | None = Field(
        default=None, ge=0.01, le=90, description="Between stops; otherwise to suit the beam's width"
    )


class BeamSpec(BeamLimits):
    name: _Name = Field(default=None, description="What the results call this beam")
    number: int | None = Field(
        default=None,
        ge=0,
        description="A beam of the table in codebook.file or [beams], in place of a direction",
    )
    azimuth_deg: _Angle = Field(default=0.0, description="As for steer")
    elevation_deg: _Angle = Field(default=0.0, description="As for steer")
    polarization: str | float | None = Field(default=None, description="As for steer")
    taper: Literal["chebyshev", "taylor"] | None = Field(default=None, description="As for steer")
    sidelobes_db: float | None = Field(default=None, description="What the taper is designed for")
    beamwidth_deg: _Width | tuple[_Width, _Width] | None = Field(
        default=None, description="The width that the beam is designed for"
    )

    @property
    def shape(self) -> Shape:
        return Shape(self.taper, self.sidelobes_db, self.beamwidth_deg)

    @property
    def envelopes(self) -> list[Envelope]:
        envelopes = []
        for unit in ("dB", "dBi"):
            if (given := getattr(self, key := f"envelope_{unit.lower()}")) is not None:
                try:
                    envelopes.append(Envelope.of(given, unit))
                except ValueError as error:
                    raise InputError(f"{key} {error}.") from None
        return envelopes

    @property
    def label(self) -> str:
        if self.name or self.number is not None:
            return self.name or f"beam {self.number}"
        return f"az {self.azimuth_deg:+zg}°, el {self.elevation_deg:+zg}°"

    @property
    def needs_eirp(self) -> bool:
        return any(getattr(self, key) is not None for key in _EIRP_KEYS)

    def without_eirp(self) -> "BeamSpec":
        """For an operating point at which the array receives."""
        return self.model_copy(update=dict.fromkeys(_EIRP_KEYS))

    def width_limits_deg(self, axis: int) -> tuple[float | None, float | None]:
        least, most = (
            None if given is None else pair(given, "beamwidth", 180)[axis]
            for given in (self.min_beamwidth_deg, self.max_beamwidth_deg)
        )
        return least, most

    def check(self) -> None:
        """Raise InputError if no unit could meet these limits, or every unit would."""
        _ = self.shape, self.envelopes
        if self.polarization is not None:
            parse_polarization(str(self.polarization), 2)
        if self.number is not None and (given := self.model_fields_set & set(_STEERING_KEYS[2:])):
            raise InputError(f"a numbered beam is played as it is stored. Remove {min(given)}, or number.")
        ranges = {"eirp_dbm": [(self.min_eirp_dbm, self.max_eirp_dbm)]}
        ranges["beamwidth_deg"] = [self.width_limits_deg(axis) for axis in range(2)]
        for key, pairs in ranges.items():
            if any(least is not None and most is not None and least >= most for least, most in pairs):
                raise InputError(
                    f"min_{key} is not below max_{key}, so no unit could pass. Correct one of them."
                )
        if bool(self.nulls_deg) != (self.min_null_db is not None):
            raise InputError("nulls_deg and min_null_db go together. Give both, or neither.")
        if self.number is None and (self.azimuth_deg, self.elevation_deg) in self.nulls_deg:
            raise InputError("nulls_deg holds the beam's own direction, so no unit could pass. Remove it.")
        if self.envelope_dbi is not None and self.input_power_dbm is None:
            raise InputError("envelope_dbi needs input_power_dbm, since a probe measures EIRP and not gain.")
        if self.span_deg and self.span_deg[0] >= self.span_deg[1]:
            raise InputError("span_deg must give its lower angle first.")
        limits = (key for key in BeamLimits.model_fields if key.startswith(("min_", "max_", "envelope_")))
        if all(getattr(self, key) is None for key in limits):
            raise InputError("it has no limit, so any unit would pass. Add one, such as min_sidelobe_db.")


class PointSpec(Settings):
    frequency: Carrier | None = Field(default=None, description="Otherwise the configuration's")
    temperature_c: float | None = Field(
        default=None,
        ge=-100,
        le=200,
        description="You are asked to bring the array to it, unless it is there",
    )
    mode: Annotated[Mode | None, BeforeValidator(_short_mode)] = Field(
        default=None, description="Transmit or receive; otherwise the configuration's"
    )


class Spec(BeamLimits):
    name: _Name = Field(default=None, description="What the results call this specification")
    max_dead_ports: int | None = Field(default=None, ge=0, description="As the unit's calibration found them")
    max_residual_db: float | None = Field(
        default=None, lt=0, description="The calibration's misfit of readings that it never saw, such as -20"
    )
    level_uncertainty_db: float | None = Field(
        default=None,
        ge=0,
        le=30,
        description="That of the probe's gain, the cable and the meter together. It is added to EIRP's own",
    )
    average: int | None = Field(
        default=None,
        ge=1,
        le=MOST_AVERAGED,
        description="The readings that are averaged for each level; otherwise to suit the meter's scatter",
    )
    point: Annotated[tuple[PointSpec, ...], BeforeValidator(_as_list)] = Field(
        default=(PointSpec(),),
        min_length=1,
        max_length=_MOST_POINTS,
        description="An operating point. Every beam is measured at each",
    )
    beam: Annotated[tuple[BeamSpec, ...], BeforeValidator(_as_list)] = Field(
        default=(), max_length=_MOST_BEAMS, description="A beam to measure"
    )

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(set(self.point)) < len(self.point):
            raise ValueError("two [[point]] tables are the same. Remove one")
        return self

    @property
    def files(self) -> list[Path]:
        given = (each for beam in self.beams.values() for each in (beam.envelope_db, beam.envelope_dbi))
        return [path for path in given if isinstance(path, Path)]

    @cached_property
    def beams(self) -> dict[str, BeamSpec]:
        """By name, and with the limits from the top of the file. Beams of one name get their places added."""
        shared = {key: getattr(self, key) for key in self.model_fields_set & BeamLimits.model_fields.keys()}
        labels = [beam.label for beam in self.beam]
        return {
            label + f" (no. {place + 1})" * (labels.count(label) > 1): beam.model_copy(
                update={key: value for key, value in shared.items() if key not in beam.model_fields_set}
            )
            for place, (label, beam) in enumerate(zip(labels, self.beam, strict=True))
        }


def load_spec(path: Path) -> Spec:
    spec = validate(Spec, read_toml(path), path)
    if not spec.beam and spec.max_dead_ports is None and spec.max_residual_db is None:
        raise InputError(f"{path} asks for nothing. Add a [[beam]]; `beamctl init --spec` writes an example.")
    if not spec.beam and (stray := spec.model_fields_set & BeamLimits.model_fields.keys()):
        raise InputError(f"{path}: {min(stray)} is for beams, and there are none. Add a [[beam]].")
    for place, (label, beam) in enumerate(spec.beams.items()):
        try:
            beam.check()
        except InputError as error:
            raise InputError(f"{path}: beam[{place}] ({label}): {error}") from None
    return spec
