"""`beamctl init`."""

from pathlib import Path
from typing import Annotated

import typer

from beamctl.controller.cli.terminal.output import console
from beamctl.core.errors import InputError


def command(
    path: Annotated[
        Path, typer.Option("--config", "--out", metavar="FILE", help="The file to write.")
    ] = Path("beamctl.toml"),
    board: Annotated[str, typer.Option(metavar="DRIVER", help="One that `beamctl drivers` lists.")] = "sim",
    meter: Annotated[
        str | None, typer.Option(metavar="DRIVER", help="Without one, the board is the meter.")
    ] = None,
    positioner: Annotated[
        str | None, typer.Option(metavar="DRIVER", help="The turntable of `pattern`.")
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="DRIVER", help="A signal generator for beamctl to tune.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented configuration to start from."""
    from beamctl.controller.bench.template import configuration_template
    from beamctl.controller.config.file import default_config
    from beamctl.core.textfiles import check_writable, write_atomically

    check_writable(path)
    if path.is_file() and not force:
        raise InputError(f"{path} already exists. Name another file with --out, or replace it with --force.")
    write_atomically(path, configuration_template(default_config(path), board, meter, positioner, source))
    if path.is_file():
        edit = "Describe your array in it" + (
            "" if (board, meter, source) == ("sim", None, None) else " and set the keys marked Needed"
        )
        console().print(f"Wrote {path}. {edit}, then run: beamctl doctor --config {path}", soft_wrap=True)
