"""What `hold`, `resume` and `off --node` share: their flags, and telling what the node did."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from beamctl.controller.cli.terminal.output import console, note, print_json
from beamctl.core.errors import InputError

if TYPE_CHECKING:
    from beamctl.controller.config.file import Config

Url = Annotated[
    str | None,
    typer.Argument(metavar="[URL]", help="The node's address; by default, the node that is configured here."),
]
Duration = Annotated[
    float | None,
    typer.Option(
        "--for", metavar="SECONDS", min=0.1, help="Go back to tracking after this long, such as 30 or 5min."
    ),
]


def give_order(
    name: str, url: str | None, node: str | None, config: "Config", duration_s: float | None = None
) -> dict[str, Any]:
    from beamctl.controller.cli.terminal.client import order_node

    if url and node:
        raise InputError("Give the node once: as an argument, or with --node.")
    return order_node(url or node, config, name, duration_s)


def print_order(answer: dict[str, Any], done: str, duration_s: float | None, as_json: bool) -> None:
    if as_json:
        print_json(answer)
    elif answer["held"]:
        until = "until `beamctl resume`" if duration_s is None else f"for {duration_s:g} s"
        console().print(f"{done} It stays so {until}.", soft_wrap=True)
    else:
        console().print(done, soft_wrap=True)
    if answer["state"] == "fault":
        note("The node has a fault. `beamctl status` gives the cause.")
