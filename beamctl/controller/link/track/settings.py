"""The `[tracking]` table."""

from beamctl.drivers.settings import Settings


class TrackingSettings(Settings):
    pass
