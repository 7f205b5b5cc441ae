"""Running a keeper on a node's rig: its requests become beams and readings, and its notices become events."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from beamctl.controller.config.file import Config
from beamctl.controller.daemon.node.states import Trigger
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.exchange import LinkView, Memory, Request, Sample
from beamctl.controller.link.track.keeper import Keeper
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.controller.link.track.trace import Record
from beamctl.core.clock import Clock
from beamctl.core.errors import InputError
from beamctl.drivers.contract.turns import FarBeam, TurnTaker
from beamctl.drivers.contract.words import Words


def check_tracking(config: Config) -> None:
    if config.tracking.end and (config.beams or (config.meter and config.meter.driver == "peer")):
        raise InputError(
            f"{config.label}: tracking.end needs an array that takes weights, and its own receiver as "
            "the meter. Remove it, or else [beams] or the peer meter."
        )


class Keeping:
    """It outlives any one rig.

    A keeper is made when a rig is first at hand, and starts from the rig's good beam.
    """

    def __init__(
        self,
        sector: Sector,
        settings: TrackingSettings,
        clock: Clock,
        rng: np.random.Generator,
        fire: Callable[[Trigger, str], None],
        memory: Memory,
    ) -> None:
        self._sector, self._settings, self._clock, self._rng, self._fire = sector, settings, clock, rng, fire
        self._memory, self._earlier_probe_s = memory, 0.0
        self._far: TurnTaker | None = None
        self.keeper: Keeper | None = None
        self._kept: Words | None = None

    @property
    def linked(self) -> bool:
        return self.keeper is not None and self.keeper.linked

    @property
    def level_dbm(self) -> float | None:
        return self.keeper.level_dbm if self.keeper else None

    @property
    def pace_s(self) -> float:
        return self.keeper.pace_s if self.keeper else 0.0

    @property
    def probe_s(self) -> float:
        return self._earlier_probe_s + (self.keeper.probe_s if self.keeper else 0.0)

    @property
    def decisions(self) -> tuple[Record, ...]:
        return self.keeper.decisions if self.keeper else ()

    def memory(self) -> Memory:
        return self.keeper.memory() if self.keeper else self._memory

    def view(self, rig: Rig) -> LinkView:
        return self._keeper_for(rig).view()

    def forget(self, memory: Memory | None = None) -> None:
        """Drop the link, but not what was learned, unless that is replaced. The good beam is tried first."""
        self._memory, self._earlier_probe_s, self.keeper = memory or self.memory(), self.probe_s, None

    def reconfigure(self, sector: Sector, settings: TrackingSettings, new_meter: bool) -> None:
        self._sector, self._settings = sector, settings
        self.forget(replace(self.memory(), settle_s=None) if new_meter else None)

    def attach(self, rig: Rig, far: TurnTaker | None) -> None:
        """The drivers have been opened."""
        if (far is None) != (self._far is None):
            self.forget()
        self._far = far
        if self.keeper:
            self.keeper.interrupt(rig.device)
            self.keeper.report_again()

    def recalibrate(self, rig: Rig, beam: Words | None) -> None:
        """The rig has the calibration of a new temperature, and its good beam is about to become `beam`."""
        if self.keeper and self.keeper.beam is not rig.good and not self._owns(rig):
            self.forget()
        if self.keeper:
            self.keeper.recalibrate(rig.device, beam)
            self._kept = beam

    def interrupt(self) -> None:
        """The board is about to be used for something else."""
        if self.keeper:
            self.keeper.interrupt()

    def report_again(self) -> None:
        """The node's state was changed by something else, so fire the link's condition at the next step."""
        if self.keeper:
            self.keeper.report_again()

    def adopt(self, rig: Rig, alignment: Alignment) -> None:
        """Track from an operator's alignment, whose beam the rig has kept."""
        self.forget(replace(self.memory(), direction_deg=None, level_dbm=None, clear_dbm=None))
        keeper = self._keeper_for(rig)
        found = f"Found the peer at {alignment.level_dbm:.1f} dBm in {alignment.readings} readings."
        keeper.adopt(alignment.words, alignment.level_dbm, " ".join([found, *alignment.notes]))
        self._announce(keeper)

    def step(self, rig: Rig) -> float:
        """Serve the keeper until its beam may be left on the air, and return how long to idle."""
        keeper = self._keeper_for(rig)
        try:
            self._play(rig, keeper, request := keeper.ask())
            while True:
                rig.wait(request.at_s - self._clock.now())
                started_s = self._clock.now()
                level_dbm = rig.read_raw().level_dbm
                keeper.tell(Sample(level_dbm, rig.applied_at_s, started_s, self._clock.now()))
                self._play(rig, keeper, request := keeper.ask())
                self._announce(keeper)
                if request.resting:
                    return max(request.at_s - self._clock.now(), 0.0)
        except BaseException:
            keeper.interrupt()
            raise

    def rest(self, rig: Rig) -> None:
        """Put back the beam that belongs on the air between steps."""
        wide = self.keeper.resting if self.keeper and self.keeper.resting is not self.keeper.beam else None
        if wide is None:
            rig.restore()
        elif rig.on_air is not wide:
            rig.apply(wide)

    def hold_for_peer(self, rig: Rig, beam: FarBeam) -> None:
        """Play what the far end asks for during its turn."""
        if rig.on_air is not (words := self._keeper_for(rig).lend(beam)):
            rig.apply(words)

    def _keeper_for(self, rig: Rig) -> Keeper:
        if self.keeper and self.keeper.beam is not rig.good and not self._owns(rig):
            self.forget()
        if self.keeper is None:
            memory = self._memory
            if memory.settle_s is None and rig.meter_response and not rig.meter_response.fresh:
                memory = replace(memory, settle_s=rig.reading_s)
            now_s, far = self._clock.now(), self._far is not None
            self.keeper = Keeper(
                rig.device, self._sector, self._settings, now_s, self._rng, rig.good, memory, far
            )
            self._kept = rig.good
        return self.keeper

    def _owns(self, rig: Rig) -> bool:
        """Whether the rig's good beam is still the last that the keeper gave it, and not an operator's."""
        return rig.good is self._kept

    def _play(self, rig: Rig, keeper: Keeper, request: Request) -> None:
        if request.far and self._far:
            self._far.claim(request.far)
        if request.words is keeper.beam and rig.good is not keeper.beam:
            rig.keep(request.words)
            self._kept = request.words
        elif rig.on_air is not request.words:
            rig.apply(request.words)

    def _announce(self, keeper: Keeper) -> None:
        for change, message in keeper.notices():
            self._fire(Trigger(change.value), message)
