"""`beamctl sweep`."""

from beamctl.controller.cli import options, output


def command(
    config_file: options.ConfigFile = None,
    calibration: options.CalibrationFile = None,
    record: options.RecordFile = None,
    node: options.Node = None,
    as_json: options.Json = False,
) -> None:
    """Play every codeword and map its level. The last good beam, if there is one, goes back afterwards."""
    from beamctl.controller.bench.connect import open_rig
    from beamctl.controller.cli.sweep_output import print_sweep
    from beamctl.controller.config import load_config
    from beamctl.controller.link.sweep import sweep, sweep_json, sweep_length
    from beamctl.controller.storage.codebook_cache import codebook_for

    config = load_config(config_file)
    if node is not None:
        from beamctl.controller.daemon.client import run_on_node

        options.refuse_with_node(calibration=calibration, record=record)
        result = run_on_node(node, config, "sweep", {})
    else:
        with open_rig(config, calibration, record, "sweep") as rig:
            with output.progress("Designing", None) as advance:
                codebook = codebook_for(config, rig.device, advance)
            with output.reading_progress(rig, "Sweeping", sweep_length(codebook)):
                result = sweep_json(sweep(rig, codebook))
    (output.print_json if as_json else print_sweep)(result)
