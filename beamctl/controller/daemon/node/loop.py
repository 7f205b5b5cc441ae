"""One node's control loop, as steps on a clock that is passed in. It starts no thread."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from beamctl.calibration.meter.response import MeterResponse
from beamctl.calibration.operating.point import Temperature
from beamctl.controller.bench.switch_off import SwitchedOff, silence
from beamctl.controller.daemon.node.drivers import Drivers, RigOpener
from beamctl.controller.daemon.node.heat import HeatWatch
from beamctl.controller.daemon.node.judge import Judge
from beamctl.controller.daemon.node.keeping import Keeping
from beamctl.controller.daemon.node.meter_watch import MeterWatch, challenger
from beamctl.controller.daemon.node.node_status import Event, Hold, NodeStatus, Restored
from beamctl.controller.daemon.node.reporter import Reporter
from beamctl.controller.daemon.node.states import SEARCHING, State, Trigger
from beamctl.controller.daemon.node.turns import Turns
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig, driver_faults
from beamctl.controller.link.track.exchange import Memory
from beamctl.controller.link.track.keeper import standby_beam
from beamctl.controller.link.track.settings import TrackingSettings
from beamctl.controller.storage.applied_calibration import AppliedCalibration
from beamctl.core.clock import Clock
from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.contract.turns import FarBeam, PeerBusyError, PeerUnreachableError, Remote, TurnTaker
from beamctl.drivers.contract.words import Words

Outcome = TypeVar("Outcome")

_SLOW_STEP_S = 0.25
_AWAIT_TURN_S = 0.005
_FALL_DB = 10.0  # in one step; the board is then asked at once whether it has reset
# Longer than the run of NaNs that a rig takes for silence.
_MOST_PROOF_READINGS = 32

_log = logging.getLogger(__name__)


def _generators(rng: np.random.Generator | None, settings: TrackingSettings) -> list[np.random.Generator]:
    """For turns, and for probes. A simulated run can be repeated, but two ends must not keep in step."""
    if rng:
        return rng.spawn(2)
    return [np.random.default_rng(), np.random.default_rng(None if settings.end else 0)]


class Node:
    """Call it from one thread. Only `status`, `own_level` and the methods for the far end are for any thread.

    `order` is the operator's hold, if any. `own_level` is what the far end last read here, and when.
    `on_status` gets each new status, within long steps and jobs too. `temperature_c` takes the place of
    the board's sensor.
    """

    def __init__(
        self,
        open_rig: RigOpener,
        sector: Sector,
        settings: TrackingSettings,
        clock: Clock,
        restored: Restored | None = None,
        on_event: Callable[[Event], None] = lambda event: None,
        on_beam: Callable[[Words], None] = lambda words: None,
        rng: np.random.Generator | None = None,
        on_status: Callable[[NodeStatus], None] = lambda status: None,
        temperature_c: float | None = None,
    ) -> None:
        restored, (turn_rng, self._rng) = restored or Restored(), _generators(rng, settings)
        self._clock, self._watch = clock, MeterWatch(clock)
        self._judge = Judge(self._watch, settings, restored, clock.now())
        self._report = Reporter(clock, self._watch, self._judge, restored, on_event, on_beam, on_status)
        memory = replace(restored.memory, may_be_elsewhere=restored.may_be_elsewhere)
        self._keeping = Keeping(sector, settings, clock, self._rng, self._fire, memory)
        self._turns, self._drivers = (
            Turns(clock, turn_rng),
            Drivers(open_rig, clock, restored.response, restored.meter_response),
        )
        self._heat = HeatWatch(
            clock,
            restored.calibration,
            restored.temperature,
            temperature_c,
            self._report.doubt_calibration,
            self._report.change,
        )
        self._far: TurnTaker | None = None
        self._proof_readings, self._peer_error, self._level_dbm = 1, "", -math.inf
        self.own_level: tuple[float | None, float] = (None, -math.inf)
        self.order: Hold | None = None
        if restored.held:
            self._obey(restored.hold)

    @property
    def status(self) -> NodeStatus:
        # The time comes first, or a thread that is held up in between would find a good status too old.
        now_s = self._clock.now()
        return self._report.status.at(now_s)

    @property
    def meter_response(self) -> MeterResponse | None:
        return self._drivers.meter_response

    @property
    def temperature_in_use(self) -> Temperature:
        """The one that the beams are made for."""
        return self._heat.in_use

    def memory(self) -> Memory:
        """With the record's clear-weather level, so that a restart does not end an outage."""
        memory, clear_dbm = self._keeping.memory(), self._judge.levels.clear_dbm
        return (
            memory if memory.clear_dbm is None or clear_dbm is None else replace(memory, clear_dbm=clear_dbm)
        )

    def open(self) -> None:
        """Open the drivers, or open them again, and put the last good beam on the air; or raise why not."""
        with self._turns.hardware:
            self._disconnect()
            self._connect()

    def make_safe(self, rig: Rig) -> None:
        """Replace whatever the board is playing, which may be a probe or older than `[protect]`."""
        self._follow_temperature(rig, now=True)
        self._drop_if_forbidden(rig)
        rig.apply(self._report.good or standby_beam(rig.device, self._rng))

    def step(self) -> float:
        """Do one short piece of work, and return how many seconds to idle."""
        with self._turns.own() as mine:
            if not mine:
                self._watch.step_ended(called=False)
                self._report.check_meter(self._drivers.rig)
                return _AWAIT_TURN_S
            try:
                resume_at_s = self._report.status.resume_at_s
                if self.order and resume_at_s is not None and self._clock.now() >= resume_at_s:
                    self._resume("The operator's time is up.", self.order.back_to)
                return self._reconnect() if self._drivers.rig is None else self._work(self._drivers.rig)
            except (HardwareError, InputError) as error:
                self._fail(error)
                return 0.0
            except (ArithmeticError, np.linalg.LinAlgError):
                # Months of readings may hold one set that no fit can digest. The beam is still good.
                _log.exception("An estimate failed. Starting it again.")
                self._keeping.forget()
                return _SLOW_STEP_S

    def hold(self, duration_s: float | None = None) -> None:
        """Stop moving the beam, until `resume` or for a time."""
        with self._turns.hardware:
            self._require_on()
            self._hold(self._new_order(duration_s))

    def switch_off(self, duration_s: float | None = None) -> SwitchedOff:
        """Stop radiating, until `resume` or for a time. The last good beam is kept for then."""
        with self._turns.hardware:
            order, rig = self._new_order(duration_s, off=True), self._drivers.rig
            if rig is not None:
                self._report.save_beam(rig)
                outcome = self._silence(rig)
                self._hold(order)
                return outcome
            # The fault may be the meter's alone. If not, the order stands for when the board answers.
            earlier = self.order
            self._hold(order)
            try:
                return self._silence(self._connect())
            except InputError:
                if earlier:
                    self._hold(earlier)
                else:
                    self._resume("This array cannot be switched off.")
                raise
            except HardwareError as error:
                raise HardwareError(f"The array may be on until its board answers. {error}") from None

    def resume(self) -> None:
        with self._turns.hardware:
            if self.order:
                self._resume("An operator released the beam.")

    def run(self, job: Callable[[Rig], Outcome]) -> Outcome:
        """Lend the rig to an operator's job. Afterwards the last good beam is on the air."""
        self._require_on()
        with self._turns.hardware, self._measuring(), self._turn(self._working_rig(), waits_for_turn=True):
            self._keeping.interrupt()
            return job(self._working_rig())

    def adopt_alignment(self, alignment: Alignment | None) -> None:
        """Track from here or, if the beam is held, hold this one. None means the beam that a job has kept."""
        with self._turns.hardware, self._turn(rig := self._working_rig(), waits_for_turn=True):
            if alignment:
                rig.keep(alignment.words)
            if alignment or not self.order:
                self._report.forget_clear_level(alignment.level_dbm if alignment else None)
            if self.order:
                self._report.change(level_dbm=None)
                self._fire(Trigger.HOLD, self._report.reason)
            elif alignment:
                self._keeping.adopt(rig, alignment)
            else:
                self._keeping.forget()

    def adopt_beam(self, words: Words, duration_s: float | None = None) -> None:
        """Put an operator's beam on the air, and hold it."""
        with self._turns.hardware:
            order = self._new_order(duration_s)
            self._working_rig().keep(words)
            self._report.change(level_dbm=None)
            self._hold(order)

    def adopt_calibration(self, calibration: AppliedCalibration | None) -> None:
        """Make beams with this calibration from now on. What was learned on the last one is dropped."""
        with self._turns.hardware:
            response = self._drivers.response = self._heat.use(calibration)
            if rig := self._drivers.rig:
                rig.use_calibration(response)
                self._drop_if_forbidden(rig)
                if rig.on_air is not None and not rig.device.obeys(rig.on_air):
                    rig.apply(rig.good or standby_beam(rig.device, self._rng))
            self._keeping.forget(Memory(settle_s=self.memory().settle_s))
            self._report.change(calibrated=response is not None)
            self._fire(Trigger.CALIBRATED, "The calibration has changed.")

    def adopt_temperature(self, temperature_c: float | None) -> None:
        """Take the array to be at this temperature, or with None at its sensor's."""
        self._heat.state(temperature_c)

    def adopt_settings(self, sector: Sector, settings: TrackingSettings, new_meter: bool) -> None:
        """Hand the beam on the air, and what has been learned, to a keeper with these settings."""
        with self._turns.hardware:
            if new_meter:
                self._drivers.forget_meter_response()
                self._report.forget_clear_level(None)
            self._judge.levels.use(settings)
            self._keeping.reconfigure(sector, settings, new_meter)
            self._fire(Trigger.RECONFIGURED, "The settings have changed. Checking the beam.")

    def close(self) -> None:
        with self._turns.hardware:
            self._report.save_beam(self._drivers.rig)
            self._disconnect()

    def grant_turn(self, beam: FarBeam, ticket: float | None = None) -> None:
        """For the far end: stop probing until `end_turn`. Raises PeerBusyError if this end is at work."""
        with self._turns.lent(lease=True, ticket=ticket):
            if not self.order:
                self._keeping.hold_for_peer(self._working_rig(), beam)

    def end_turn(self) -> None:
        """For the far end: this end's own beam goes back at once, and not only at its next step."""
        # If the control loop has the hardware again, or a driver fails, that step puts it back or says why.
        with suppress(PeerBusyError, HardwareError), self._turns.lent(lease=False):
            if not self.order:
                self._keeping.rest(self._working_rig())
        self._turns.end_lease()

    def read_for_peer(self, in_turn: bool) -> float | None:
        """For the far end: a fresh level at this end's receiver."""
        with self._turns.lent(lease=in_turn):
            receiver = self._working_rig().receiver
            if receiver is None:
                raise HardwareError("That node's board reads no level. Give the node a [receiver] table.")
            with driver_faults("reading the receiver"):
                level_dbm = receiver.read_dbm()
            if not in_turn:
                self.own_level = (level_dbm, self._clock.now())
            return level_dbm

    def _working_rig(self) -> Rig:
        if self._drivers.rig is None:
            report = self._report
            raise HardwareError(report.reason if report.state is State.FAULT else "The drivers are not open.")
        return self._drivers.rig

    def _fire(self, trigger: Trigger, message: str) -> None:
        self._report.fire(trigger, message, self._drivers.rig, self._keeping)

    def _require_on(self) -> None:
        if self._report.status.off:
            raise InputError("An operator has switched the array off. Run `beamctl resume` first.")

    def _new_order(self, duration_s: float | None, off: bool = False) -> Hold:
        return Hold(off, duration_s, (self.order and self.order.back_to) or self._report.good)

    def _obey(self, order: Hold) -> None:
        self.order = order
        if self._report.state is not State.FAULT:
            self._report.reason = order.reason
        resume_at_s = None if order.duration_s is None else self._clock.now() + order.duration_s
        self._report.change(held=True, off=order.off, resume_at_s=resume_at_s)

    def _hold(self, order: Hold) -> None:
        self._keeping.forget()
        self._obey(order)
        self._fire(Trigger.OFF if order.off else Trigger.HOLD, order.reason)

    def _silence(self, rig: Rig) -> SwitchedOff:
        outcome = silence(rig)
        rig.forget_beams()
        return outcome

    def _resume(self, message: str, back_to: Words | None = None) -> None:
        report, rig, was_off = self._report, self._drivers.rig, self._report.status.off
        back_to = self._heat.carried(rig.device, back_to) if rig else back_to
        self.order, report.good = None, back_to or report.good
        report.change(held=False, off=False, resume_at_s=None)
        if rig and rig.meter is None:
            self._disconnect()
        elif rig:
            rig.fall_back_on(report.good)
            self._drop_if_forbidden(rig)
        if was_off:
            self._watch.restart()
        self._fire(Trigger.RESUME, message)

    def _connect(self) -> Rig:
        rig = self._drivers.open(self._prepare)
        self._far = rig.meter if isinstance(rig.meter, TurnTaker) else None
        if isinstance(rig.meter, Remote):
            rig.meter.waiting = self._turns.waiting
        self._keeping.attach(rig, self._far)
        self._watch.restart()
        self._report.opened()
        self._report.observe(
            rig, self._keeping, peer_reachable=self.status.peer_reachable if self._far else None
        )
        return rig

    def _prepare(self, rig: Rig) -> None:
        rig.on_reading[:0] = partial(self._watch.note, rig), partial(self._report.note, rig, self._keeping)
        if isinstance(rig.device, Device) and self._drivers.response not in (None, rig.device.response):
            rig.use_calibration(self._drivers.response)
        self._follow_temperature(rig, now=True)
        self._drop_if_forbidden(rig)
        if self._report.status.off:
            self._silence(rig)
        elif self._report.good is not None:
            rig.keep(self._report.good)

    def _follow_temperature(self, rig: Rig, now: bool = False) -> None:
        """If the array has drifted, make the good beam again so that it radiates what it did."""
        report, device = self._report, rig.device
        response = self._heat.check(rig.board, device, report.state in SEARCHING, now)
        if response is None or not isinstance(device, Device):
            return
        good = rig.good or report.good
        self._heat.remember(device, [good, self.order.back_to if self.order else None])
        try:
            rig.use_calibration(response)
        except InputError:
            # No beam can obey the limits at this temperature, so the one on the air may not stay.
            with suppress(InputError):
                self._silence(rig)
            raise
        self._drivers.response = response
        report.good = self._heat.carried(rig.device, good)
        allowed = report.good is not None and rig.device.obeys(report.good)
        self._keeping.recalibrate(rig, report.good if allowed else None)
        rig.fall_back_on(report.good if rig.good else None)
        self._drop_if_forbidden(rig)
        if allowed and self.order:
            report.save_beam(rig)
        if good is not None and not allowed:
            self._keeping.forget()
        if rig.on_air is not None and not (allowed or rig.device.obeys(rig.on_air)):
            rig.apply(standby_beam(rig.device, self._rng))

    def _drop_if_forbidden(self, rig: Rig) -> None:
        """A beam may be older than `[protect]`, `[limits]` or the calibration that it is judged by."""
        if (good := rig.good or self._report.good) is not None and not rig.device.obeys(good):
            rig.fall_back_on(None)
            self._report.good = None
            if self.order and not self.order.off:
                loud = isinstance(rig.device, Device) and rig.device.headroom_db(good) < 0
                fault = (
                    "would pass the limit on EIRP" if loud else "sends too much toward a protected direction"
                )
                self._resume(f"The held beam {fault}, so it is dropped.")

    def _disconnect(self) -> None:
        self._far = None
        self._drivers.close()

    def _reconnect(self) -> float:
        if (wait_s := self._drivers.wait_s) > 0:
            self._report.observe(None, self._keeping)
            return min(wait_s, _SLOW_STEP_S)
        self._connect()
        return 0.0

    def _prove(self, rig: Rig) -> None:
        """End a fault. Drivers that connect when first used open whether or not the device is there."""
        if not self._report.status.off:
            if rig.on_air is None:
                rig.apply(standby_beam(rig.device, self._rng))
            for _ in range(0 if self._far else self._proof_readings):
                if rig.read().level_dbm is not None:
                    break
        self._fire(Trigger.RECONNECTED if self._keeping.linked else Trigger.OPENED, "The hardware answers.")
        if self.order:
            self._fire(Trigger.OFF if self.order.off else Trigger.HOLD, self.order.reason)

    def _fail(self, error: Exception) -> None:
        # NaNs pass for silence at first, so a fault that followed silence takes as many readings to show.
        if self._drivers.rig:
            self._proof_readings = _MOST_PROOF_READINGS if self._watch.undetected else 1
        self._report.observe(self._drivers.rig, self._keeping)
        self._far = None
        self._drivers.failed()
        if self._report.state is not State.FAULT:
            self._fire(Trigger.FAULT, str(error))
        self._report.explain(str(error))

    def _work(self, rig: Rig) -> float:
        readings, report = rig.readings, self._report
        if report.state is State.FAULT:
            self._prove(rig)
            return 0.0
        if report.status.off:
            if self._drivers.has_reset(rig, urgent=False):
                self._silence(rig)
            report.observe(rig, self._keeping)
            return _SLOW_STEP_S
        try:
            with self._turn(rig, waits_for_turn=False):
                idle_s = self._keep(rig)
        except PeerBusyError:
            idle_s = _AWAIT_TURN_S
        except PeerUnreachableError as error:
            idle_s = _SLOW_STEP_S
            self._peer_is_unreachable(str(error))
        else:
            if self._far and rig.readings > readings and not report.status.peer_reachable:
                self._peer_is_reachable()
        if rig.on_air or not self.order:
            self._watch.step_ended(rig.readings > readings)
        self._drivers.worked()
        if rig.on_air is rig.good:
            self._judge.levels.end_probing()
        report.observe(rig, self._keeping)
        return idle_s

    def _keep(self, rig: Rig) -> float:
        state = self._report.state
        earlier_dbm, self._level_dbm = self._level_dbm, self._keeping.level_dbm or -math.inf
        urgent = state is State.RECOVERING or self._level_dbm < earlier_dbm - _FALL_DB
        if self._drivers.has_reset(rig, urgent) and rig.good is not None:
            rig.apply(rig.good)
            self._keeping.interrupt()
            self._fire(Trigger.BOARD_RESET, "The board had reset. Its beam is loaded again.")
        self._follow_temperature(rig)
        self._keeping.rest(rig)
        if self._watch.suspect and not self.order and rig.good is not None:
            self._keeping.interrupt()
            if self._far:
                self._far.claim("current")
            self._watch.challenge(rig, challenger(rig, rig.good) or standby_beam(rig.device, self._rng))
            return 0.0
        if self.order or (self._watch.frozen and state is State.TRACKING):
            self._report.change(level_dbm=rig.read().level_dbm if rig.on_air else None)
            return _SLOW_STEP_S
        return self._keeping.step(rig)

    def _peer_is_unreachable(self, error: str) -> None:
        if self._report.status.peer_reachable is not False or error != self._peer_error:
            self._peer_error = error
            self._report.change(peer_reachable=False)
            self._keeping.report_again()
            self._fire(Trigger.PEER_UNREACHABLE, error)
            self._report.explain(error)

    def _peer_is_reachable(self) -> None:
        report = self._report
        if report.reason == self._peer_error:
            looking = "Looking for the peer." if report.state in SEARCHING else "The far end answers again."
            report.reason = self.order.reason if self.order else looking
        report.change(peer_reachable=True)

    @contextmanager
    def _measuring(self) -> Iterator[None]:
        """A job takes the link down only if it reads the meter, so it is first judged at a reading."""
        self._judge.job_since_s = self._clock.now()
        try:
            yield
        finally:
            self._report.end_job(self._drivers.rig, self._keeping)

    @contextmanager
    def _turn(self, rig: Rig, waits_for_turn: bool) -> Iterator[None]:
        """However the block ends, put the beam back, and only then let the far end go on."""
        far = self._far
        if far:
            far.waits_for_turn = waits_for_turn
        try:
            yield
        finally:
            try:
                self._keeping.rest(rig)
            finally:
                if far:
                    far.release()
