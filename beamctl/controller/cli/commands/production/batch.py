"""`beamctl batch`."""

from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller.cli.terminal import options, output


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="The folder that holds the results of `verify`.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.csv",
            help="Write each figure's statistics here, with FILE-units.csv and FILE-ports.csv beside it.",
        ),
    ] = None,
    report: options.ReportFile = None,
    as_json: options.Json = False,
) -> None:
    """Summarize many units' verdicts: the yield, each figure's spread, and the ports that fail."""
    from beamctl.controller.cli.results.verdicts import print_batch
    from beamctl.controller.evaluation.batch import batch_tables, summarize
    from beamctl.controller.report.batch_page import write_batch_page
    from beamctl.core.errors import InputError
    from beamctl.core.textfiles import check_writable, write_atomically

    for path, suffixes in ((out, (".csv",)), (report, (".html", ".htm"))):
        if path is not None:
            # This also keeps a slip from replacing one of the results.
            if path.suffix.lower() not in suffixes:
                raise InputError(f"End the name {path} in {suffixes[0]}.")
            check_writable(path)
    summary, saved = summarize(folder), []
    if out is not None:
        for name, text in batch_tables(summary).items():
            saved.append(out if name == "figures" else out.with_stem(f"{out.stem}-{name}"))
            write_atomically(saved[-1], text)
    if report is not None:
        write_batch_page(report, folder.resolve().name, summary)
        saved.append(report)
    (output.print_json if as_json else print_batch)(summary)
    if saved:
        output.note(f"Saved {', '.join(map(str, saved))}.", style="none")
