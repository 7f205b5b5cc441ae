"""A figure that needs no pyplot, and shows itself in a notebook."""

from matplotlib.figure import Figure

from beamctl.controller.report.output import render


class _Shown(Figure):
    def _repr_png_(self) -> bytes:
        return render(self, "png")


def new_figure(width: float, height: float) -> Figure:
    """Sizes are in inches."""
    return _Shown(figsize=(width, height), layout="constrained")
