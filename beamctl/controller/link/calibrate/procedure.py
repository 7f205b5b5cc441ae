"""Calibrating on a rig, resuming from a journal, and calibrating again from a recording."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice, product
from typing import Any, Protocol, get_args

import numpy as np

from beamctl.calibration.ports.views import View
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.calibrate.conclusion import conclude
from beamctl.controller.link.calibrate.fit import complex_amplitudes
from beamctl.controller.link.calibrate.plan import Method, Plan
from beamctl.controller.link.calibrate.probe import probe_channel
from beamctl.controller.link.calibrate.result import Calibration
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.meter.study import study
from beamctl.controller.link.meter.trial import Trial
from beamctl.controller.link.rig import Reading, Rig
from beamctl.core.errors import BeamctlError, InputError, NoLinkError
from beamctl.drivers.contract.words import Words

_SPOT_CHECKS = 6
_CHANGED_BENCH = 0.4
_SUSPECT_RESIDUAL_DB = -14.0


class Journal(Protocol):
    """Where a calibration keeps its readings until it is done."""

    def begin(self, plan: dict[str, Any]) -> list[Reading]:
        """The readings already kept for this same plan, if any. Raises `other_plan` if they are another's."""

    def add(self, reading: Reading) -> None: ...

    def discard(self) -> None: ...


def other_plan(place: str, count: int, kept: Mapping[str, Any], wanted: Mapping[str, Any]) -> InputError:
    """For a journal whose readings another run would replace. They may have taken hours."""
    flags = [
        f"--{key} {kept[key]}" for key in ("method", "readings") if key in kept and kept[key] != wanted[key]
    ]
    how = " ".join(flags) or "another array, meter or table of states"
    return InputError(
        f"{place} holds {count} readings of an interrupted calibration, which was run with {how}. Run it "
        "that way again to finish it, or add --restart to discard them."
    )


