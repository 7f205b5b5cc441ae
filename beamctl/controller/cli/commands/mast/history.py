"""`beamctl history`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.controller.cli.terminal import options, output
from beamctl.controller.cli.terminal.dates import parse_date
from beamctl.core.errors import InputError

if TYPE_CHECKING:
    from beamctl.controller.daemon.store.excerpt import Window

_LONGEST_SPAN_S = 366 * 86_400
_CSV_STEPS = 10_000
_MOST_ROWS = 30


def command(
    url: Annotated[
        str | None,
        typer.Argument(
            metavar="[NODE]", help="The node to ask. Without one, the configuration's state file is read."
        ),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="WHEN",
            help='The start, in local time, such as "2026-03-17 22:00", "tuesday 22:00" or "2h ago".',
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="WHEN", help="The end, in the same form as --from; by default, now."),
    ] = None,
    span_s: Annotated[
        float | None,
        typer.Option(
            "--for",
            metavar="SPAN",
            min=1,
            max=_LONGEST_SPAN_S,
            help="The length of time, such as 8h. On its own, it ends now.",
        ),
    ] = None,
    file: Annotated[
        Path | None,
        typer.Option(
            "--state-file", metavar="FILE", help="Read this state file, such as one copied from a node."
        ),
    ] = None,
    spells_file: Annotated[
        Path | None,
        typer.Option("--csv", metavar="FILE.csv", help="Write every outage, degradation and gap."),
    ] = None,
    levels_file: Annotated[
        Path | None,
        typer.Option("--levels", metavar="FILE.csv", help="Write the levels, in up to 10,000 steps."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a .png, .svg or .pdf.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with the plot, as one HTML file.")
    ] = None,
    node: options.Node = None,
    config_file: options.ConfigFile = None,
    as_json: options.Json = False,
) -> None:
    """Tell what happened to a link: its availability and its outages. By default, over its whole record."""
    if sum(source is not None for source in (url, node, file)) > 1:
        raise InputError("Give one source: a node as an argument, --node, or --state-file.")
    window = _window(start, end, span_s)

    from beamctl.controller.cli.terminal.history_source import HistorySource
    from beamctl.controller.config.file import load_config
    from beamctl.controller.report import history_words

    source = HistorySource(load_config(config_file), node if url is None else url, file)
    _check_outputs(source.file, spells_file, levels_file, plot, report)
    history = source.read(window, every_spell=as_json or spells_file is not None)
    if spells_file:
        _save(spells_file, history_words.spells_csv(history))
    if levels_file:
        finer = window._replace(from_s=history["from_s"], to_s=history["to_s"], span_s=None, steps=_CSV_STEPS)
        _save(levels_file, history_words.levels_csv(source.read(finer)))
    _draw(history, plot, report)
    if as_json:
        output.print_json({key: value for key, value in history.items() if key != "samples"})
    else:
        _print(history)


def _window(start: str | None, end: str | None, span_s: float | None) -> "Window":
    from beamctl.controller.daemon.store.excerpt import Window

    def parsed(text: str | None, flag: str, after_s: float | None = None) -> float | None:
        try:
            return None if text is None else parse_date(text, now_s, flag == "--to", after_s)
        except typer.BadParameter as error:
            raise typer.BadParameter(error.message, param_hint=f"'{flag}'") from None

    if None not in (start, end, span_s):
        raise InputError("--from, --to and --for cannot all be given. Leave one out.")
    now_s = time.time()
    from_s = parsed(start, "--from")
    to_s = parsed(end, "--to", from_s)
    if from_s is not None and to_s is not None and from_s >= to_s:
        raise InputError(f"--to {end!r} is not after --from {start!r}. Give the earlier time to --from.")
    return Window(from_s, to_s, span_s=span_s)


def _check_outputs(
    state_file: Path | None, spells: Path | None, levels: Path | None, plot: Path | None, report: Path | None
) -> None:
    from beamctl.controller.report.output import check_figure
    from beamctl.core.extras import require
    from beamctl.core.textfiles import check_writable

    taken = [state_file.resolve()] if state_file else []
    for path in filter(None, (spells, levels, plot, report)):
        if path.resolve() in taken:
            raise InputError(f"{path} is the state file, or is named twice. Write to another file.")
        taken.append(path.resolve())
        check_writable(path)
    if plot:
        check_figure(plot)
    if report:
        require("matplotlib", "plot")


def _save(path: Path, text: str) -> None:
    from beamctl.core.textfiles import write_atomically

    write_atomically(path, text)
    output.note(f"Saved {path}.", style="none")


def _draw(history: dict[str, Any], plot: Path | None, report: Path | None) -> None:
    if plot:
        from beamctl.controller.report.history_figure import history_figure
        from beamctl.controller.report.output import save_figure

        save_figure(plot, history_figure(history))
        output.note(f"Saved {plot}.", style="none")
    if report:
        from beamctl.controller.report.history_page import write_history_report

        write_history_report(report, history)
        output.note(f"Saved {report}.", style="none")


def _print(history: dict[str, Any]) -> None:
    from beamctl.controller.report import history_words as words

    output.print_fields(words.summary(history))
    spells, left_out = words.chief_spells(history, _MOST_ROWS)
    rows = [
        (
            words.date_text(spell["start_s"]),
            words.length_text(spell["duration_s"]),
            spell["kind"],
            words.depth_text(spell),
            spell["cause"],
            spell["ended_by"] or ("" if spell["kind"] == "unknown" else "not yet"),
        )
        for spell in spells
    ]
    if rows:
        output.console().print()
        output.print_table(("Start", "Length", "What", "Depth", "Cause", "Ended"), rows)
    for note in filter(None, (left_out, *history["notes"])):
        output.note(note)
