"""Model-based alignment: search, refine, confirm."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.paths.port_filter import PortFilter
from beamctl.calibration.presence import FALSE_ALARM
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align import confirm, probes
from beamctl.controller.link.align.answer import answer
from beamctl.controller.link.align.hurry import Hurry
from beamctl.controller.link.align.offline import FEWEST_READINGS, MOST_FITTED
from beamctl.controller.link.align.probing import Probing
from beamctl.controller.link.align.sky import grid_for
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.meter.guard import on_any_meter
from beamctl.controller.link.rig import Rig
from beamctl.core.errors import InputError, NoLinkError
from beamctl.core.limits import MAX_READINGS
from beamctl.drivers.contract.words import Words

SATURATED = "The meter is saturated, so the true level is higher. Add attenuation to read it."

# With no budget, the search gives up after so many readings a port, within these bounds.
_PATIENCE_A_PORT, _PATIENCE = 1.5, (96, 500)
_SEARCH_AFTER_PROOF = 6
_UNCHECKED_READINGS = 28  # A run that ends this soon had a fresh meter.
_SATURATION_READINGS, _SATURATED_READINGS = 4, 3
_BACK_OFF, _FAINT, _FAINT_DROP_DB = 10 ** (-12 / 20), 10 ** (-48 / 20), 18.0
_STEP_BACK = 0.5
_MOST_ROUNDS, _MISSING = 4, (0.06, 0.01)  # Port by port: for a user who waits, and for readings granted.


def align(
    rig: Rig,
    sector: Sector,
    readings: int | None = None,
    *,
    hurry: Hurry | None = None,
    false_alarm: float = FALSE_ALARM,
    always_check: bool = False,
) -> Alignment:
    """Find the peer in at most `readings` calls to the meter, or until sure, and keep the best beam.

    `false_alarm` is the chance that one look at noise passes for a peer.
    A run that soon ends by itself tests the meter only with `always_check`.
    """
    if readings is not None and not FEWEST_READINGS <= readings <= MAX_READINGS:
        raise InputError(
            f"An alignment takes from {FEWEST_READINGS} to {MAX_READINGS} readings, not {readings}."
        )
    start, after = rig.readings, 0 if readings or always_check else _UNCHECKED_READINGS
    found = on_any_meter(
        rig, lambda calls: _align(rig, sector, calls, hurry, false_alarm, start), readings, after
    )
    rig.keep(found.words)
    return replace(found, readings=rig.readings - start)


def _align(
    rig: Rig, sector: Sector, calls: int | None, hurry: Hurry | None, false_alarm: float, start: int
) -> Alignment:
    rng, thorough = np.random.default_rng(rig.readings), calls is not None
    probing = Probing(
        rig,
        grid_for(rig.array, sector),
        MAX_READINGS if calls is None else calls,
        hurry.blind_spot if hurry else None,
    )
    if probing.left <= probing.estimator.seen.wide:
        raise _no_link(rig, start)
    _survey(probing, rng)
    usual = MOST_FITTED if thorough else int(np.clip(_PATIENCE_A_PORT * rig.array.ports, *_PATIENCE))
    proof = confirm.Proof(probing, false_alarm)
    if _search(probing, proof, hurry.patience if hurry else usual):
        _refine(probing, proof, thorough, hurry, rng)
    estimator = probing.estimator
    if not estimator.seen.heard.any():
        raise _no_link(rig, start)
    channel = _port_by_port(probing, thorough, rng) if estimator.outgrown else estimator.channel()
    words = rig.device.match(channel)
    level_dbm = confirm.read_fitted(probing, words)
    if not proof.confirms(words, level_dbm):
        raise _no_link(rig, start)
    words, level_dbm, notes = _best_measured(probing, words, level_dbm)
    return answer(estimator, rig.device, sector, words, level_dbm, notes)


def _no_link(rig: Rig, start: int) -> NoLinkError:
    where = "within the sector" + (", away from any protected direction" if rig.device.protection else "")
    return NoLinkError(
        f"No peer stood out from the noise in {rig.readings - start} readings. Check that the far end is on "
        f"and {where}, allow more with --readings, or run `beamctl doctor`. On a weak link, a slow meter "
        "needs board.settle_s."
    )


def _survey(probing: Probing, rng: np.random.Generator) -> None:
    """Wide probes, which set the scale, and the search's first. While they saturate, lower the drive."""
    device = probing.rig.device
    while True:
        for target in probes.wide_pair(device, probing.grid, rng):
            probing.probe(target)
        while len(probing.beams) < _SATURATION_READINGS and probing.free > 0:
            probing.probe(probes.searching_probe(device, probing.estimator, probing.drive))
        levels = probing.levels_dbm
        if device.fixed_drive or probing.left < 4 * _SATURATION_READINGS or np.isnan(levels).any():
            return
        if (levels == levels.max()).sum() < _SATURATED_READINGS:
            return
        # A ceiling reads the same again and gives way to a faint beam; a floor or a coincidence does not.
        words = probing.beams[probing.strongest()]
        if any(probing.play(words) != levels.max() for _ in range(2)):
            return
        faint_dbm = probing.rig.measure(replace(words, digital=words.digital * _FAINT)).level_dbm
        if faint_dbm is not None and faint_dbm > levels.max() - _FAINT_DROP_DB:
            return
        probing.ceiling_dbm = levels.max()
        probing.start_over(probing.drive * _BACK_OFF)


