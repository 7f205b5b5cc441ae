"""Figures that set the codebook methods side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FixedLocator

from beamctl.controller.design.pattern import array_gain_db
from beamctl.controller.design.quality import slant_weights, worst_gain
from beamctl.controller.evaluation.comparison import Comparison, Losses
from beamctl.controller.evaluation.paper_results import PaperResults
from beamctl.controller.evaluation.rate import SNRS_DB, describe_channels
from beamctl.controller.report.sky import GAIN_LABEL, Sky, outline

_LABELS = {"max-min": "Max-min", "paper": "The paper's method", "dft": "DFT", "nr-type1": "NR Type I"}
_PAPER_LABELS = _LABELS | {"dft": "DFT, standing in for its baseline"}
_BEAM_RANGE_DB, _COVERAGE_RANGE_DB = 30, 12


def _name(comparison: Comparison) -> str:
    array, (across, down) = comparison.device.array, comparison.codebooks["paper"].regions.shape
    size = f"{array.columns} × {array.rows} array" if array.regular else f"{array.elements} elements"
    return f"{size}, {across} × {down} regions"


def draw_patterns(
    panel: Figure | SubFigure, comparison: Comparison, whole: bool, labels: dict[str, str] = _LABELS
) -> None:
    """One map for each method, on one scale: of the whole codebook, or of the middle region's beam."""
    array, first = comparison.device.array, comparison.codebooks["paper"]
    sky, middle = Sky.over(array, first.sector), first.regions.middle
    chosen = slice(None) if whole else slice(middle, middle + 1)
    beams = {
        name: slant_weights(book, comparison.device)[chosen] for name, book in comparison.codebooks.items()
    }
    maps, bounds = [sky.gain_db(weights) for weights in beams.values()], first.regions.bounds[middle]
    top_db = float(np.max(maps))
    limits = (top_db - (_COVERAGE_RANGE_DB if whole else _BEAM_RANGE_DB), top_db)
    row = panel.subplots(1, len(maps), sharey=True, squeeze=False)[0]
    for axes, gain_db, (method, weights) in zip(row, maps, beams.items(), strict=True):
        image = sky.draw(axes, gain_db, limits)
        if whole:
            figures = f"lowest {gain_db.min():.1f} dB, highest {gain_db.max():.1f} dB"
        else:
            outline(axes, array, bounds)
            worst_db = array_gain_db(
                array, worst_gain(array, weights[0], bounds, first.settings, first.protect)
            )
            figures = f"SE {comparison.qualities[method].squared_error:.4f}, worst {worst_db:.1f} dB"
        words = f", {len(book)} words" if (book := comparison.codebooks[method]).co_phased else ""
        axes.set_title(f"{labels[method]}{words}\n{figures}", fontsize="medium")
        axes.label_outer()
    panel.colorbar(image, ax=row, label=GAIN_LABEL, extend="min", pad=0.02)
    across, down = divmod(middle, first.regions.shape[1])
    subject = "Best beam in each direction" if whole else f"Beam of region ({across + 1}, {down + 1})"
    panel.suptitle(f"{subject}: {_name(comparison)}", fontweight="bold")


def _draw_rates(panel: SubFigure, comparison: Comparison, labels: dict[str, str]) -> None:
    mean, gap, low = panel.subplots(1, 3)
    bound = comparison.bound
    for method, rate in comparison.rates.items():
        mean.errorbar(SNRS_DB, rate.mean_bps_hz, rate.ci95_bps_hz, marker=".", label=labels[method])
        gap.errorbar(SNRS_DB, bound.mean_bps_hz - rate.mean_bps_hz, rate.ci95_bps_hz, marker=".", capsize=2)
        low.plot(SNRS_DB, rate.p5_bps_hz, marker=".")
    mean.plot(SNRS_DB, bound.mean_bps_hz, "k--", label="Lemma 2's bound")
    mean.legend(fontsize="small")
    for axes, title in (
        (mean, "Mean"),
        (gap, "Mean's gap to the bound, 95% intervals"),
        (low, "5th percentile"),
    ):
        _finish(axes, "P/σ² (dB)", "bit/s/Hz")
        axes.set_title(title, fontsize="medium")
    over = describe_channels(comparison.channel, comparison.trials, comparison.links)
    panel.suptitle(f"Data rate over {over}: {_name(comparison)}", fontweight="bold")


def _draw_losses(panel: SubFigure, losses: Losses) -> None:
    row = panel.subplots(1, 2, sharey=True, squeeze=False)[0]
    for axes, key, label in zip(row, ("phase_bits", "rf_chains"), ("Phase bits", "RF chains"), strict=True):
        values = list(losses[key])
        for method in losses[key][values[0]]:
            axes.plot(
                values, [losses[key][value][method] for value in values], marker="o", label=_LABELS[method]
            )
        _finish(axes, label, "Worst gain (dB below ideal)")
        axes.set_xticks(values)
        axes.label_outer()
    # DFT beams can lose ten times what the others do, and a linear scale would hide those.
    row[0].set_yscale("symlog", linthresh=1)
    row[0].yaxis.set_major_locator(FixedLocator([0, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50]))
    row[0].yaxis.set_major_formatter("{x:g}")
    row[0].autoscale(axis="y")
    row[1].legend(fontsize="small")
    panel.suptitle("With other hardware", fontweight="bold")


def _finish(axes: Axes, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.grid(alpha=0.3)


def _three_panels() -> tuple[Figure, list[SubFigure]]:
    figure = Figure(figsize=(12, 11), layout="constrained")
    return figure, list(figure.subfigures(3, 1, hspace=0.04, squeeze=False).ravel())


def evaluation_figure(comparison: Comparison, losses: Losses) -> Figure:
    figure, panels = _three_panels()
    draw_patterns(panels[0], comparison, whole=True)
    _draw_rates(panels[1], comparison, _LABELS)
    _draw_losses(panels[2], losses)
    return figure


def paper_figure(results: PaperResults) -> Figure:
    """The paper's three result figures, one above the other, with max-min added."""
    figure, panels = _three_panels()
    draw_patterns(panels[0], results.codeword, False, _PAPER_LABELS)
    draw_patterns(panels[1], results.codebook, True, _PAPER_LABELS)
    _draw_rates(panels[2], results.rate, _PAPER_LABELS)
    return figure
