"""The paper's alignment: sweep, estimate ζ on the winner, rebuild its codeword, and confirm it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of
from beamctl.calibration.paths.path import PathEstimate
from beamctl.calibration.polarization import FEWEST_PILOTS, UNKNOWN_STD_DEG, PolarizationEstimate
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.confirmation import confirm, confirmation_of, fewest_to_confirm, no_peer
from beamctl.controller.link.pilots import as_radiated, pilot_beams, polarization_of
from beamctl.controller.link.rig import Reading, Rig
from beamctl.controller.link.sweep import SATURATION_NOTE, Sweep, sweep, sweep_length, sweep_of
from beamctl.controller.link.sweep_doubts import sweep_doubts
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_READINGS
from beamctl.drivers.contract.words import Words

USUAL_PILOTS = 18
_ONE_SET_OF_PILOTS = 6
_KEPT_FOR_DOUBT = 8
_DISAPPOINTMENT_DB = 3.0
_POSITIONS = np.linspace(-0.4, 0.4, 5)


def affordable_pilots(readings: int, codebook: Codebook | None, polarizations: int) -> int:
    """The pilots that fit in `readings` beside the codebook's sweep, if any, and a confirmation."""
    swept = 0 if codebook is None else sweep_length(codebook)
    size_key = "oversampling" if codebook and codebook.co_phased else "regions"
    spare = readings - swept - fewest_to_confirm(swept)
    fewest = FEWEST_PILOTS if polarizations == 2 else 0
    if spare < fewest:
        parts = [(swept, "to sweep"), (fewest, "pilots"), (fewest_to_confirm(swept), "to confirm")]
        spent = ", ".join(f"{count} {what}" for count, what in parts if count)
        raise InputError(
            f"This takes at least {readings - spare + fewest} readings ({spent}), not {readings}. "
            f"Raise --readings{f', or lower codebook.{size_key}' if swept else ''}."
        )
    return max(min(spare, _ONE_SET_OF_PILOTS), spare - _KEPT_FOR_DOUBT) if fewest else 0


def fewest_for_sweep(codebook: Codebook) -> int:
    """The smallest budget that `align_by_sweep` accepts."""
    swept = sweep_length(codebook)
    return swept + FEWEST_PILOTS * (codebook.array.polarizations == 2) + fewest_to_confirm(swept)


@contextmanager
def transcript(rig: Rig) -> Iterator[tuple[list[Words], list[Reading]]]:
    """The beams and readings of a block, as they come."""
    beams: list[Words] = []
    readings: list[Reading] = []

    def add(words: Words, reading: Reading) -> None:
        beams.append(words)
        readings.append(reading)

    with rig.watching(add):
        yield beams, readings


def winner(swept: Sweep) -> int:
    """The strongest codeword's region, or NoLinkError if nothing was detected."""
    if swept.best is None:
        raise no_peer()
    return int(swept.codebook.word_regions[swept.best])


def align_by_sweep(rig: Rig, codebook: Codebook, readings: int | None = None) -> Alignment:
    """Leave the best codeword on the air in the peer's polarization, within `readings` calls to the meter.

    An NR word is left as it is, so that the beam is one of the standard's.
    """
    device, budget = phased_array_of(rig.device), MAX_READINGS if readings is None else readings
    count = min(affordable_pilots(budget, codebook, rig.array.polarizations), USUAL_PILOTS)
    with transcript(rig) as (played, detected):
        swept = sweep(rig, codebook)
        index, jones = winner(swept), np.ones(1, complex)
        if count:
            pilots = pilot_beams(device, codebook.shapes[index], count)
            jones = polarization_of(device, pilots, rig.sweep(pilots)).jones
        if codebook.co_phased:
            words = played[int(np.nanargmax(swept.readings_dbm))]
        else:
            # Where power cannot move between ports, turning one polarization down only loses it.
            words = codebook.beam(
                device, index, jones if device.pools_power else np.exp(1j * np.angle(jones))
            )
        confirm(rig, words, swept.readings_dbm.ravel(), budget - len(detected))
    alignment = sweep_alignment_of(device, codebook, played, detected)
    rig.keep(alignment.words)
    return alignment


def sweep_alignment_of(
    device: Device, codebook: Codebook, beams: Sequence[Words], readings: Sequence[Reading]
) -> Alignment:
    """What `align_by_sweep` concludes from these beams and readings."""
    swept, start = sweep_of(codebook, readings), sweep_length(codebook)
    index = winner(swept)
    confirmed = confirmation_of(beams[start:], readings[start:], swept.readings_dbm.ravel())
    notes = [SATURATION_NOTE] if swept.saturated else []
    if device.array.polarizations == 2:
        pilots = slice(start, len(beams) - confirmed.readings)
        state = as_radiated(device, polarization_of(device, beams[pilots], readings[pilots]), beams[pilots])
    else:
        state = PolarizationEstimate(np.array([10 ** (confirmed.level_dbm / 20)], complex), 0.0)
    if state.std_deg >= UNKNOWN_STD_DEG:
        notes.append("The pilots did not settle the polarization. Allow more readings.")
    if (drop_db := np.nanmax(swept.readings_dbm) - confirmed.level_dbm) > _DISAPPOINTMENT_DB:
        notes.append(
            f"The beam reads {drop_db:.1f} dB below the sweep's best, so the link is noisy or moving."
        )
    path, doubts, others = sweep_doubts(device, codebook, _path(codebook, index, state), beams, readings)
    calls = sum(reading.calls for reading in readings)
    return Alignment(
        "sweep", beams[-1], confirmed.level_dbm, (path,), calls, (), (*doubts, *notes), swept, tuple(others)
    )


def _path(codebook: Codebook, index: int, state: PolarizationEstimate) -> PathEstimate:
    """A sweep places the peer only within a region, and its strength within the beam's ripple there."""
    regions, shape = codebook.regions, codebook.shapes[index]
    centre, aperture = regions.centres[index], aperture_of(codebook.array)
    within = centre + np.stack(np.meshgrid(_POSITIONS, _POSITIONS), axis=-1) * regions.size
    gain_db = 20 * np.log10(np.abs(aperture.steering(within).conj() @ shape) / np.linalg.norm(shape))
    # Oversampled beams overlap so far that noise picks among all those within a beamwidth.
    width = np.maximum(regions.size, aperture.beamwidth * aperture.resolves * codebook.co_phased)
    across, down = width / np.sqrt(12)
    gains = state.gains / 10 ** (np.median(gain_db) / 20)
    return PathEstimate(centre, gains, (across, down), float(gain_db.std()), state.std_deg)