def calibrate(
    rig: Rig,
    settings: CalibrationSettings,
    readings: int | None = None,
    method: Method = "patterns",
    journal: Journal | None = None,
    earlier: Sequence[View] = (),
) -> Calibration:
    """Measure the array's errors against the probe that `settings` describes.

    Without `readings` it takes 6 a port, or 3 if they are coherent. With more, it learns the codes too. Of
    the rig's own calibration only the two tables are used, as what the codes are expected to do. The caller
    discards `journal` once the result is safely stored. `earlier` views, from other directions, are
    combined with this one.
    """
    device = phased_array_of(rig.device)
    if device.protection or device.limit:
        table = "[protect]" if device.protection else "[limits]"
        raise InputError(
            f"A calibration's patterns go every way at full drive, so it cannot obey {table}. Calibrate "
            "where that is harmless, such as in a chamber, with a configuration that lacks the table."
        )
    probe_channel(rig.array, settings)
    plan = Plan(device, method, rig.coherent, readings and readings // rig.cost)
    unsure = readings is None and rig.meter_response is None and not rig.coherent
    plan, kept = _begun(journal, plan) if journal else (plan, [])
    if journal and 0 < len(kept) <= _SPOT_CHECKS:
        # So few are quicker to read again than to check.
        journal.discard()
        kept = journal.begin(_identity(plan))
    try:
        calibration = _run(rig, plan, settings, journal, kept, earlier)
        if not (unsure and calibration.residual_db > _SUSPECT_RESIDUAL_DB and _is_slow(rig)):
            return calibration
    except NoLinkError:
        if not (unsure and _is_slow(rig)):
            raise
    if journal and not kept:
        journal.discard()
        journal.begin(_identity(plan))
    # An earlier run's readings stay as they are until there is a result to take their place.
    return _run(rig, plan, settings, None if kept else journal, [], earlier)


def _begun(journal: Journal, plan: Plan) -> tuple[Plan, list[Reading]]:
    """The plan to follow and its readings so far. A run that an earlier release began keeps its plan."""
    try:
        return plan, journal.begin(_identity(plan))[: plan.total]
    except InputError:
        if not plan.coded:
            raise
    plan = Plan(plan.device, plan.method, plan.coherent, plan.total, may_code=False)
    return plan, journal.begin(_identity(plan))[: plan.total]


def _is_slow(rig: Rig) -> bool:
    """A meter that lags is one reason for a poor fit. Once that is known, the rig allows for it."""
    study(Trial(rig), closely=True)
    return rig.meter_response is not None and not rig.meter_response.fresh


def _run(
    rig: Rig,
    plan: Plan,
    settings: CalibrationSettings,
    journal: Journal | None,
    kept: Sequence[Reading],
    earlier: Sequence[View],
) -> Calibration:
    taken = list(kept)
    if resumed := len(taken):
        _require_same_bench(rig, plan, taken)
    for index, words in enumerate(plan.beams(taken)):
        if index < resumed:
            # A recording or a progress bar covers the whole calibration, not only this run's part.
            for callback in rig.on_reading:
                callback(words, taken[index])
            continue
        taken.append(rig.measure(words))
        if journal:
            journal.add(taken[-1])
    try:
        return replace(conclude(plan, settings, taken, earlier), resumed=resumed)
    except BeamctlError as error:
        if resumed:
            raise type(error)(
                f"{error} Then add --restart, since {resumed} readings are an earlier run's."
            ) from None
        if journal:
            journal.discard()
        raise


def calibration_of(
    device: Device, settings: CalibrationSettings, beams: Sequence[Words], readings: Sequence[Reading]
) -> Calibration:
    """What `calibrate` concludes from these beams and readings."""
    coherent = any(reading.iq is not None for reading in readings)
    for method, checks, may_code in product(get_args(Method), (0, _SPOT_CHECKS), (True, False)):
        try:
            plan = Plan(device, method, coherent, len(readings) - checks, may_code)
        except InputError:
            continue
        if all(map(_same_beam, plan.beams(readings[checks:]), beams[checks:])):
            return conclude(plan, settings, readings[checks:])
    raise InputError("These beams are not those of a whole calibration. Record one with `beamctl calibrate`.")


def _same_beam(one: Words, other: Words) -> bool:
    codes = np.array_equal(one.phase, other.phase) and np.array_equal(one.attenuation, other.attenuation)
    return codes and np.allclose(one.digital, other.digital)


def _identity(plan: Plan) -> dict[str, Any]:
    """All that the beams depend on, besides the array."""
    return {
        "method": plan.method,
        "readings": plan.total,
        "coherent": plan.coherent,
        "fixed_drive": plan.device.fixed_drive,
        "states": _digest(plan.device.response.states),
    } | ({"attenuators": _digest(plan.attenuators)} if plan.coded else {})


def _digest(table: np.ndarray) -> str:
    steps = np.rint(1e6 * table.astype(complex).view(float)).astype("<i8")
    return hashlib.sha256(steps.tobytes()).hexdigest()[:16]


def _require_same_bench(rig: Rig, plan: Plan, earlier: list[Reading]) -> None:
    """Read the loudest earlier beams again, since readings of two different benches fit neither."""
    before = np.nan_to_num(complex_amplitudes(earlier))
    loudest = np.sort(np.argsort(-np.abs(before))[:_SPOT_CHECKS])
    beams = [
        words for index, words in enumerate(islice(plan.beams(earlier), len(earlier))) if index in loudest
    ]
    now = np.nan_to_num(complex_amplitudes([rig.measure(words) for words in beams]))
    if np.median(np.abs(now - before[loudest])) > _CHANGED_BENCH * np.median(np.abs(before[loudest])):
        raise InputError(
            f"The bench no longer reads as it did for the {len(earlier)} readings of the interrupted "
            "calibration. Put the probe and its level back and run this again, or add --restart."
        )
