"""One keeper for any link: it asks for beams, and is told samples. It has no driver, thread or clock.

Its whole life is one loop: describe the link to the policy, report any change, and carry out the action that
the policy chooses, one sample at a time.
"""

import math
from dataclasses import replace

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.track import acquisition, following, recovery
from beamctl.controller.link.track.array_steering import ArraySteering
from beamctl.controller.link.track.beams import wide_beam
from beamctl.controller.link.track.exchange import Change, LinkView, Memory, Notice, Request, Sample, Script
from beamctl.controller.link.track.far_end import FarEnd
from beamctl.controller.link.track.fixed_steering import FixedSteering, broadside_beam
from beamctl.controller.link.track.keeper_state import AttemptLog, KeeperState, Link
from beamctl.controller.link.track.policy import (
    Action,
    Decision,
    Outlook,
    Reason,
    choose,
    dither_due_in_s,
)
from beamctl.controller.link.track.sampler import Sampler
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.controller.link.track.steering import Steering
from beamctl.controller.link.track.trace import Record, Trace
from beamctl.controller.link.track.tuning import Tuning
from beamctl.drivers.contract.turns import FarBeam
from beamctl.drivers.contract.words import Words

# A fade ends at this share of `degraded_db`, so that a level on the edge does not flap.
_RECOVERED = 0.75
# A beam that has fallen by more than this may hear mostly other paths, and dithers would walk it toward them.
_MOST_DITHERED_FALL_DB = 9.0
# After so many failed searches it is dithered all the same, since the fall looks like lasting.
_SEARCHES_BEFORE_DITHERS = 3
_SOONEST_READING_S = 1e-4

_REPORTS = {
    Change.CLEAR: "The level is normal.",
    Change.FADE: "The level is low, and the beam is still the best known. Keeping it.",
    Change.BLOCKAGE: "The main path is blocked. Using another until it opens.",
    Change.LOST: "The peer is not heard. Keeping the last good beam between searches.",
}
_FALLEN = "The level has fallen at once. Looking for a better beam."


def standby_beam(device: Device | BeamSwitch, rng: np.random.Generator) -> Words:
    """A beam to play while no good one is known."""
    return broadside_beam(device) if isinstance(device, BeamSwitch) else wide_beam(device, rng)


