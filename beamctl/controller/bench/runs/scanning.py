"""`scan`, and the files and figure that it shares with `pattern`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beamctl.controller.bench.runs.context import Context, File, output_path
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.steer import usual_polarization
from beamctl.controller.link.survey.fixed_beams import FixedScan
from beamctl.controller.link.survey.grid import Extent
from beamctl.controller.link.survey.probe import ChamberProbe
from beamctl.controller.link.survey.scan import Scan, SteeredScan, scan_grid
from beamctl.controller.report.output import check_figure, save_figure
from beamctl.controller.storage.tables.level_table import write_level_table
from beamctl.core.clock import SystemClock
from beamctl.core.errors import InputError
from beamctl.core.extras import require
from beamctl.core.textfiles import check_writable
from beamctl.drivers.contract.array import ArraySpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Between the passes of a watch, so that the simulator does not take a whole processor.
_PAUSE_S = 0.05


def every_port(array: ArraySpec, *direction_deg: float) -> str:
    """The polarization that drives all ports alike."""
    return "45" if array.polarizations == 2 else usual_polarization(array, *direction_deg)


def chamber_probe(context: Context) -> ChamberProbe:
    probe = ChamberProbe.described_by(context.config.calibration, context.config.mode == "rx")
    if not isinstance(context.rig.device, BeamSwitch):
        probe.require_room(context.rig.array)
    return probe


def outputs(context: Context, out: File | None, plot: File | None) -> tuple[Path | None, Path | None]:
    """The table's path and the figure's, refused now if they could not be written later."""
    context.keep_apart(out, plot)
    return output_path(out, _check_table), output_path(plot, check_figure)


def _check_table(path: Path) -> None:
    if path.suffix.lower() in (".png", ".svg", ".pdf", ".xlsx", ".json", ".html"):
        raise InputError(f"{path} would hold a CSV table. End it with .csv, and name a figure with --plot.")
    check_writable(path)


def scan(
    context: Context,
    extent: Extent,
    polarization: str | float | None,
    shape: Shape,
    watch: bool,
    out: File | None,
    plot: File | None,
) -> dict[str, Any]:
    rig, (table, picture) = context.rig, outputs(context, out, plot)
    beams, before = _beams(context, extent, polarization, shape), rig.readings
    title = "Scanning until Ctrl-C" if watch else "Scanning"
    with rig.restoring(), context.view(title, beams.so_far) as refresh:
        beams.run(rig, refresh)
        result, passes = beams.result(rig), 1
        try:
            while watch:
                SystemClock().sleep(_PAUSE_S)
                beams.run(rig, refresh)
                result, passes = beams.result(rig), passes + 1
        except KeyboardInterrupt:
            pass
    result |= {"passes": passes, "readings": rig.readings - before}
    if table:
        write_level_table(table, result.get("beams", result["points"]))
    if picture:
        save_figure(picture, figure(result))
    return result


def _beams(context: Context, extent: Extent, polarization: str | float | None, shape: Shape) -> Scan:
    device, probe = context.rig.device, chamber_probe(context)
    if isinstance(device, BeamSwitch):
        if (extent, polarization, shape) != (Extent(), None, Shape()):
            raise InputError(
                "This board's beams are fixed, and all are scanned. Leave out angles, polarization and taper."
            )
        return FixedScan(device, probe)
    grid = scan_grid(device, context.config.sector, extent)
    polarization = every_port(device.array) if polarization is None else polarization
    context.warn_of_unused_nulls()
    with context.progress("Designing", len(grid.directions_deg)) as advance:
        return SteeredScan(device, grid, polarization, shape, probe, advance)


def figure(result: Mapping[str, Any]) -> "Figure":
    require("matplotlib", "plot")
    from beamctl.controller.report.survey_figures import FIGURES

    if not isinstance(result, Mapping) or result.get("kind") not in FIGURES:
        raise InputError("Give `plot` what scan or pattern returned, or nothing for the last good beam.")
    return FIGURES[result["kind"]](result)
