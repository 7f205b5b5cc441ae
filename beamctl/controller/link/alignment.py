"""What an alignment found, by any method."""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.paths.path import PathEstimate
from beamctl.controller.link.sweep import Sweep
from beamctl.drivers.contract.words import Words


@dataclass(frozen=True)
class Alignment:
    """`words` is on the air and read `level_dbm`. `paths` has at least one path, the strongest first.

    `backups` holds a beam for each path after the first. `notes` are sentences that the user should see.
    `sweep` holds the level of every codeword, where the method played them. `alternatives` holds the ψ of
    other directions in which the strongest path may lie.
    """

    method: str
    words: Words
    level_dbm: float
    paths: tuple[PathEstimate, ...]
    readings: int
    backups: tuple[Words, ...] = ()
    notes: tuple[str, ...] = ()
    sweep: Sweep | None = None
    alternatives: tuple[np.ndarray, ...] = ()
