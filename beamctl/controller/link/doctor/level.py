"""The meter's noise, whether its level follows the beam, and how soon."""

from dataclasses import replace

import numpy as np

from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.link.doctor.contrast import Contrast, amplitudes, visit
from beamctl.controller.link.doctor.verdict import Verdict
from beamctl.controller.link.meter.beams import dimmed
from beamctl.controller.link.meter.guard import FEWEST_TO_CHECK
from beamctl.controller.link.rig import Rig

_NOISY_DB = 1.5
_BACK_OFF_DB, _LEAST_DROP_DB, _ROOM_TO_DROP_DB = 6.0, 2.0, 5.0


def check_noise(contrast: Contrast) -> Verdict:
    """The spread of repeated readings of the stronger beam."""
    levels = contrast.levels_dbm[0].ravel()
    detected = levels[~np.isnan(levels)]
    if len(detected) < len(levels) / 2:
        return Verdict(
            "fail",
            f"The meter heard {len(detected)} of {len(levels)} readings of the strongest beam.",
            "Turn the RF source on, check the meter's frequency, and move the receiver closer.",
        )
    noise_db, level_dbm = float(detected.std(ddof=1)), float(detected.mean())
    figures = {"noise_db": noise_db, "level_dbm": level_dbm, "unheard": len(levels) - len(detected)}
    finding = f"{noise_db:.2f} dB RMS at {level_dbm:.1f} dBm"
    finding += f", and {figures['unheard']} of {len(levels)} readings unheard." if figures["unheard"] else "."
    if noise_db <= _NOISY_DB and not figures["unheard"]:
        return Verdict("pass", finding, figures=figures)
    remedy = "Raise the signal, narrow the meter's bandwidth or average more, and keep the path still."
    return Verdict("warn", finding, remedy, figures)


def check_following(rig: Rig, contrast: Contrast) -> Verdict:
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
    if dimmed(rig.device, contrast.beams[0]) and contrast.difference_db >= _ROOM_TO_DROP_DB:
        strong = contrast.beams[0]
        backed_off = replace(strong, digital=strong.digital * 10 ** (-_BACK_OFF_DB / 20))
        levels = visit(rig, backed_off, contrast.levels_dbm[0].size)
        if amplitudes(levels).mean() > contrast.means[0] * 10 ** (-_LEAST_DROP_DB / 20):
            return Verdict(
                "warn",
                f"{finding} But {_BACK_OFF_DB:g} dB less drive hardly lowers the level.",
                "The meter or an amplifier may be saturated: add attenuation. If the board cannot set its "
                "drive, its driver must set fixed_drive.",
                figures,
            )
    return Verdict("pass", finding, figures=figures)


def check_settling(response: MeterResponse | None) -> Verdict:
    """What was learned of how soon the meter shows a new beam."""
    if response is None:
        return Verdict("unknown", "The readings are too noisy to time a beam change.", "Raise the signal.")
    figures = {
        "extra_settle_s": response.settle_s,
        "delay_s": response.delay_s,
        "average_s": response.average_s,
        "refresh_s": response.refresh_s,
        "late_readings": response.late,
        "memory": response.memory,
        "window_readings": response.window,
        "refresh_readings": response.refresh,
        "averages_power": response.of_power,
        "step_db": response.step_db,
    }
    steps = f" Its steps are {response.step_db:g} dB." if response.step_db else ""
    if response.fresh:
        return Verdict(
            "pass", f"The first reading after a change shows the new beam.{steps}", figures=figures
        )
    price = f"a wait of {response.settle_s:.2g} s" if response.settle_s else f"{response.calls} readings"
    return Verdict(
        "warn",
        f"The meter {response.describe()}.{steps} Each beam takes {price}.",
        f"beamctl allows for this, given {FEWEST_TO_CHECK} readings or more. To go faster, turn off the "
        "meter's averaging and make it measure afresh for each reading. If it is the board that is slow, set "
        "settle_s under [board].",
        figures,
    )
