"""`beamctl off`."""

from beamctl.controller.cli.commands.mast.orders import Duration, give_order, print_order
from beamctl.controller.cli.terminal import options
from beamctl.controller.cli.terminal.output import console, print_json
from beamctl.core.errors import InputError

_OUTCOMES = {
    "board": "The array is off.",
    "switches": "Every port is switched off. This board has no off command, so it stays powered.",
    "drive": "The digital weights are zero. This board has no off command, so its amplifiers stay on, and it "
    "is silent only if its driver applies those weights.",
}


def command(
    config_file: options.ConfigFile = None,
    node: options.Node = None,
    duration_s: Duration = None,
    as_json: options.Json = False,
) -> None:
    """Stop radiating. On a bench this also forgets the last good beam, but a node keeps it for `resume`."""
    from beamctl.controller.bench.switch_off import switch_off
    from beamctl.controller.config.file import load_config

    config = load_config(config_file)
    if node is not None:
        answer = give_order("off", None, node, config, duration_s)
        print_order(answer, _OUTCOMES[answer["method"]], duration_s, as_json)
        return
    if duration_s is not None:
        raise InputError("--for needs a daemon to end it. Add --node URL, or leave it out.")
    result = switch_off(config)
    if as_json:
        print_json(vars(result))
    elif config.board.driver == "sim":
        console().print("The simulated array is off. No real board is configured.", soft_wrap=True)
    else:
        console().print(_OUTCOMES[result.method], soft_wrap=True)
