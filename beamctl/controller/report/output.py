"""Figures as files."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from beamctl.core.errors import InputError
from beamctl.core.extras import require
from beamctl.core.textfiles import check_writable, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")
_DOTS_PER_INCH = 120


def _format_of(path: Path) -> str:
    if (name := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise InputError(f"Cannot tell what kind of picture {path} is to be. End it with .png, .svg or .pdf.")
    return name


def check_figure(path: Path) -> None:
    """Refuse before any work if the figure could not be drawn or saved."""
    _format_of(path)
    require("matplotlib", "plot")
    check_writable(path)


def render(figure: "Figure", format_name: str) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format=format_name, dpi=_DOTS_PER_INCH)
    return picture.getvalue()


def save_figure(path: Path, figure: "Figure") -> None:
    write_atomically(path, render(figure, _format_of(path)))
