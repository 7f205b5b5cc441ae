"""The `[daemon]` table."""

from beamctl.drivers.settings import Settings


class DaemonSettings(Settings):
    pass
