"""What to try next for the link: acquire it, track it, or recover it by the cheapest means first."""

from collections.abc import Callable

import numpy as np

from beamctl.controller.daemon.node.states import Trigger
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.track.acquisition import acquire
from beamctl.controller.link.track.beams import wide_beam
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.controller.link.track.tracker import Condition, Tracker
from beamctl.core.clock import Clock
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.turns import FarBeam, TurnTaker
from beamctl.drivers.contract.words import Words

_RETRY_S = (0.25, 5.0)
_FAR_END_FIRST_S = 0.5

_REPORTS = {
    Condition.CLEAR: (Trigger.CLEAR, "The level is normal."),
    Condition.FADE: (Trigger.FADE, "The level is low, and the beam is still the best known. Keeping it."),
    Condition.BLOCKAGE: (Trigger.BLOCKAGE, "The main path is blocked. Using another until it opens."),
    Condition.LOST: (Trigger.LOST, "The level has collapsed. Looking for the peer."),
}


class LinkKeeper:
    """`tracker` is None until the link is acquired. Changes are told to `fire`."""

    def __init__(
        self,
        sector: Sector,
        settings: TrackingSettings,
        clock: Clock,
        rng: np.random.Generator,
        fire: Callable[[Trigger, str], None],
    ) -> None:
        self._sector, self._settings, self._clock, self._rng, self._fire = sector, settings, clock, rng, fire
        self._far: TurnTaker | None = None
        self.tracker: Tracker | None = None
        self._earlier_probe_s, self._brief = 0.0, True
        self.forget()

    @property
    def probe_s(self) -> float:
        return self._earlier_probe_s + (self.tracker.air.spent_s if self.tracker else 0.0)

    def forget(self) -> None:
        """Start again from nothing."""
        self._earlier_probe_s, self.tracker = self.probe_s, None
        self._reported: Condition | None = None
        self._wide: Words | None = None
        self._attempts, self._due_s, self._retry_s = 0, self._clock.now(), _RETRY_S[0]

    def attach(self, far: TurnTaker | None) -> None:
        """The drivers have been opened. Whatever was known of the link has to be checked."""
        self._far, self._attempts, self._due_s = far, 0, self._clock.now()
        if self.tracker:
            self.tracker.lose(sudden=True)
            self._reported = Condition.LOST

    def report_again(self) -> None:
        self._reported = None

    def adopt(self, rig: Rig, alignment: Alignment) -> None:
        tracker = Tracker(rig, alignment, self._settings, self._clock, self._claim)
        if self._far:
            tracker.settle_with_far_end()
        self.forget()
        self.tracker, self._reported = tracker, Condition.CLEAR
        found = f"Found the peer at {alignment.level_dbm:.1f} dBm in {alignment.readings} readings."
        self._fire(Trigger.ACQUIRED, " ".join([found, *alignment.notes]))

    def step(self, rig: Rig) -> float:
        """Do one piece of work, and return how long to idle."""
        tracker, due = self.tracker, self._clock.now() >= self._due_s
        if tracker is None or self._wide is not None:
            idle_s = self._align(rig) if due else self._settings.check_s
        elif tracker.condition is Condition.LOST:
            idle_s = self._recover(rig, tracker, due)
        elif due and not tracker.explained:
            idle_s = self._align(rig)
        elif self._brief and tracker.condition is Condition.CLEAR and tracker.model.is_scattered:
            # A brief alignment can take one lobe of an uncalibrated array for the peer.
            self._brief = False
            idle_s = self._align(rig)
        else:
            idle_s = tracker.step(rig)
        self._report()
        return idle_s

    def rest(self, rig: Rig) -> None:
        """Put back the beam that belongs on the air between steps."""
        if self._wide is None:
            rig.restore()
        elif rig.on_air is not self._wide:
            rig.apply(self._wide)

    def hold_for_peer(self, rig: Rig, beam: FarBeam) -> None:
        """Play what the far end asks for its turn, unless this end's beam is known to be good.

        A wide beam stays until this end has had its own turn at aligning, which is then due at once.
        """
        tracker = self.tracker
        unsure = tracker is None or tracker.condition is Condition.LOST or not tracker.explained
        if (beam == "wide" and unsure) or rig.good is None:
            self._wide, self._due_s = wide_beam(rig.device, self._rng), self._clock.now()
        if beam == "home" and tracker and tracker.condition is Condition.BLOCKAGE:
            rig.apply(tracker.glance().words)
        else:
            self.rest(rig)

    def _claim(self, beam: FarBeam) -> None:
        if self._far:
            self._far.claim(beam)

    def _align(self, rig: Rig) -> float:
        # If this end has just been wide for the other's search, the other now has the better beam.
        self._claim("wide" if self._wide is None else "current")
        try:
            alignment = acquire(rig, self._sector, self._rng, self._brief)
            self._wide = None
            if not (self.tracker and self.tracker.absorb(rig, alignment)):
                self.adopt(rig, alignment)
        except NoLinkError as error:
            if self._retry_s == _RETRY_S[0]:
                self._fire(Trigger.NO_LINK, str(error))
            if self.tracker:
                self.tracker.explained = True
            self._wide, self._due_s = None, self._clock.now() + self._retry_s
            self._retry_s = min(2 * self._retry_s, _RETRY_S[1])
        return self._settings.check_s * bool(self._far)

    def _recover(self, rig: Rig, tracker: Tracker, due: bool) -> float:
        """A search for a knock comes first; then the known paths and a whole alignment, by turns."""
        if tracker.is_back(rig):
            return 0.0
        if not due:
            return self._settings.check_s
        attempt, pause_s = self._attempts, _FAR_END_FIRST_S * bool(self._far)
        if attempt == 0:
            if tracker.sudden and tracker.search(rig):
                self._reported = Condition.CLEAR
                self._fire(Trigger.MOVED, "The mast has turned. Found the peer again.")
            self._due_s = self._clock.now() + pause_s
        elif attempt % 2:
            tracker.survey(rig)
            self._due_s = self._clock.now() + pause_s
        else:
            self._align(rig)
        self._attempts += 1
        return 0.0

    def _report(self) -> None:
        condition = self.tracker.condition if self.tracker else None
        if condition is not None and condition is not self._reported:
            self._reported = condition
            if condition is Condition.LOST:
                self._attempts, self._due_s, self._retry_s = 0, self._clock.now(), _RETRY_S[0]
            self._fire(*_REPORTS[condition])
