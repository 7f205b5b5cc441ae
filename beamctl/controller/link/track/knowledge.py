"""What a keeper tells of its link, and what it has learned that outlives a restart."""

from dataclasses import dataclass

import numpy as np

from beamctl.calibration.paths.path import PathEstimate


@dataclass(frozen=True, eq=False)
class Learned:
    """What service has taught, apart from the measured calibration, on top of which it holds.

    `port_phases_rad` (ports,) is the advance that each port is given to make up for its drift.
    """

    clear_dbm: float | None = None
    port_phases_rad: np.ndarray | None = None
    dead_ports: tuple[int, ...] = ()


@dataclass(frozen=True)
class LinkView:
    """`paths` has the one in use first. `mean_psi` is its direction without the mast's sway."""

    clear_dbm: float | None = None
    paths: tuple[PathEstimate, ...] = ()
    mean_psi: np.ndarray | None = None
    dead_ports: tuple[int, ...] = ()
