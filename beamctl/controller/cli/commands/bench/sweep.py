"""`beamctl sweep`."""

from beamctl.controller.cli.terminal import options, output


def command(
    config_file: options.ConfigFile = None,
    calibration: options.CalibrationFile = None,
    record: options.RecordFile = None,
    node: options.Node = None,
    as_json: options.Json = False,
) -> None:
    """Read the level of every beam in the codebook, and map them. The last good beam is then restored."""
    from beamctl.controller.cli.results.fixed_beams import print_beam_sweep
    from beamctl.controller.cli.results.sweep import print_sweep
    from beamctl.controller.config.file import load_config

    config = load_config(config_file)
    if node is not None:
        from beamctl.controller.cli.terminal.client import run_on_node

        options.refuse_with_node(calibration=calibration, record=record)
        result = run_on_node(node, config, "sweep", {})
    else:
        from beamctl.controller.cli.terminal.local import open_local

        with open_local(config, calibration) as bench:
            result = bench.sweep(record=record)
    (output.print_json if as_json else print_beam_sweep if "fixed_beams" in result else print_sweep)(result)
