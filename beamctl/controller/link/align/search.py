"""Model-based alignment as a search: survey, find a path, refine, confirm."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.paths.port_filter import PortFilter
from beamctl.calibration.presence import FALSE_ALARM
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align import confirm, near_echoes, probes
from beamctl.controller.link.align.answer import answer
from beamctl.controller.link.align.offline import MOST_FITTED
from beamctl.controller.link.align.probing import Probing
from beamctl.controller.link.align.sky import grid_for
from beamctl.controller.link.align.stop_rule import StopRule
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.searching import Budget, Search
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.words import Words

SATURATED = "The meter is saturated, so the true level is higher. Add attenuation to read it."

# With no budget, the search gives up after so many readings a port. More find a fainter peer, and make the
# user wait longer when there is none.
_GIVE_UP_READINGS_A_PORT = 1.5
# A small array gets at least this many, since noise alone can hide a peer from fewer.
_EARLIEST_GIVE_UP_READINGS = 96
# A large array gets at most this many, since each further one costs more to fit.
_LATEST_GIVE_UP_READINGS = 500
# Once repeats have proved a peer, the first path gets this many more readings. A scrambled array has none.
_READINGS_AFTER_PROOF = 6
# A ceiling is looked for in the first so many readings. More would be wasted if there is one.
_SATURATION_READINGS = 4
# So many of them must be equal. Fewer are often equal by chance on a meter with whole dB.
_SATURATED_READINGS = 3
# The amplitude falls by this factor at a ceiling. A larger fall may sink the probes in the noise.
_BACK_OFF = 10 ** (-12 / 20)
# A beam of this amplitude is below any ceiling that backing off could escape.
_FAINT = 10 ** (-48 / 20)
# It must read this much lower. A smaller drop would let a noise floor pass for a ceiling.
_FAINT_DROP_DB = 18.0
# The amplitude falls by this factor when a narrowing probe reaches a known ceiling.
_STEP_BACK = 0.5
# Port by port, each round reads every port. More rounds gain little, at that price each.
_MOST_ROUNDS = 4
# The rounds end when this share of the power is still missed: soon for a user who waits, and later for one
# who granted the readings.
_MISSED_SHARE_WAITING = 0.06
_MISSED_SHARE_GRANTED = 0.01


class NoPeerError(NoLinkError):
    """Nothing stood out from the noise in so many readings."""

    def __init__(self, device: Device, readings: int) -> None:
        where = "within the sector" + (", away from any protected direction" if device.protection else "")
        super().__init__(
            f"No peer stood out from the noise in {readings} readings. Check that the far end is on "
            f"and {where}, allow more with --readings, or run `beamctl doctor`. On a weak link, a slow meter "
            "needs board.settle_s."
        )


def search_array(
    device: Device,
    sector: Sector,
    budget: Budget,
    rng: np.random.Generator,
    stop_rule: StopRule | None = None,
    false_alarm: float = FALSE_ALARM,
    *,
    seeks_echoes: bool = True,
) -> Search[Alignment]:
    """Find the peer and the best beam for it, or raise NoLinkError.

    `false_alarm` is the chance that one look at noise passes for a peer. `seeks_echoes` spends more readings
    on a weak link, to find strong echoes beside the path. The keeper turns it off, to keep an outage short.
    """
    blind_spot = stop_rule.blind_spot if stop_rule else None
    probing = Probing(device, grid_for(device.array, sector), budget, blind_spot)
    if probing.left <= probing.estimator.seen.wide:
        raise NoPeerError(device, 0)
    yield from _survey(probing, rng)
    proof = confirm.Proof(probing, false_alarm)
    give_up_after = stop_rule.give_up_after if stop_rule else _usual_give_up(device, budget)
    if (yield from _search(probing, proof, give_up_after)):
        yield from _refine(probing, proof, budget.given, stop_rule, seeks_echoes, rng)
    estimator = probing.estimator
    if not estimator.seen.detected.any():
        raise NoPeerError(device, len(probing.beams))
    if estimator.outgrown:
        words = device.match((yield from _port_by_port(probing, budget.given, rng)))
    else:
        words = device.match(estimator.channel())
    level_dbm = yield from confirm.read_fitted(probing, words)
    if not (yield from proof.confirms(words, level_dbm)):
        raise NoPeerError(device, len(probing.beams))
    words, kept_dbm, notes = yield from _best_measured(probing, words, level_dbm)
    return answer(estimator, device, sector, words, kept_dbm, notes)


def _usual_give_up(device: Device, budget: Budget) -> int:
    if budget.given:
        return MOST_FITTED
    readings = _GIVE_UP_READINGS_A_PORT * device.array.ports
    return int(np.clip(readings, _EARLIEST_GIVE_UP_READINGS, _LATEST_GIVE_UP_READINGS))


def _survey(probing: Probing, rng: np.random.Generator) -> Search[None]:
    """Wide probes, which set the scale, and the search's first. While they saturate, lower the drive."""
    device = probing.device
    while True:
        for target in probes.wide_pair(device, probing.grid, rng):
            yield from probing.probe(target)
        while len(probing.beams) < _SATURATION_READINGS and probing.free > 0:
            yield from probing.probe(probes.searching_probe(device, probing.estimator, probing.amplitude))
        levels = probing.levels_dbm
        if device.fixed_drive or probing.left < 4 * _SATURATION_READINGS or np.isnan(levels).any():
            return
        if (levels == levels.max()).sum() < _SATURATED_READINGS:
            return
        # A ceiling reads the same again and gives way to a faint beam; a floor or a coincidence does not.
        words = probing.beams[probing.strongest()]
        for _ in range(2):
            if (yield from probing.play(words)) != levels.max():
                return
        faint_dbm = (yield replace(words, digital=words.digital * _FAINT)).level_dbm
        if faint_dbm is not None and faint_dbm > levels.max() - _FAINT_DROP_DB:
            return
        probing.ceiling_dbm = levels.max()
        probing.start_over(probing.drive * _BACK_OFF)


