"""The bench of a command that was given no `--node`."""

from contextlib import AbstractContextManager
from pathlib import Path

from beamctl.controller.bench.session import Bench, open_configured
from beamctl.controller.cli.terminal import output
from beamctl.controller.cli.terminal.charts import live_chart
from beamctl.controller.config.file import Config


def open_local(
    config: Config, calibration: Path | None = None, metered: bool = True
) -> AbstractContextManager[Bench]:
    """With progress bars."""
    note_the_simulator(config)
    return open_configured(config, calibration, output.progress, metered, live_chart)


def note_the_simulator(config: Config) -> None:
    """So that a forgotten `--config` cannot pass for a measurement."""
    if config.source is None:
        output.note("This is the simulator. For a real array, give its --config.", style="dim")
