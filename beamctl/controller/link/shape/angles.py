"""Angles as a caller gives them: one, or two."""

from collections.abc import Sequence

import numpy as np

from beamctl.core.errors import InputError

Angles = float | Sequence[float]
"""One angle or two, in degrees: the ends of a span, or a width along each axis."""


def pair(angles_deg: Angles, name: str, widest_deg: float) -> tuple[float, float]:
    """Two angles, of which one alone stands for both."""
    try:
        first, second = np.broadcast_to(np.asarray(angles_deg, float), 2).tolist()
    except (TypeError, ValueError):
        raise InputError(f"The {name} is {angles_deg!r}. Give one angle in degrees, or two.") from None
    for angle in (first, second):
        if not abs(angle) <= widest_deg:
            raise InputError(
                f"The {name} is {angle:g}°. Give an angle from -{widest_deg:g} to {widest_deg:g}."
            )
    return first, second


def is_span(angles_deg: Angles | None) -> bool:
    return angles_deg is not None and np.size(angles_deg) > 1
