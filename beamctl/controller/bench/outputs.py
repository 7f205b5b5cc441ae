"""Keeping a run's output files off its inputs, and off each other."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from beamctl.controller.bench.opening.registry import ROLES, driver_file
from beamctl.controller.config.file import Config
from beamctl.core.errors import InputError


def refuse_overwriting(
    config: Config,
    outputs: Iterable[Path | None],
    inputs: Iterable[Path | None] = (),
    remade: Path | None = None,
) -> None:
    """Refuse an output that is another output, one of `inputs`, or a file that the configuration names.

    `remade` is the configured codebook or calibration, if the first output is meant to replace it.
    """
    sources = [path for path in (*inputs, *config.files, *_driver_files(config)) if path is not None]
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


def _driver_files(config: Config) -> Iterator[Path]:
    for role in ROLES:
        if config.table(role) and (driver := driver_file(config, role)):
            yield driver[0]


def _same_file(path: Path, other: Path) -> bool:
    try:
        return path.is_file() and path.samefile(other)
    except (OSError, ValueError):
        return False
