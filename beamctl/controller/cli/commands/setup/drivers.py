"""`beamctl drivers`."""

from dataclasses import asdict
from typing import Annotated

import typer

from beamctl.controller.cli.terminal import options
from beamctl.controller.cli.terminal.output import console, print_fields, print_json
from beamctl.core.errors import InputError


def command(
    name: Annotated[str | None, typer.Argument(help="Show this driver's keys.")] = None,
    config_file: options.ConfigFile = None,
    as_json: options.Json = False,
) -> None:
    """List the drivers, or the keys of one."""
    from beamctl.controller.bench.catalogue import list_drivers
    from beamctl.controller.bench.template import key_lines
    from beamctl.controller.config.file import load_config
    from beamctl.core.settings import did_you_mean

    known = list_drivers(load_config(config_file))
    entries = [entry for entry in known if name in (None, entry.name)]
    if name is not None and not entries:
        hint = did_you_mean(name, (entry.name for entry in known))
        raise InputError(f"No driver is named '{name}'.{hint} `beamctl drivers` lists them.")
    if as_json:
        print_json({"drivers": [asdict(entry) for entry in entries]})
    elif name is None:
        width = max(len(entry.name) for entry in entries)
        print_fields((f"{e.role}  {e.name:{width}}", e.error or e.summary) for e in entries)
        console().print("\n`beamctl drivers NAME` shows a driver's keys. Your own is named file.py:Class.")
    else:
        for entry in entries:
            heading = [f"# {entry.error or entry.summary}", f"[{entry.role}]", f'driver = "{entry.name}"']
            console().print("\n".join([*heading, *key_lines(entry.keys), ""]), soft_wrap=True)
