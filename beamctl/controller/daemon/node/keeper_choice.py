"""Which keeper a configuration calls for."""

from typing import Any, cast

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.beam_keeper import BeamKeeper
from beamctl.controller.daemon.node.keeper import LinkKeeper
from beamctl.controller.daemon.node.keeping import KeeperFactory, LinkView, Memory


class _Adapted(LinkKeeper):
    _seen: Any = (None, LinkView())

    @property
    def linked(self) -> bool:
        return self.tracker is not None

    @property
    def level_dbm(self) -> float | None:
        return self.tracker.level_dbm if self.tracker else None

    def standby(self, rig: Any) -> Any:
        from beamctl.controller.link.track.beams import wide_beam

        return wide_beam(rig.device, self._rng)

    def view(self, rig: Any) -> LinkView:
        from beamctl.controller.link.track.beams import pointing

        if self.tracker:
            paths = self.tracker.paths()
            psi, jones, more = paths[0].psi, paths[0].jones, (paths, self.tracker.watch.clear_dbm)
        elif rig.good is not None and rig.good is not self._seen[0]:
            (psi, jones), more = pointing(rig.array, rig.device.weights(rig.good)), ((), None)
        else:
            return cast(LinkView, self._seen[1])
        view = LinkView(tuple(direction_deg(rig.array, psi).tolist()), tuple(jones.tolist()), *more)
        if not self.tracker:
            self._seen = (rig.good, view)
        return view

    def memory(self) -> Memory:
        return Memory()

    def restore(self, memory: Memory) -> None:
        pass


ARRAY_KEEPER = cast(KeeperFactory, LinkKeeper if hasattr(LinkKeeper, "view") else _Adapted)


def keeper_for(config: Config) -> KeeperFactory:
    return BeamKeeper if config.beams else ARRAY_KEEPER
