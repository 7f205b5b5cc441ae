"""The `[codebook]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PositiveInt,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from beamctl.core.limits import MAX_REGIONS
from beamctl.core.settings import FilePath, Settings

Method = Literal["max-min", "paper", "dft", "nr-type1"]

_MAX_NULLS = 16
_NR_OVERSAMPLING = (4, 4)


def _within_limit(regions: tuple[int, int]) -> tuple[int, int]:
    if regions[0] * regions[1] > MAX_REGIONS:
        raise ValueError(f"{regions[0]} × {regions[1]} regions are too many; the limit is {MAX_REGIONS}")
    return regions


_Angle = Annotated[float, Field(ge=-90, le=90)]
_Factor = Annotated[int, Field(ge=1, le=4)]


class CodebookSettings(Settings):
    method: Method = Field(default="max-min", description="How beams are designed")
    regions: Annotated[tuple[PositiveInt, PositiveInt], AfterValidator(_within_limit)] = Field(
        default=(6, 6), description="Beams across and down. nr-type1 has its own"
    )
    oversampling: tuple[_Factor, _Factor] = Field(
        default=_NR_OVERSAMPLING, description="Beams for each column and for each row, O1 and O2 (nr-type1)"
    )
    sidelobe_db: float | None = Field(
        default=None, gt=0, le=60, description="Hold sidelobes this far below a beam's worst gain (max-min)"
    )
    nulls_deg: tuple[tuple[_Angle, _Angle], ...] = Field(
        default=(),
        max_length=_MAX_NULLS,
        description="Each [azimuth, elevation] to keep quiet (max-min). [protect] binds other beams too",
    )
    null_depth_db: float = Field(
        default=30.0, gt=0, le=80, description="Hold each null this far below a beam's worst gain"
    )
    file: FilePath | None = Field(
        default=None, description="A codebook saved by `beamctl design --out`, used in place of these keys"
    )

    @model_validator(mode="after")
    def _check_caps(self) -> Self:
        if self.capped and self.method != "max-min":
            raise ValueError('sidelobe_db and nulls_deg need method = "max-min"; remove them or use that')
        return self

    @model_serializer(mode="wrap")
    def _without_default_oversampling(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Files and cache keys that do not use the key stay as earlier releases wrote them."""
        keys: dict[str, Any] = dump(self)
        if self.oversampling == _NR_OVERSAMPLING:
            keys.pop("oversampling", None)
        return keys

    @property
    def capped(self) -> bool:
        """Whether any direction is to be kept quiet."""
        return self.sidelobe_db is not None or bool(self.nulls_deg)

    def by_method(self, method: Method) -> "CodebookSettings":
        """These regions by another method, with the caps if it can keep them, and no saved file."""
        if method == "max-min":
            return self.model_copy(update={"method": method, "file": None, "oversampling": _NR_OVERSAMPLING})
        if method == "nr-type1":
            return CodebookSettings(method=method, regions=self.regions, oversampling=self.oversampling)
        return CodebookSettings(method=method, regions=self.regions)
