"""Model-based alignment: search, refine, confirm."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.calibration.paths.observations import WIDE_READINGS
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align import confirm, probes
from beamctl.controller.link.align.probing import Probing
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Reading, Rig
from beamctl.core.errors import InputError, NoLinkError
from beamctl.core.limits import MAX_READINGS
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

FEWEST_READINGS = 8
_MOST_READINGS = 1200  # A fit's cost grows with the cube of the readings.
_BACK_OFF = 10 ** (-12 / 20)
_MISFIT_SHARE = 0.13


def _grid(array: ArraySpec, sector: Sector) -> DirectionGrid:
    def limit(name: str) -> tuple[float, float]:
        return getattr(sector, name) if name in sector.model_fields_set else (-90.0, 90.0)

    return DirectionGrid(
        array, (sector.azimuth_deg, sector.elevation_deg), (limit("azimuth_deg"), limit("elevation_deg"))
    )


def align(rig: Rig, sector: Sector, readings: int | None = None) -> Alignment:
    """Find the peer in at most `readings` calls to the meter, or until sure, and keep the best beam."""
    if readings is not None and not FEWEST_READINGS <= readings <= MAX_READINGS:
        raise InputError(
            f"An alignment takes from {FEWEST_READINGS} to {MAX_READINGS} readings, not {readings}."
        )
    rng = np.random.default_rng(rig.readings)
    probing = Probing(rig, _grid(rig.array, sector), min(readings or _MOST_READINGS, _MOST_READINGS))
    _survey(probing, rng)
    patience = probing.left if readings else int(np.clip(1.5 * rig.array.ports, 96, 500))
    proof, thorough = confirm.Proof(probing), readings is not None
    while _search(probing, proof, patience, rng) and not _refine(probing, proof, patience, thorough, rng):
        pass
    if not probing.estimator.seen.heard.any():
        raise _no_link(probing)
    words, level_dbm, notes = _confirm(probing, proof.holds)
    rig.keep(words)
    return _describe(probing.estimator, rig.device, words, level_dbm, probing.used, notes)


def alignment_of(
    device: Device, sector: Sector, beams: Sequence[Words], readings: Sequence[Reading]
) -> Alignment:
    """The paths that these beams and readings show, with the best of the beams that were read last."""
    heard = [index for index, reading in enumerate(readings) if reading.level_dbm is not None]
    if len(beams) < FEWEST_READINGS or not heard:
        raise NoLinkError(f"These {len(beams)} readings do not show a peer. Record a whole alignment.")
    weights = [device.weights(words) for words in beams]
    # Readings from before the drive was lowered are saturated, and the alignment started over after them.
    drives = np.linalg.norm(weights, axis=1)
    start = int(np.argmax(np.abs(np.log(drives / np.median(drives) + 1e-9)) < 0.7))
    estimator = ChannelEstimator(_grid(device.array, sector))
    for played, reading in zip(weights[start:], readings[start:], strict=True):
        estimator.add(played, reading.level_dbm, reading.iq)
    level_dbm, last = max((readings[index].level_dbm or 0.0, index) for index in heard[-2:])
    notes = [] if estimator.found else ["No single path stands out from the noise in these readings."]
    return _describe(estimator, device, beams[last], level_dbm, len(beams), notes)


def _no_link(probing: Probing) -> NoLinkError:
    return NoLinkError(
        f"No peer stood out from the noise in {probing.used} readings. Check that the far end is on and "
        "within the sector, allow more with --readings, or run `beamctl doctor`."
    )


def _survey(probing: Probing, rng: np.random.Generator) -> None:
    """Wide probes, which set the scale. If they saturate the meter, lower the drive and start over."""
    while True:
        for _ in range(WIDE_READINGS // 2):
            for target in probes.wide_pair(probing.rig.device, probing.grid, rng):
                probing.probe(target)
        levels = probing.estimator.seen.levels_dbm
        if probing.rig.device.fixed_drive or probing.left < 4 * WIDE_READINGS or np.isnan(levels).any():
            return
        if (levels == levels.max()).sum() < 3:
            return
        # A ceiling reads the same again and gives way to a faint beam; a floor or a coincidence does not.
        words = probing.beams[probing.strongest()]
        if any(probing.play(words) != levels.max() for _ in range(2)):
            return
        faint_dbm = probing.rig.measure(replace(words, digital=words.digital * _BACK_OFF**4)).level_dbm
        if faint_dbm is not None and faint_dbm > levels.max() - 18:
            return
        probing.start_over(probing.drive * _BACK_OFF)


def _search(probing: Probing, proof: confirm.Proof, patience: int, rng: np.random.Generator) -> bool:
    """Probe until the estimator has its first path. Returns whether there is anything to refine."""
    estimator, device = probing.estimator, probing.rig.device
    assert estimator.first is not None
    while estimator.linear is None and probing.free > 0 and estimator.seen.count < proof.repeated_at + 6:
        if estimator.seen.count >= patience and not (proof.holds or proof.test()):
            return False
        if not proof.test_if_due():
            probing.probe(probes.searching_probe(device, estimator.first.search, probing.drive, rng))
    return proof.holds or estimator.linear is not None


def _refine(
    probing: Probing, proof: confirm.Proof, patience: int, thorough: bool, rng: np.random.Generator
) -> bool:
    """Probe around the fit until it is settled. Returns False if the estimator dropped it instead."""
    estimator = probing.estimator
    while probing.free > 0:
        if estimator.settled(thorough) and (proof.holds or probing.used >= patience):
            break
        for target in probes.refining_probes(estimator, probing.drive, rng):
            if probing.free > 0 and not proof.test_if_due():
                probing.probe(target)
            if estimator.linear is None:
                return False
    return True


def _confirm(probing: Probing, found: bool) -> tuple[Words, float, list[str]]:
    """The beam to keep, the level that it read, and what the user should know of it."""
    estimator, notes = probing.estimator, []
    words = probing.rig.device.match(estimator.channel())
    level_dbm = confirm.read_fitted(probing, words)
    if not found and (level_dbm is None or not confirm.stands_out(probing, words, level_dbm)):
        raise _no_link(probing)
    if rival := confirm.better_measured(probing, words, level_dbm):
        words, level_dbm = rival
        notes.append("The fitted beam did not read as high as one of the probes, so that probe was kept.")
    if level_dbm is None or confirm.has_faded(probing, level_dbm):
        raise NoLinkError("The peer was heard, and then lost before a beam was confirmed. Run it again.")
    if confirm.is_saturated(probing, words, level_dbm):
        notes.append("The meter is saturated, so the true level is higher. Add attenuation to read it.")
    return words, level_dbm, notes


def _describe(
    estimator: ChannelEstimator,
    device: Device,
    words: Words,
    level_dbm: float,
    readings: int,
    notes: list[str],
) -> Alignment:
    paths, linear = tuple(estimator.paths()), estimator.refit()
    if linear.least_scattered_share > _MISFIT_SHARE:
        notes = [
            f"The model of a few paths does not fit: it leaves {linear.scattered_share:.0%} of the power "
            "unexplained. The beam comes from a model-free search, and the direction may be wrong. "
            + (
                "Check the calibration"
                if device.calibrated
                else "Check the port map and run `beamctl calibrate`"
            )
            + " to align in fewer readings.",
            *notes,
        ]
    elif linear.paths_loss_db > 0.5:
        notes = ["The readings ran out before the beam was certain. Allow more with --readings.", *notes]
    backups = tuple(device.match(path.channel(device.array)) for path in paths[1:])
    return Alignment(
        method="model",
        words=words,
        level_dbm=level_dbm,
        paths=paths,
        readings=readings,
        backups=backups,
        notes=tuple(notes),
    )
