"""One port's far field at one frequency, as a solver's file lists it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError


@dataclass(frozen=True, eq=False)
class FarField:
    """`angles_deg` (rows, 2) holds θ and φ, and `fields` (rows, 2) holds E_θ and E_φ.

    `port` tells apart the ports of one file. The angles are about the axes `frame` (3, 3), whose rows are x,
    y and z in the model's own; phase is referred to `origin_m` (3,).
    """

    path: Path
    frequency_hz: float | None
    angles_deg: np.ndarray
    fields: np.ndarray
    port: str = ""
    origin_m: np.ndarray = field(default_factory=lambda: np.zeros(3))
    frame: np.ndarray = field(default_factory=lambda: np.eye(3))


def numbers(path: Path, text: str, width: int, rows: int | None = None) -> np.ndarray:
    """The numbers in `text`, shape (rows, width). `rows` is how many the file promised."""
    try:
        values = np.array(text.replace(",", " ").split(), float)
    except ValueError as error:
        found = str(error).rpartition(": ")[2][:40]
        raise InputError(f"{path} has {found} where a number belongs. Export it again.") from None
    if not np.isfinite(values).all():
        raise InputError(f"{path} holds a value that is not a finite number. Solve and export it again.")
    if not len(values) or len(values) % width or rows not in (None, len(values) // width):
        promised = "whole rows" if rows is None else f"{rows} × {width}"
        raise InputError(
            f"{path} is cut short or damaged: it has {len(values)} numbers where {promised} belong. "
            "Export it again, with decimal points."
        )
    return values.reshape(-1, width)


def from_parts(columns: np.ndarray) -> np.ndarray:
    """Complex (rows, 2) from real, imaginary, real, imaginary."""
    return columns[:, ::2] + 1j * columns[:, 1::2]


def from_polar(columns: np.ndarray) -> np.ndarray:
    """Complex (rows, 2) from magnitude, degrees, magnitude, degrees."""
    return columns[:, ::2] * np.exp(1j * np.radians(columns[:, 1::2]))


def frame_of(path: Path, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    axes = np.array([x, np.cross(z, x), z])
    axes = axes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-300)
    if not np.allclose(axes @ axes.T, np.eye(3), atol=1e-3):
        raise InputError(f"{path}: the axes in its header are not at right angles. Export it again.")
    return axes