def _search(probing: Probing, proof: confirm.Proof, patience: int) -> bool:
    """Probe until the estimator has its first path. Returns whether there is anything to refine."""
    estimator, seen = probing.estimator, probing.estimator.seen
    least_drive = probing.drive * _BACK_OFF**2
    while (
        estimator.linear is None and probing.free > 0 and seen.count < proof.repeated_at + _SEARCH_AFTER_PROOF
    ):
        if seen.count >= patience and not (proof.likely or proof.test()):
            return False
        if not proof.test_if_due() and estimator.linear is None:
            probing.probe(probes.searching_probe(probing.rig.device, estimator, probing.drive))
            # Where the survey found a ceiling, the probes would rise above it as they narrow.
            if probing.drive > least_drive and seen.levels_dbm[-1] >= probing.ceiling_dbm:
                probing.drive *= _STEP_BACK
    return proof.likely


def _refine(
    probing: Probing, proof: confirm.Proof, thorough: bool, hurry: Hurry | None, rng: np.random.Generator
) -> None:
    """Probe around the fit until it is settled, or has more to find than a fit can follow."""
    estimator, started_s = probing.estimator, probing.rig.clock.now()
    while probing.free > 0 and estimator.seen.count < MOST_FITTED:
        if estimator.settled(thorough) or estimator.outgrown:
            return
        if hurry and hurry.will_do(estimator, probing.rig.clock.now() - started_s):
            return
        for target in probes.refining_probes(estimator, probing.drive, rng):
            if probing.free > 0 and not proof.test_if_due():
                probing.probe(target)


def _port_by_port(probing: Probing, thorough: bool, rng: np.random.Generator) -> np.ndarray:
    """The channel (ports,) of a large array that no few paths describe."""
    rig, linear = probing.rig, probing.estimator.refit()
    ports = PortFilter(linear.channel, linear.scatter_left, linear.model.variances[0])
    for _ in range(_MOST_ROUNDS):
        for target in ports.round(probing.drive, probes.sets_phases_only(rig.device), rng):
            if probing.free <= 0:
                return ports.channel
            words = probing.words_for(target)
            if (level_dbm := rig.measure(words).level_dbm) is not None:
                ports.add(rig.device.weights(words), 10 ** (level_dbm / 20))
        if ports.missing < _MISSING[thorough]:
            break
    return ports.channel


def _best_measured(probing: Probing, words: Words, level_dbm: float | None) -> tuple[Words, float, list[str]]:
    """The beam to keep, the level that it read, and what the user should know of it."""
    notes = []
    if rival := confirm.better_measured(probing, words, level_dbm):
        words, level_dbm = rival
        notes.append("The fitted beam did not read as high as one of the probes, so that probe was kept.")
    if level_dbm is None or confirm.has_faded(probing, level_dbm):
        raise NoLinkError(
            "The peer was heard, and then lost before a beam was confirmed. Run it again. "
            "If that recurs, the meter may be slow, and need board.settle_s."
        )
    if confirm.is_saturated(probing, words, level_dbm):
        notes.append(SATURATED)
    return words, level_dbm, notes
