"""`beamctl evaluate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from beamctl.controller.cli.terminal import options, output
from beamctl.core.errors import InputError

_MOST_TRIALS = 1_000_000
# A pair's beams are worked out for each channel, which takes far longer than a sweep of a codebook.
_TRIALS, _PAIR_TRIALS = 2000, 200
_PAPER_FIGURES = Path("paper-figures.png")


def command(
    config_file: options.ConfigFile = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Remake the paper's three results, on its arrays and not yours.")
    ] = False,
    pair: Annotated[
        bool,
        typer.Option(
            "--pair", help="Give the rate between two arrays instead: one stream, two, and capacity."
        ),
    ] = False,
    far_config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The far end of that pair. By default it has the same array."),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=10,
            max=_MOST_TRIALS,
            help=f"Channels to draw: {_TRIALS}, or {_PAIR_TRIALS} for a pair.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seeds the channels and the noise.")] = 0,
    calibration: options.CalibrationFile = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help=f"Draw it too: .png, .svg or .pdf. With --paper, {_PAPER_FIGURES}."
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compare the codebook methods on your array: gains, data rate, and the cost of bits and chains."""
    from beamctl.controller.cli.results.evaluation import print_evaluation, print_pair, print_paper
    from beamctl.controller.report.output import check_figure

    pair = pair or far_config is not None
    trials = trials or (_PAIR_TRIALS if pair else _TRIALS)
    if pair and (paper or calibration):
        raise InputError(
            "A pair's rates are for your arrays without errors. Leave out --paper and --calibration."
        )
    if paper and (config_file or calibration):
        raise InputError("--paper uses the paper's own arrays. Leave out --config and --calibration.")
    if out is not None:
        check_figure(out)
    elif paper:
        try:
            check_figure(_PAPER_FIGURES)
            out = _PAPER_FIGURES
        except InputError as error:
            output.note(f"The figures are left out. {error}")
    if pair:
        result, show = _evaluate_pair(config_file, far_config, trials, seed, out), print_pair
    elif paper:
        result, show = _remake(trials, seed, out), print_paper
    else:
        result, show = _evaluate(config_file, calibration, trials, seed, out), print_evaluation
    if as_json:
        output.print_json(result)
        return
    show(result)
    for note in result["notes"]:
        output.note(note)
    if out is not None:
        output.note(f"Saved {out}.", style="none")


def _evaluate(
    config_file: Path | None, calibration: Path | None, trials: int, seed: int, out: Path | None
) -> dict[str, Any]:
    from beamctl.controller.bench.evaluated_channels import one_end_channels
    from beamctl.controller.bench.opening.connect import offline_device
    from beamctl.controller.config.file import load_config
    from beamctl.controller.evaluation.comparison import (
        compare,
        comparison_json,
        hardware_losses,
        losses_json,
    )
    from beamctl.controller.report.output import save_figure
    from beamctl.controller.storage.codebook_file import load_codebook

    config = load_config(config_file)
    sector, settings = config.sector, config.codebook
    if settings.file is not None:
        saved = load_codebook(settings.file, config.array)
        sector, settings = saved.sector, saved.settings
    device, channels = offline_device(config, calibration), one_end_channels(config, sector, trials, seed)
    with output.progress("Evaluating", None) as advance:
        comparison = compare(device, sector, settings, trials, seed, advance, channels=channels)
        losses = hardware_losses(comparison, advance)
    if out is not None:
        from beamctl.controller.report.comparison_figures import evaluation_figure

        save_figure(out, evaluation_figure(comparison, losses))
    return comparison_json(comparison) | losses_json(losses)


def _evaluate_pair(
    config_file: Path | None, far_file: Path | None, trials: int, seed: int, out: Path | None
) -> dict[str, Any]:
    from beamctl.controller.bench.evaluated_channels import pair_channels
    from beamctl.controller.config.file import load_config
    from beamctl.controller.evaluation.pair import pair_json, pair_rates
    from beamctl.controller.report.output import save_figure

    far_config = load_config(far_file) if far_file else None
    channels = pair_channels(load_config(config_file), far_config, trials, seed)
    with output.progress("Evaluating", channels.link_count or trials) as advance:
        rates = pair_rates(channels, trials, seed, advance)
    if out is not None:
        from beamctl.controller.report.pair_figure import pair_figure

        save_figure(out, pair_figure(rates))
    return pair_json(rates)


def _remake(trials: int, seed: int, out: Path | None) -> dict[str, Any]:
    from beamctl.controller.evaluation.paper_results import paper_json, remake
    from beamctl.controller.report.output import save_figure

    with output.progress("Evaluating", None) as advance:
        results = remake(trials, seed, advance)
    if out is not None:
        from beamctl.controller.report.comparison_figures import paper_figure

        save_figure(out, paper_figure(results))
    return paper_json(results)
