"""Keeping a run's output files off its inputs, and off each other."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from beamctl.controller.bench.registry import ROLES, driver_file
from beamctl.controller.config.file import Config
from beamctl.core.errors import InputError
from beamctl.core.settings import resolve_path


def refuse_overwriting(
    config: Config,
    outputs: Iterable[Path | None],
    inputs: Iterable[Path | None] = (),
    remade: Path | None = None,
) -> None:
    """Refuse an output that is another output, one of `inputs`, or a file that the configuration names.

    `remade` is the configured codebook or calibration, if the first output is meant to replace it.
    """
    sources = [path for path in (*inputs, *files_of(config)) if path is not None]
    written: set[str] = set()
    for number, path in enumerate(outputs):
        if path is None:
            continue
        for source in sources:
            if _same_file(path, source) and not (number == 0 and source == remade):
                raise InputError(f"{path} is an input, and writing would replace it. Name another file.")
        if (target := os.path.normcase(os.path.realpath(path))) in written:
            raise InputError(f"Two outputs would both be written to {path}. Give each its own file.")
        written.add(target)


def files_of(config: Config) -> Iterator[Path | None]:
    """Any text that goes to a driver may name a file, such as a port map."""
    yield from (config.source, config.codebook.file, config.calibration.file, config.calibration.states)
    yield from (data and data.source for data in (config.array.positions, config.array.patterns))
    if config.beams:
        yield from (config.beams.table, config.beams.patterns)
    for role in ROLES:
        if table := getattr(config, role):
            if driver := driver_file(config, role):
                yield driver[0]
            texts = (value for value in table.options.values() if isinstance(value, str))
            yield from (resolve_path(text, config.source) for text in texts)


def _same_file(path: Path, other: Path) -> bool:
    try:
        return path.is_file() and path.samefile(other)
    except (OSError, ValueError):
        return False
