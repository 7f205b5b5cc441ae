"""What an alignment found, by any method."""

from dataclasses import dataclass

from beamctl.calibration.path import PathEstimate
from beamctl.controller.link.sweep import Sweep
from beamctl.drivers.words import Words


@dataclass(frozen=True)
class Alignment:
    """`words` is on the air and read `level_dbm`. `paths` has at least one path, the strongest first.

    `backups` holds a beam for each path after the first. `notes` are sentences that the user should see.
    `noise_dbm` is the estimated noise of the meter, where the method finds it.
    `sweep` holds the level of every codeword, where the method played them.
    """

    method: str
    words: Words
    level_dbm: float
    paths: tuple[PathEstimate, ...]
    readings: int
    backups: tuple[Words, ...] = ()
    notes: tuple[str, ...] = ()
    noise_dbm: float | None = None
    sweep: Sweep | None = None
