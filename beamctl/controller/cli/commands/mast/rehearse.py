"""`beamctl rehearse`."""

from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller.cli.terminal import options, output
from beamctl.core.errors import InputError

_LONGEST_S = 30 * 86_400
_MOST_SEEDS = 100
_PERCENT = 100


def command(
    config_file: options.ConfigFile = None,
    site_name: Annotated[
        str | None,
        typer.Option(
            "--site",
            metavar="SITE",
            help="In place of your hardware: rooftop, tall-mast, lamp-post or a simulator's file.",
        ),
    ] = None,
    span_s: Annotated[
        float,
        typer.Option(
            "--for",
            metavar="SPAN",
            min=1,
            max=_LONGEST_S,
            show_default="1h",
            help="The simulated time, such as 10min or 2h.",
        ),
    ] = 3600.0,
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, max=_MOST_SEEDS, help="How many runs, counted from board.seed.")
    ] = 4,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Draw it too: .png, .svg or .pdf.")
    ] = None,
    print_site: Annotated[
        bool, typer.Option("--print-site", help="Only print the file of --site, to start your own from.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Simulate a site, and compare tracking with a beam that never moves. No hardware is used."""
    from beamctl.controller.cli.results.rehearsal import print_rehearsal
    from beamctl.controller.rehearsal.site import load_site
    from beamctl.controller.rehearsal.summary import summary_of
    from beamctl.controller.rehearsal.workers import run_trials
    from beamctl.controller.report.output import check_figure, save_figure

    if print_site:
        _print_site(site_name, as_json or plot is not None)
        return
    if plot is not None:
        check_figure(plot)
    site = load_site(config_file, site_name)
    # These come first, since the run may be long and any of them may be a reason to stop it.
    for note in site.notes:
        output.note(note)
    with output.shared_progress("Rehearsing", _PERCENT) as show:
        trials = run_trials(site, span_s, range(site.options.seed, site.options.seed + seeds), show)
    summary = summary_of(site, span_s, trials)
    (output.print_json if as_json else print_rehearsal)(summary)
    for note in summary["notes"][len(site.notes) :]:
        output.note(note)
    if plot is not None:
        from beamctl.controller.rehearsal.figure import rehearsal_figure

        save_figure(plot, rehearsal_figure(summary, [trial for trial in trials.values() if trial]))
        output.note(f"Saved {plot}.", style="none")


def _print_site(name: str | None, results_asked: bool) -> None:
    from beamctl.controller.rehearsal.site import EXAMPLES

    if results_asked or (name or "").lower() not in EXAMPLES:
        raise InputError(f"Give --print-site with --site alone, and one of {', '.join(EXAMPLES)}.")
    print(EXAMPLES[str(name).lower()].read_text(encoding="utf-8"), end="")
