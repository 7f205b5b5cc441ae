"""The checks of an open rig, in an order in which each can rely on those before it."""

from collections.abc import Iterator

from beamctl.controller.link.doctor.contrast import find_contrast
from beamctl.controller.link.doctor.level import check_following, check_noise, check_settling
from beamctl.controller.link.doctor.ports import check_ports
from beamctl.controller.link.doctor.verdict import Verdict
from beamctl.controller.link.meter.beams import scattered_beams
from beamctl.controller.link.meter.study import study
from beamctl.controller.link.meter.trial import Trial
from beamctl.controller.link.rig import Rig, driver_faults
from beamctl.drivers.contract.protocols import Identifiable

CHECKS = ("connection", "identity", "noise", "level", "settling", "ports")


def examine(rig: Rig) -> Iterator[Verdict]:
    """A verdict for each of `CHECKS` in turn, ending early where a failure makes the rest meaningless."""
    rig.measure(next(scattered_beams(rig.device)))
    yield Verdict("pass", "The board took a beam, and the meter answered.")
    yield _check_identity(rig)
    study(Trial(rig), closely=True)
    contrast = find_contrast(rig)
    if rig.meter_response is None and contrast.clear:
        # The signal is too weak for random beams, but not for these.
        study(Trial(rig), contrast.beams[::-1], closely=True)
    yield check_noise(contrast)
    yield check_following(rig, contrast)
    if contrast.clear:
        yield check_settling(rig.meter_response)
        yield check_ports(rig)


def _check_identity(rig: Rig) -> Verdict:
    drivers = {"board": rig.board} | ({} if rig.meter is rig.board else {"meter": rig.meter})
    with driver_faults("asking what the device is"):
        names = {
            role: " ".join(str(driver.identify()).split()) if isinstance(driver, Identifiable) else None
            for role, driver in drivers.items()
        }
    finding = " ".join(
        f"{role.title()}: {(name or 'its driver does not say').rstrip('.')}." for role, name in names.items()
    )
    return Verdict("pass" if any(names.values()) else "unknown", finding, figures=names)
