"""pytest fixtures that put a user's own code on the simulator."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from beamctl.controller.bench.opening.connect import present_response
from beamctl.controller.bench.runs.context import Context, File, no_progress, no_view
from beamctl.controller.bench.session import Bench, config_of
from beamctl.controller.rehearsal.simulated_node import SimulatedNode
from beamctl.controller.rehearsal.site import require_simulator, simulated_site
from beamctl.core.extras import require
from beamctl.sim_hw.clocks import ManualClock

if TYPE_CHECKING:
    import pytest
else:
    pytest = require("pytest", "test")


@pytest.fixture
def beamctl_config() -> File | Mapping[str, Any]:
    """The configuration of the other fixtures. Override or parametrize it with tables or a file's path."""
    return {}


@pytest.fixture
def simulated_bench(beamctl_config: File | Mapping[str, Any]) -> Bench:
    """An open `Bench` on the simulator, whose time starts at zero and moves only with readings and waits.

    A configuration that names real hardware is refused.
    """
    config = config_of(beamctl_config)
    remedy = "Give beamctl_config a configuration without that table."
    require_simulator(config, "simulated_bench", remedy, ("board", "meter", "positioner"))
    site = simulated_site(config)
    rig, _ = site.open(ManualClock(), site.options.seed)
    if site.calibration:
        rig.use_calibration(present_response(rig, config, site.calibration))
    return Bench(Context(rig, config, None, no_progress, no_view))


@pytest.fixture
def simulated_node(beamctl_config: File | Mapping[str, Any]) -> SimulatedNode:
    """A `SimulatedNode` at time zero, which has not yet looked for its peer."""
    return SimulatedNode(beamctl_config)
