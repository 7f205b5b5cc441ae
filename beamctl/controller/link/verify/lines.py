"""A line of a verdict: one figure, held against one limit.

A measurement leaves a range in which the true figure lies. The line passes only if all of that range is
within the limit, and fails only if none of it is. Otherwise the bench cannot tell, and that is no pass.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

Verdict = Literal["pass", "fail", "undecided"]

NOISE_FLOOR = (
    "The noise floor is too high. Raise the source's level or average, or narrow the meter's bandwidth."
)
METER = "The meter's scatter and steps are too large. Raise average, or use a finer meter."
DISTANCE = "The probe is too near. Move it further away."
STEP = "The table's step is too coarse. Lower step_deg."
TABLE = "The table tells its angle too coarsely. Use a finer one, or correct positioner.resolution_deg."


@dataclass(frozen=True)
class Figure:
    """The true figure lies from `low` to `high`, at about 95%. `cause` says what widens that range most."""

    value: float | None
    low: float = -math.inf
    high: float = math.inf
    cause: str = ""

    @classmethod
    def unknown(cls, cause: str) -> Self:
        return cls(None, cause=cause)

    @classmethod
    def within(cls, value: float, errors: Mapping[str, float]) -> Self:
        """`errors` has what each cause adds either way. They are added up, as most are not random."""
        return cls(value, value - sum(errors.values()), value + sum(errors.values()), largest(errors))

    def negated(self) -> "Figure":
        return Figure(None if self.value is None else -self.value, -self.high, -self.low, self.cause)

    def shifted(self, by: float) -> "Figure":
        return (
            self if self.value is None else Figure(self.value + by, self.low + by, self.high + by, self.cause)
        )

    def size(self) -> "Figure":
        """The figure without its sign."""
        if self.value is None:
            return self
        return Figure(abs(self.value), max(self.low, -self.high, 0.0), max(self.high, -self.low), self.cause)


def largest(errors: Mapping[str, float]) -> str:
    return max(errors, key=errors.__getitem__)


def line(
    name: str, figure: Figure, bound: Literal["min", "max"], limit: float | None, unit: str
) -> list[dict[str, Any]]:
    """The line as JSON, or nothing if no limit is set. A positive margin is on the passing side."""
    if limit is None:
        return []
    side = 1 if bound == "min" else -1
    worst, best = sorted((side * (figure.low - limit), side * (figure.high - limit)))
    verdict = "pass" if worst >= 0 else "fail" if best < 0 else "undecided"
    margin = None if figure.value is None else side * (figure.value - limit)
    # What could change the verdict is the error toward the limit.
    error = None if margin is None else margin - worst if margin >= 0 else best - margin
    return [
        {
            "figure": name,
            "value": _rounded(figure.value),
            "bound": bound,
            "limit": limit,
            "margin": _rounded(margin),
            "uncertainty": _rounded(error),
            "unit": unit,
            "verdict": verdict,
            "reason": figure.cause if verdict == "undecided" else None,
        }
    ]


def verdict_of(lines: Iterable[Mapping[str, Any]]) -> Verdict:
    verdicts = {each["verdict"] for each in lines}
    return "fail" if "fail" in verdicts else "pass" if verdicts == {"pass"} else "undecided"


def subject_of(each: Mapping[str, Any]) -> str:
    """Which beam and operating point a line is for."""
    return " at ".join(filter(None, (each["beam"], each["point"]))) or "the unit"


def cells_of(each: Mapping[str, Any]) -> list[str]:
    """A line's figure, limit, margin and uncertainty, as text."""
    unit, digits = each["unit"] if each["unit"] in ("°", "") else f" {each['unit']}", 2 * bool(each["unit"])
    difference = unit.removesuffix("m")

    def shown(key: str, form: str, unit: str, missing: str) -> str:
        return missing if each[key] is None else f"{each[key]:{form}z.{digits}f}{unit}"

    return [
        shown("value", "", unit, "not measured"),
        f"{'≥' if each['bound'] == 'min' else '≤'} {each['limit']:g}{unit}",
        shown("margin", "+", difference, ""),
        shown("uncertainty", "", difference, "" if each["value"] is None else "unbounded"),
    ]


def _rounded(value: float | None) -> float | None:
    return round(float(value), 4) + 0.0 if value is not None and math.isfinite(value) else None
