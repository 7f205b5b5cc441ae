"""`beamctl init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller.cli.terminal.output import console
from beamctl.core.errors import InputError


def command(
    path: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "--out",
            metavar="FILE",
            help="The file to write; by default beamctl.toml, or spec.toml with --spec.",
        ),
    ] = None,
    board: Annotated[
        str,
        typer.Option(metavar="DRIVER", help="The board's driver, from those that `beamctl drivers` lists."),
    ] = "sim",
    meter: Annotated[
        str | None,
        typer.Option(metavar="DRIVER", help="The meter's driver. Without one, the board reads the level."),
    ] = None,
    positioner: Annotated[
        str | None,
        typer.Option(metavar="DRIVER", help="The driver of the turntable that `pattern` and `verify` use."),
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(metavar="DRIVER", help="The driver of a signal generator for beamctl to tune."),
    ] = None,
    spec: Annotated[bool, typer.Option("--spec", help="Write a specification for `verify` instead.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented configuration, or a specification, to start from."""
    from beamctl.controller.bench.template import configuration_template
    from beamctl.controller.config.file import default_config
    from beamctl.core.textfiles import check_writable, write_atomically

    path = path or Path("spec.toml" if spec else "beamctl.toml")
    check_writable(path)
    if path.is_file() and not force:
        raise InputError(f"{path} already exists. Name another file with --out, or replace it with --force.")
    if spec:
        example = files("beamctl.controller.bench.production").joinpath("example_spec.toml")
        write_atomically(path, example.read_text(encoding="utf-8"))
        if path.is_file():
            console().print(
                f"Wrote {path}. Set your limits in it, then run: beamctl verify {path}", soft_wrap=True
            )
        return
    write_atomically(path, configuration_template(default_config(path), board, meter, positioner, source))
    if path.is_file():
        edit = "Describe your array in it" + (
            "" if (board, meter, source) == ("sim", None, None) else " and set the keys marked Needed"
        )
        console().print(f"Wrote {path}. {edit}, then run: beamctl doctor --config {path}", soft_wrap=True)
