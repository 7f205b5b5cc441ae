"""`beamctl compare`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller.cli.terminal import options, output
from beamctl.core.errors import InputError

_MOST_TRIALS = 100_000
# Enough to sweep the largest codebook. The compressive search keeps every probe's weights in memory.
_MOST_READINGS = 20_000


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[METHOD]...",
            help="Your own file.py:Class. Name align, sweep, hierarchical or compressive to leave out the "
            "other baselines.",
        ),
    ] = None,
    config_file: options.ConfigFile = None,
    readings: Annotated[
        str, typer.Option(metavar="N,N", help="How many readings a method may take. Each number is tried.")
    ] = "16,32,64,128",
    trials: Annotated[
        int, typer.Option(metavar="N", min=10, max=_MOST_TRIALS, help="Channels to draw.")
    ] = 100,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="The first trial's seed; by default, board.seed.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the table too.")] = None,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Draw it too: .png, .svg or .pdf.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compare alignment methods, your own among them, on the same simulated channels. No hardware is used."""
    from beamctl.controller.bench.outputs import refuse_overwriting
    from beamctl.controller.bench.processes import cores
    from beamctl.controller.cli.results.comparison import print_comparison
    from beamctl.controller.compare.channels import load_channels
    from beamctl.controller.compare.methods import choose_methods, own_methods
    from beamctl.controller.compare.summary import notes_of, summary_of
    from beamctl.controller.compare.trials import Plan, run_trials
    from beamctl.controller.link.beam_switch import phased_array_of
    from beamctl.controller.report.output import check_figure, save_figure
    from beamctl.core.spreadsheet import csv_text
    from beamctl.core.textfiles import check_writable, write_atomically

    budgets, own = _budgets(readings), own_methods(names or ())
    if out is not None:
        if out.suffix.lower() not in (".csv", ""):
            raise InputError(f"--out writes CSV, so end {out} with .csv. For a figure, use --plot.")
        check_writable(out)
    if plot is not None:
        check_figure(plot)
    channels = load_channels(config_file)
    config, first = channels.site.config, channels.site.options.seed if seed is None else seed
    refuse_overwriting(config, [out, plot], [method.path for method in own.values()])
    device, seeds = phased_array_of(channels.open(first).device), range(first, first + trials)
    plan = Plan(channels, choose_methods(names or (), config, device), budgets)
    # These come first, since the run may be long and any of them may be a reason to stop it.
    for note in notes_of(plan):
        output.note(note)
    with output.shared_progress("Comparing", trials) as show:
        summary = summary_of(plan, seeds, run_trials(plan, seeds, cores(), show))
    (output.print_json if as_json else print_comparison)(summary)
    if out is not None:
        rows = summary["results"]
        write_atomically(out, csv_text([list(rows[0]), *(list(row.values()) for row in rows)]))
        output.note(f"Saved {out}.", style="none")
    if plot is not None:
        from beamctl.controller.compare.figure import comparison_figure

        save_figure(plot, comparison_figure(summary, channels.site))
        output.note(f"Saved {plot}.", style="none")


def _budgets(text: str) -> list[int]:
    from beamctl.controller.link.align.offline import FEWEST_READINGS

    parts = re.split(r"[,;\s]+", text.strip())
    if not all(
        re.fullmatch(r"\d{1,9}", part) and FEWEST_READINGS <= int(part) <= _MOST_READINGS for part in parts
    ):
        raise InputError(
            f"--readings takes whole numbers from {FEWEST_READINGS} to {_MOST_READINGS}, such as 16,32,64, "
            f"and not '{text}'."
        )
    return sorted(set(map(int, parts)))