class Keeper:
    """`beam` is the last good one, from before a restart, and `memory` what was learned with it.

    `far_takes_turns` if the meter is at the far end, which holds its beam still on request.
    """

    def __init__(
        self,
        device: Device | BeamSwitch,
        sector: Sector,
        settings: TrackingSettings,
        now_s: float,
        rng: np.random.Generator,
        beam: Words | None = None,
        memory: Memory | None = None,
        far_takes_turns: bool = False,
        tuning: Tuning | None = None,
    ) -> None:
        memory = memory or Memory()
        steering: Steering = (
            FixedSteering(device, sector, memory, now_s, rng)
            if isinstance(device, BeamSwitch)
            else ArraySteering(device, sector, settings.polarization_s, memory, now_s, rng)
        )
        far = FarEnd(far_takes_turns, settings.end, now_s, rng)
        tries = AttemptLog(now_s), AttemptLog(now_s), AttemptLog(now_s)
        self._state = KeeperState(
            steering, Sampler(now_s), far, settings, tuning or Tuning(), rng, memory, *tries
        )
        self._state.lead_db = memory.lead_db
        if beam is not None:
            self._state.keep(beam)
        self._script: Script[None] | None = None
        self._request: Request | None = None
        self._trace = Trace()

    @property
    def linked(self) -> bool:
        """Whether it has found the peer, even if the link is lost just now."""
        return self._state.link is not None

    @property
    def beam(self) -> Words | None:
        """The last good beam."""
        return self._state.beam

    @property
    def resting(self) -> Words | None:
        """What belongs on the air between actions: the good beam, or a wide one for the far end."""
        return self._state.sampler.resting

    @property
    def level_dbm(self) -> float | None:
        """The last reading of the good beam on a link. None if nothing was detected."""
        return self._state.level_dbm if self._state.link else None

    @property
    def pace_s(self) -> float:
        return self._state.sampler.pace_s

    @property
    def probe_s(self) -> float:
        """All the air time that dithers and checks of known paths have spent off the beam."""
        return self._state.probe_s

    @property
    def decisions(self) -> tuple[Record, ...]:
        """The latest, newest first."""
        return self._trace.records()

    def ask(self) -> Request:
        """What to play and read next. It stays the same until `tell` or `interrupt`."""
        if self._request is None:
            self._script = self._run()
            self._request = next(self._script)
        return self._request

    def tell(self, sample: Sample) -> None:
        assert self._script and self._request, "a sample must answer a request"
        self._request = None
        self._request = self._script.send(sample)

    def interrupt(self, device: Device | BeamSwitch | None = None) -> None:
        """Drop the action under way, because the board was used for something else, or opened again."""
        state = self._state
        self._script = self._request = None
        state.sampler.disturb()
        state.sampler.resting = state.beam or state.sampler.resting
        if device:
            state.steering.use(device)

    def recalibrate(self, device: Device | BeamSwitch, beam: Words | None) -> None:
        """The array has drifted as its calibration foretold, and `beam` is the good one made again.

        The paths, the levels and the ports' learned errors all still hold.
        """
        self._state.beam = self._state.sampler.resting = beam
        self.interrupt(device)

    def notices(self) -> list[Notice]:
        """What has changed since this was last called."""
        notices, self._state.notices = self._state.notices, []
        return notices

    def report_again(self) -> None:
        """Give notice of the link's condition at the next sample, even if it has not changed."""
        self._state.reported = None

    def adopt(self, words: Words, level_dbm: float, message: str) -> None:
        """Track from a beam that has just read this level."""
        self.interrupt()
        acquisition.adopt(self._state, words, level_dbm, message)

    def lend(self, wanted: FarBeam) -> Words:
        """The beam to play during the far end's turn. A link that is known to be good keeps its own."""
        state, link = self._state, self._state.link
        state.far.lent()
        unsure = link is None or link.absent or link.own_fall_db > state.settings.degraded_db
        if state.beam is None or (wanted == "wide" and unsure):
            # The far end is about to aim, and then it is this end's turn to.
            self.interrupt()
            state.searches.renew(state.now_s)
            state.far.was_wide = True
            return state.steering.standby()
        if wanted == "home" and link and link.paths.on_echo:
            self.interrupt()
            return state.steering.words(link.paths.home.route, state.now_s)
        return state.beam

    def view(self) -> LinkView:
        state, link = self._state, self._state.link
        if link is None:
            return state.steering.view([], None, state.beam, state.now_s)
        paths, levels = link.paths, link.levels
        known = [paths.current, *(path for path in paths.others if not path.is_former)]
        for path in known:
            path.route.level_dbm = levels.usual_dbm + path.strength_db - paths.current.strength_db
        view = state.steering.view([path.route for path in known], paths.home.route, state.beam, state.now_s)
        blocked = tuple(path.failed for path in known[: len(view.paths)])
        return replace(view, clear_dbm=levels.clear_dbm, blocked=blocked)

    def memory(self) -> Memory:
        """While the link is down, it is that of the link as it last worked."""
        state, link = self._state, self._state.link
        working = link is not None and state.reported is not Change.LOST
        learned = state.steering.memory(link.paths.current.route if link else None, state.now_s)
        memory = replace(state.memory, port_errors=learned.port_errors, lead_db=state.lead_db)
        if link and working:
            level_dbm, clear_dbm = link.levels.usual_dbm, link.levels.clear_dbm
            memory = replace(
                memory,
                direction_deg=learned.direction_deg,
                level_dbm=level_dbm,
                clear_dbm=clear_dbm,
                may_be_elsewhere=False,
            )
        if state.meter_is_known:
            memory = replace(memory, settle_s=state.sampler.response.settle_s)
        state.memory = memory
        return memory

    def _run(self) -> Script[None]:
        state = self._state
        if state.link:
            yield from state.come_back()
        while True:
            link, outlook = state.link, self._outlook()
            decision = choose(outlook, state.tuning)
            if link:
                self._report(link, decision)
            record = self._trace.add(state.now_s, decision, outlook)
            if decision.action is not Action.WATCH:
                record.outcome = (yield from self._act(link, decision, outlook)) or ""
                outlook = self._outlook()
            yield from following.watch(state, self._wait_s(outlook))

    def _act(self, link: Link | None, decision: Decision, outlook: Outlook) -> Script[str | None]:
        state = self._state
        if link is None:
            saved = decision.reason is Reason.SAVED_BEAM
            return acquisition.try_saved_beam(state) if saved else acquisition.acquire(state)
        if decision.action is Action.DITHER:
            return following.dither(state, link)
        if decision.action is Action.CHECK_PATH:
            return recovery.check_path(state, link, link.paths.others[decision.path])
        if decision.action is Action.TEST:
            return following.test_link(state, link)
        return recovery.search(state, link, decision, outlook)

    def _outlook(self) -> Outlook:
        state, link, now_s = self._state, self._state.link, self._state.now_s
        far, tuning = state.far, state.tuning
        outlook = Outlook(state.sampler.pace_s, link is not None, state.beam is not None, far.is_busy(now_s))
        outlook.search, outlook.may_search = state.searches.attempts(now_s), far.may_search(now_s)
        if link is None:
            outlook.saved_beam_is_untried = state.beam is not None and state.undetected_dbm is None
            return outlook
        levels = link.levels
        outlook.level_is_changing = levels.in_doubt
        outlook.fall_db, outlook.fade_db = levels.fall_db, levels.fade_db
        outlook.fallen_s = 0.0 if levels.fell_s is None else now_s - levels.fell_s
        if far.exists:
            outlook.far_search, outlook.far_search_s = state.far_searches.attempts(now_s), far.usual_wide_s
        if levels.detected and (link.absent or link.doubts_the_meter or not state.meter_is_known):
            outlook.test = state.tests.attempts(now_s)
        if link.paths.others:
            outlook.on_echo = link.paths.on_echo and not link.paths.current.failed
            # The link is down for this end's visit, and then for the far end's, which follows it.
            visits = 1 + 2 * state.visit_s / outlook.pace_s
            outlook.paths = link.paths.prospects(
                outlook.fall_db, outlook.fade_db, now_s, tuning.probe_cost_db, visits
            )
        deep = (
            link.own_fall_db > _MOST_DITHERED_FALL_DB and outlook.search.failures < _SEARCHES_BEFORE_DITHERS
        )
        if not link.absent and (link.centring or not deep):
            pair_s = following.pair_cost_s(state)
            outlook.aim_loss_db, outlook.centring = link.aim_loss_db, bool(link.centring)
            # A shallow dither is priced as a deep one, or a quiet link would be dithered the most.
            outlook.dither_cost = pair_s * max(tuning.deepest_dither_db, state.steering.least_depth_db())
            outlook.since_dither_s = (now_s - link.dithered_s) * link.jitter
            short_s = pair_s * (0.4 + link.jitter) - following.credit_s(state, link)
            outlook.dither_wait_s = 0.0 if link.centring else short_s / state.settings.air_share
        return outlook

    def _wait_s(self, outlook: Outlook) -> float:
        state = self._state
        if outlook.level_is_changing or outlook.centring:
            return _SOONEST_READING_S
        wait_s = min(state.settings.check_s, dither_due_in_s(outlook, state.tuning) - state.sampler.call_s)
        if state.far.end and (outlook.far_end_is_busy or not outlook.may_search or not outlook.linked):
            wait_s = min(wait_s, state.far.beat_s - state.sampler.call_s)
        return max(wait_s, _SOONEST_READING_S) if math.isfinite(wait_s) else state.settings.check_s

    def _report(self, link: Link, decision: Decision) -> None:
        state, levels = self._state, link.levels
        searches = state.searches.attempts(state.now_s)
        # A fall that is this brief may be only the far end's visit to another path.
        brief = link.paths.current.failed and not searches.failures and searches.since_s < 5 * state.visit_s
        if brief and decision.action is not Action.SEARCH:
            return
        degraded_db = state.settings.degraded_db
        fallen = link.own_fall_db > degraded_db and state.searches.failures < 1
        allowed_db = (
            degraded_db * (1 if state.reported in (Change.CLEAR, None) else _RECOVERED) + levels.wind_db
        )
        if link.absent or fallen:
            change = Change.LOST
        elif levels.fade_db <= allowed_db:
            change = Change.CLEAR
        else:
            change = Change.BLOCKAGE if link.paths.on_echo else Change.FADE
        if change is not state.reported:
            if change is Change.FADE and levels.fell_s is None:
                state.searches.renew(state.now_s)
            state.reported = change
            state.tell_of(change, _FALLEN if change is Change.LOST and not link.absent else _REPORTS[change])
