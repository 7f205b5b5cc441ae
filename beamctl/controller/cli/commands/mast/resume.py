"""`beamctl resume`."""

from beamctl.controller.cli.commands.mast.orders import Url, give_order, print_order
from beamctl.controller.cli.terminal import options


def command(
    url: Url = None,
    node: options.Node = None,
    config_file: options.ConfigFile = None,
    as_json: options.Json = False,
) -> None:
    """Have a node go back to tracking, after `hold`, `steer` or `off`."""
    from beamctl.controller.config.file import load_config

    answer = give_order("resume", url, node, load_config(config_file))
    print_order(answer, "The beam is released to tracking.", None, as_json)
