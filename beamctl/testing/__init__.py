"""For users' own pytest suites: a driver's conformance tests, and fixtures on the simulator.

Put `pytest_plugins = ["beamctl.testing"]` in the top conftest.py to have the fixtures.
"""

from beamctl.controller.rehearsal.simulated_node import SimulatedNode
from beamctl.testing.conformance import DriverConformance
from beamctl.testing.fixtures import beamctl_config, simulated_bench, simulated_node

__all__ = ["DriverConformance", "SimulatedNode", "beamctl_config", "simulated_bench", "simulated_node"]
