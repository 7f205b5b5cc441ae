"""Which keeper a configuration calls for."""

from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.beam_keeper import BeamKeeper
from beamctl.controller.daemon.node.keeper import LinkKeeper
from beamctl.controller.daemon.node.keeping import KeeperFactory


def keeper_for(config: Config) -> KeeperFactory:
    return BeamKeeper if config.beams else LinkKeeper
