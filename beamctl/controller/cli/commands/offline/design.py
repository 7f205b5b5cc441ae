"""`beamctl design`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from beamctl.controller.cli.terminal import options, output

_Method = Literal["max-min", "paper", "dft", "nr-type1"]


def command(
    config_file: options.ConfigFile = None,
    method: Annotated[_Method | None, typer.Option(help="Use this instead of the configured one.")] = None,
    calibration: options.CalibrationFile = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the codebook, for use as codebook.file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Design the codebook for the array and sector, and say how good it is. No hardware is touched."""
    from beamctl.controller.bench.opening.connect import offline_device
    from beamctl.controller.bench.outputs import refuse_overwriting
    from beamctl.controller.config.file import load_config
    from beamctl.controller.design.codebook import regions_for
    from beamctl.controller.design.quality import codebook_json
    from beamctl.controller.storage.codebook_cache import cached_design
    from beamctl.controller.storage.codebook_file import save_codebook
    from beamctl.core.textfiles import check_writable

    config = load_config(config_file)
    if out is not None:
        check_writable(out)
    refuse_overwriting(config, [out], [calibration], remade=config.codebook.file)
    device = offline_device(config, calibration)
    settings = config.codebook.by_method(method or config.codebook.method)
    if config.codebook.capped and not settings.capped:
        output.note(
            f"The {settings.method} method keeps neither codebook.sidelobe_db nor codebook.nulls_deg."
        )
    count = len(regions_for(config.array, config.sector, settings))
    with output.progress("Designing", count) as advance:
        codebook = cached_design(device, config.sector, settings, advance)
    if out is not None:
        save_codebook(out, codebook)
    result = codebook_json(codebook, device)
    if as_json:
        output.print_json(result)
    else:
        _print_codebook(result, out)


def _print_codebook(result: Mapping[str, Any], out: Path | None) -> None:
    (across, down), sector = result["regions"], result["sector"]
    below_ideal_db = result["ideal_gain_db"] - result["worst_gain_db"]
    spans = (
        f"{name} {sector[f'{name}_deg'][0]:g}° to {sector[f'{name}_deg'][1]:g}°"
        for name in ("azimuth", "elevation")
    )
    words = len(result["beams"])
    co_phases = f" in {words // (across * down)} co-phases: {words} words" * (words > across * down)
    fields = [
        ("Codebook", f"{result['method']}, {across} × {down} beams{co_phases}"),
        ("Sector", ", ".join(spans)),
        (
            "Worst gain",
            f"{result['worst_gain_db']:.2f} dB over one element, {below_ideal_db:.2f} dB below ideal",
        ),
        ("Mean gain", f"{result['mean_gain_db']:.2f} dB"),
    ]
    if result["squared_error"] is not None:
        fields.append(("Squared error", f"{result['squared_error']:.4f} in the middle region"))
    for label, depth_db in (("Sidelobes", result["sidelobe_db"]), ("Nulls", result["null_depth_db"])):
        if depth_db is not None:
            fields.append(
                (label, f"{abs(depth_db):.1f} dB {'below' if depth_db > 0 else 'above'} the worst gain")
            )
    output.print_fields(fields + ([("Saved", str(out))] if out else []))
    for note in result["notes"]:
        output.note(note)