def _search(probing: Probing, proof: confirm.Proof, give_up_after: int) -> Search[bool]:
    """Probe until the estimator has its first path. Returns whether there is anything to refine."""
    estimator, seen = probing.estimator, probing.estimator.seen
    least_drive = probing.drive * _BACK_OFF**2
    while (
        estimator.linear is None
        and probing.free > 0
        and seen.count < proof.repeated_at + _READINGS_AFTER_PROOF
    ):
        if seen.count >= give_up_after and not (proof.likely or (yield from proof.test())):
            return False
        if not (yield from proof.test_if_due()) and estimator.linear is None:
            yield from probing.probe(probes.searching_probe(probing.device, estimator, probing.amplitude))
            # Where the survey found a ceiling, the probes would rise above it as they narrow.
            if probing.drive > least_drive and seen.levels_dbm[-1] >= probing.ceiling_dbm:
                probing.drive *= _STEP_BACK
    return proof.likely


def _refine(
    probing: Probing,
    proof: confirm.Proof,
    thorough: bool,
    stop_rule: StopRule | None,
    seeks_echoes: bool,
    rng: np.random.Generator,
) -> Search[None]:
    """Probe around the fit until it is settled, or has more to find than a fit can follow."""
    estimator = probing.estimator
    while probing.free > 0 and estimator.seen.count < MOST_FITTED:
        if seeks_echoes and estimator.settled(thorough=False):
            seeks_echoes = False
            for batch in near_echoes.batches(probing, rng):
                yield from _play_batch(probing, proof, batch)
        if estimator.settled(thorough) or estimator.outgrown:
            return
        if stop_rule and stop_rule.is_met(estimator):
            return
        yield from _play_batch(probing, proof, probes.refining_probes(estimator, probing.amplitude, rng))


def _play_batch(probing: Probing, proof: confirm.Proof, targets: list[np.ndarray]) -> Search[None]:
    for target in targets:
        if probing.free > 0 and not (yield from proof.test_if_due()):
            yield from probing.probe(target)


def _port_by_port(probing: Probing, thorough: bool, rng: np.random.Generator) -> Search[np.ndarray]:
    """The channel (ports,) of a large array that no few paths describe."""
    device, linear = probing.device, probing.estimator.refit()
    ports = PortFilter(linear.channel, linear.scatter_left, linear.model.variances[0])
    for _ in range(_MOST_ROUNDS):
        for target in ports.round(probing.amplitude, probes.sets_phases_only(device), rng):
            if probing.free <= 0:
                return ports.channel
            words = probing.words_for(target)
            if (level_dbm := (yield words).level_dbm) is not None:
                ports.add(device.weights(words), 10 ** (level_dbm / 20))
        if ports.missing < (_MISSED_SHARE_GRANTED if thorough else _MISSED_SHARE_WAITING):
            break
    return ports.channel


def _best_measured(
    probing: Probing, words: Words, level_dbm: float | None
) -> Search[tuple[Words, float, list[str]]]:
    """The beam to keep, the level that it read, and what the user should know of it."""
    notes = []
    if candidate := (yield from confirm.better_measured(probing, words, level_dbm)):
        words, level_dbm = candidate
        notes.append("The fitted beam did not read as high as one of the probes, so that probe was kept.")
    if level_dbm is None or confirm.has_faded(probing, level_dbm):
        raise NoLinkError(
            "The peer was heard, and then lost before a beam was confirmed. Run it again. "
            "If that recurs, the meter may be slow, and need board.settle_s."
        )
    if confirm.is_saturated(probing, words, level_dbm):
        notes.append(SATURATED)
    return words, level_dbm, notes
