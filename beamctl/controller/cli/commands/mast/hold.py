"""`beamctl hold`."""

from beamctl.controller.cli.commands.mast.orders import Duration, Url, give_order, print_order
from beamctl.controller.cli.terminal import options


def command(
    url: Url = None,
    duration_s: Duration = None,
    node: options.Node = None,
    config_file: options.ConfigFile = None,
    as_json: options.Json = False,
) -> None:
    """Have a running node stop tracking, and keep its present beam."""
    from beamctl.controller.config.file import load_config

    answer = give_order("hold", url, node, load_config(config_file), duration_s)
    print_order(answer, "The beam is held.", duration_s, as_json)
