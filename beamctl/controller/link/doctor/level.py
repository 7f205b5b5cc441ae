"""The meter's noise, whether its level follows the beam, and how soon."""

from dataclasses import replace

import numpy as np

from beamctl.controller.link.doctor.contrast import (
    LONGEST_SETTLING_S,
    Contrast,
    amplitudes,
    read_levels,
    settle,
)
from beamctl.controller.link.doctor.verdict import Verdict
from beamctl.controller.link.rig import Rig, levels_dbm
from beamctl.core.clock import Clock

_NOISY_DB = 1.5
_BACK_OFF_DB, _LEAST_DROP_DB, _ROOM_TO_DROP_DB = 6.0, 2.0, 8.0
_DELAYS_S = (0.0, 0.002, 0.01, 0.03, 0.1, LONGEST_SETTLING_S)
_SWITCHES = 2


def check_noise(contrast: Contrast) -> Verdict:
    """The spread of repeated readings of the stronger beam."""
    levels = contrast.levels_dbm[0].ravel()
    heard = levels[~np.isnan(levels)]
    if len(heard) < len(levels) / 2:
        return Verdict(
            "fail",
            f"The meter heard {len(heard)} of {len(levels)} readings of the strongest beam.",
            "Turn the RF source on, check the meter's frequency, and move the receiver closer.",
        )
    noise_db, level_dbm = float(heard.std(ddof=1)), float(heard.mean())
    figures = {"noise_db": noise_db, "level_dbm": level_dbm, "unheard": len(levels) - len(heard)}
    finding = f"{noise_db:.2f} dB RMS at {level_dbm:.1f} dBm"
    finding += f", and {figures['unheard']} of {len(levels)} readings unheard." if figures["unheard"] else "."
    if noise_db <= _NOISY_DB and not figures["unheard"]:
        return Verdict("pass", finding, figures=figures)
    remedy = "Raise the signal, narrow the meter's bandwidth or average more, and keep the path still."
    return Verdict("warn", finding, remedy, figures)


def check_following(rig: Rig, clock: Clock, contrast: Contrast) -> Verdict:
    """Whether the level changes with the phases, and with the drive on a board that sets it."""
    figures = {"contrast_db": contrast.difference_db}
    if not contrast.clear:
        return Verdict(
            "fail",
            "No two beams gave clearly different levels.",
            "Check that the source is on, that the array is in the right mode (transmit or receive), that "
            "the meter is tuned to it and not saturated, and that the board latches what it is sent.",
            figures,
        )
    silent = not contrast.means[1]
    finding = "One beam is heard and another is not."
    finding = finding if silent else f"Two beams differ by {contrast.difference_db:.1f} dB."
    if not rig.device.fixed_drive and contrast.difference_db >= _ROOM_TO_DROP_DB:
        strong = contrast.beams[0]
        settle(rig, clock, replace(strong, digital=strong.digital * 10 ** (-_BACK_OFF_DB / 20)))
        levels = read_levels(rig, contrast.levels_dbm[0].size)
        if amplitudes(levels).mean() > contrast.means[0] * 10 ** (-_LEAST_DROP_DB / 20):
            return Verdict(
                "warn",
                f"{finding} But {_BACK_OFF_DB:g} dB less drive hardly lowers the level.",
                "The meter or an amplifier may be saturated: add attenuation. If the board cannot set its "
                "drive, its driver must set fixed_drive.",
                figures,
            )
    return Verdict("pass", finding, figures=figures)


def check_settling(rig: Rig, clock: Clock, contrast: Contrast) -> Verdict:
    """The shortest wait, beyond the driver's own, after which the first reading shows the new beam."""
    if contrast.means[0] - contrast.means[1] < 1.5 * contrast.tolerance(2 * _SWITCHES):
        return Verdict("unknown", "The readings are too noisy to time a beam change.", "Raise the signal.")
    for delay_s in _DELAYS_S:
        if not _settled_after(rig, clock, contrast, delay_s):
            continue
        figures = {"extra_settle_s": delay_s}
        if not delay_s:
            return Verdict("pass", "The first reading after a change shows the new beam.", figures=figures)
        return Verdict(
            "fail",
            f"The level settles up to {delay_s * 1e3:g} ms after the driver returns.",
            f"Add {2 * delay_s:g} to settle_s under [board], or wait so long in your driver's apply.",
            figures,
        )
    return Verdict(
        "fail",
        f"{LONGEST_SETTLING_S:g} s after a change, the first reading still shows the beam before.",
        "Turn off the meter's running average, make it measure afresh for each reading, or raise settle_s.",
    )


def _settled_after(rig: Rig, clock: Clock, contrast: Contrast, delay_s: float) -> bool:
    """Switch back and forth, and see how far the first readings lag toward the beam before."""
    firsts = []
    settle(rig, clock, contrast.beams[1])
    for words in contrast.beams * _SWITCHES:
        rig.apply(words)
        clock.sleep(delay_s)
        firsts.append(rig.read())
        clock.sleep(LONGEST_SETTLING_S)
        rig.read()
    errors = amplitudes(levels_dbm(firsts)).reshape(-1, 2) - contrast.means
    return bool(np.mean(errors * [-1, 1]) <= contrast.tolerance(errors.size))
