"""How commands speak: results on stdout; progress, notes and errors on stderr."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console

from beamctl.controller.cli.terminal.streams import real_stdout


def console(stderr: bool = False) -> Console:
    """A console on which users' names and paths stay plain text."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False), file=real_stdout(), flush=True)


def print_fields(fields: Iterable[tuple[str, str]]) -> None:
    """Labelled values, one a line."""
    from rich.text import Text

    fields = list(fields)
    width = max(len(label) for label, _ in fields) + 2
    for label, value in fields:
        console().print(Text.assemble((label.ljust(width), "bold"), value), soft_wrap=True)


def note(message: str, style: str = "yellow") -> None:
    console(stderr=True).print(message, style=style, soft_wrap=True)


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and nothing elsewhere. Call what it yields once for each step."""
    terminal = console(stderr=True)
    if not terminal.is_terminal:
        yield lambda: None
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=terminal, transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


@contextmanager
def shared_progress(description: str, total: int) -> Iterator[Callable[[float], None]]:
    """As `progress`, for work that is shared between processes. Tell it how much is done, up to 1."""
    shown = 0
    with progress(description, total) as advance:

        def show(share: float) -> None:
            nonlocal shown
            while shown < int(total * share):
                advance()
                shown += 1

        yield show


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Columns that are flush right, but for a first one with no heading, which holds labels."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    texts = [
        "  ".join(
            cell.rjust(width) if heading else cell.ljust(width)
            for cell, width, heading in zip(line, widths, headings, strict=True)
        ).rstrip()
        for line in lines
    ]
    console().print(texts[0], style="bold", soft_wrap=True)
    console().print("\n".join(texts[1:]), soft_wrap=True)
