"""The state folder, under the name by which the daemon imports it."""

from beamctl.drivers.folders import state_folder

__all__ = ["state_folder"]
