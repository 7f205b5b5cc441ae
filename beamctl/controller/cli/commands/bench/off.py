"""`beamctl off`."""

from beamctl.controller.cli.terminal import options
from beamctl.controller.cli.terminal.output import console, print_json

_OUTCOMES = {
    "board": "The array is off.",
    "switches": "Every port is switched off. This board has no off command, so it stays powered.",
    "drive": "The digital weights are zero. This board has no off command, so its amplifiers stay on, and it "
    "is silent only if its driver applies those weights.",
}


def command(config_file: options.ConfigFile = None, as_json: options.Json = False) -> None:
    """Stop radiating, and forget the last good beam."""
    from beamctl.controller.bench.switch_off import switch_off
    from beamctl.controller.config.file import load_config

    config = load_config(config_file)
    result = switch_off(config)
    if as_json:
        print_json(vars(result))
    elif config.board.driver == "sim":
        console().print("The simulated array is off. For a real one, give its --config.", soft_wrap=True)
    else:
        console().print(_OUTCOMES[result.method], soft_wrap=True)
