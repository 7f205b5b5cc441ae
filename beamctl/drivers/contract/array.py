"""What an array is made of: the `[array]` table, which every driver receives."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    WithJsonSchema,
    model_serializer,
    model_validator,
)

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_PORTS, MAX_RF_CHAINS
from beamctl.core.settings import Carrier, Settings, resolve_path
from beamctl.drivers.antennas.bands import OtherBandError
from beamctl.drivers.antennas.loaded import Loaded
from beamctl.drivers.antennas.patterns import Patterns, carried, read_patterns
from beamctl.drivers.antennas.positions import Positions, read_positions

_LEAST_SPACING, _MOST_SPACING = 0.05, 10
_Spacing = Annotated[float, Field(ge=_LEAST_SPACING, le=_MOST_SPACING)]
_Axis = Literal["+x", "-x", "+y", "-y", "+z", "-z"]
_HALF_WAVE = (0.5, 0.5)
# Left out of a dump while they have their defaults, so that a plain array's files stay as they always were.
_GEOMETRY_KEYS = ("positions", "patterns", "pattern_axes", "pattern_phase_sign")


def _reader(kind: type[Loaded]) -> PlainValidator:
    """A path stays one until the whole table is known, since reading it takes the other keys."""

    def read(value: Any, info: ValidationInfo) -> Loaded | Path | None:
        if value is None or isinstance(value, kind | Path):
            return value
        if isinstance(value, Mapping):
            return kind.decode(value)
        if not isinstance(value, str) or not value.strip() or "\0" in value:
            raise ValueError("name a file, or remove the key")
        return resolve_path(value, (info.context or {}).get("source"))

    return PlainValidator(read)


def _dump(value: Loaded | None, info: SerializationInfo) -> Any:
    """The path; or in JSON, the digest that recognizes the contents."""
    return value and (value.encode(whole=False) if info.mode_is_json() else value.source)


_PATH = WithJsonSchema({"type": "string", "format": "path"})


class ArraySpec(Settings):
    """A planar array. Seen from behind, column 0 is leftmost and row 0 is at the top.

    `port = polarization * columns * rows + column * rows + row`, and polarization 0 is V. With
    `positions`, `port = polarization * elements + element`, and `spacing` is only the scale of ψ.
    """

    columns: int = Field(default=8, ge=1, le=MAX_PORTS, description="The number of elements across")
    rows: int = Field(default=16, ge=1, le=MAX_PORTS, description="The number of elements from top to bottom")
    polarizations: int = Field(
        default=2,
        ge=1,
        le=2,
        description="The number of ports on each element. The first is V, and the second H",
    )
    spacing: tuple[_Spacing, _Spacing] = Field(
        default=(0.5, 0.5), description="Element pitch in wavelengths: horizontal, vertical"
    )
    wiring: Literal["fully-connected", "sub-array"] = Field(
        default="fully-connected",
        description="Whether every RF chain feeds every port, or chain n feeds only the n-th equal "
        "share of the ports",
    )
    rf_chains: int = Field(
        default=4, ge=1, le=MAX_RF_CHAINS, description="The number of RF chains. An analog array has 1"
    )
    phase_bits: int = Field(default=4, ge=1, le=12, description="Resolution of each phase shifter")
    attenuator_bits: int = Field(
        default=0, ge=0, le=8, description="Resolution of each attenuator, or 0 if there are none"
    )
    attenuator_step_db: float = Field(
        default=0.5, gt=0, le=60, description="The loss that each step of an attenuator's code adds"
    )
    switches: bool = Field(default=False, description="Whether a phase shifter can be turned off")
    power_limit: Literal["total", "per-element"] = Field(
        default="total",
        description="Whether the limit is on the sum of the ports' powers, or on each amplifier's power",
    )
    frequency: Carrier = Field(
        default=28e9,
        description="The frequency at which spacing and positions are given, in hertz or with a unit: "
        '"28 GHz"',
    )
    positions: Annotated[Positions | None, _reader(Positions), PlainSerializer(_dump), _PATH] = Field(
        default=None,
        description="A table of element, left, up (or left_mm, up_mm), in place of columns, rows and spacing",
    )
    patterns: Annotated[Patterns | None, _reader(Patterns), PlainSerializer(_dump), _PATH] = Field(
        default=None,
        description="Each port's complex far field: a table, or solvers' files as a folder or port*.ffd",
    )
    pattern_axes: tuple[_Axis, _Axis] | None = Field(
        default=None,
        description="The solver's axes for boresight and up. By default, boresight is where most "
        "power goes, and up is +z or +y",
    )
    pattern_phase_sign: Literal[1, -1] = Field(
        default=1, description="-1 if a nearer element's phase lags in the patterns, as under exp(-iωt)"
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        values = vars(self)
        if self.pattern_axes and self.pattern_axes[0][1] == self.pattern_axes[1][1]:
            raise ValueError('pattern_axes needs boresight and up along different axes, such as ["+z", "+y"]')
        if isinstance(values["positions"], Path):
            values["positions"] = positions = read_positions(
                values["positions"], self.frequency, self.pattern_axes, self.polarizations
            )
            values["spacing"] = _HALF_WAVE
            self._count_elements(len(positions.wavelengths), positions)
        self._check_limit()
        if isinstance(values["patterns"], Path):
            values["patterns"] = patterns = self._read_patterns(values["patterns"], self.frequency)
            if len(patterns.fields) % self.polarizations:
                raise ValueError(f"{patterns} has an odd number of ports. Add one, or set polarizations = 1")
            self._count_elements(len(patterns.fields) // self.polarizations, patterns)
            self._check_limit()
        if self.wiring == "sub-array" and self.ports % self.rf_chains:
            raise ValueError(
                f"a sub-array needs rf_chains to divide its {self.ports} ports, and {self.rf_chains} does not"
            )
        return self

    def _read_patterns(self, path: Path, unstated_hz: float) -> Patterns:
        placed = self.positions or self.model_fields_set & {"columns", "rows"}
        places = np.tile(self.element_places, (self.polarizations, 1)) if placed else None
        axes, sign = self.pattern_axes, self.pattern_phase_sign
        return read_patterns(path, self.frequency, places, axes, sign, self.polarizations, unstated_hz)

    def at_frequency(self, frequency_hz: float) -> Self:
        """The same metal at another carrier: what is the same in metres is not the same in wavelengths."""
        if frequency_hz == self.frequency:
            return self
        ratio, changes = frequency_hz / self.frequency, dict[str, Any](frequency=frequency_hz)
        pitches = tuple(round(pitch * ratio, 12) for pitch in self.spacing)
        if not all(_LEAST_SPACING <= pitch <= _MOST_SPACING for pitch in pitches):
            raise InputError(
                f"{frequency_hz / 1e9:g} GHz is too far from array.frequency, which is "
                f"{self.frequency / 1e9:g} GHz, for this to be the same array. Check both, and their units."
            )
        if self.positions:
            changes["positions"] = Positions(
                self.positions.source, wavelengths=self.positions.wavelengths * ratio
            )
        else:
            changes["spacing"] = pitches
        array = self.model_copy(update=changes)
        if self.patterns is None:
            return array
        try:
            patterns = array._read_patterns(Path(self.patterns), self.frequency)
        except OtherBandError:
            patterns = carried(self.patterns, self.frequency, frequency_hz)
        return array.model_copy(update={"patterns": patterns})

    def _count_elements(self, count: int, file: Loaded) -> None:
        """Fill in whichever of `columns` and `rows` was left out."""
        given = self.model_fields_set
        if "rows" not in given:
            vars(self)["rows"] = max(count // self.columns, 1) if "columns" in given else 1
        if "columns" not in given:
            vars(self)["columns"] = max(count // self.rows, 1)
        if self.elements != count:
            raise ValueError(
                f"{file} has {count} elements, and columns × rows is {self.columns} × {self.rows}. "
                "Remove those two keys, or correct the file"
            )

    @model_serializer(mode="wrap")
    def _without_unused_geometry(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = type(self).model_fields
        unused = [key for key in _GEOMETRY_KEYS if getattr(self, key) == fields[key].default]
        return {key: value for key, value in dump(self).items() if key not in unused}

    def _check_limit(self) -> None:
        if self.ports > MAX_PORTS:
            raise ValueError(
                f"columns × rows × polarizations is {self.ports} ports; the limit is {MAX_PORTS}"
            )

    @property
    def regular(self) -> bool:
        """Whether this is a grid of plain elements, which `columns`, `rows` and `spacing` describe."""
        return self.positions is None and self.patterns is None

    @property
    def element_places(self) -> np.ndarray:
        """Each element's (left, up) in wavelengths from the array's centre, shape (elements, 2)."""
        if self.positions:
            places = self.positions.wavelengths
        else:
            places = -np.indices((self.columns, self.rows)).reshape(2, -1).T * np.array(self.spacing)
        return places - places.mean(axis=0)

    @property
    def elements(self) -> int:
        return self.columns * self.rows

    @property
    def ports(self) -> int:
        return self.elements * self.polarizations

    @property
    def wired(self) -> np.ndarray:
        """Whether each chain reaches each port, shape (rf_chains, ports)."""
        if self.wiring == "fully-connected":
            return np.ones((self.rf_chains, self.ports), bool)
        return np.repeat(np.eye(self.rf_chains, dtype=bool), self.ports // self.rf_chains, axis=1)
