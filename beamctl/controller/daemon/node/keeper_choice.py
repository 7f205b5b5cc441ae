"""Which keeper a configuration calls for."""

from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.beam_keeper import BeamKeeper
from beamctl.controller.daemon.node.keeper import LinkKeeper
from beamctl.controller.daemon.node.keeping import KeeperFactory
from beamctl.controller.daemon.node.paired_keeper import PairedKeeper
from beamctl.core.errors import InputError


def keeper_for(config: Config) -> KeeperFactory:
    if config.tracking.end:
        if config.beams or (config.meter and config.meter.driver == "peer"):
            raise InputError(
                f"{config.label}: tracking.end needs an array that takes weights, and its own receiver as "
                "the meter. Remove it, or else [beams] or the peer meter."
            )
        return PairedKeeper
    return BeamKeeper if config.beams else LinkKeeper
