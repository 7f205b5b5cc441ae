"""Model-based alignment: search, refine, confirm."""

import numpy as np

from beamctl.calibration.paths.estimator import WIDE_READINGS, ChannelEstimator
from beamctl.calibration.paths.grid import DirectionGrid
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align import probes
from beamctl.controller.link.alignment import Alignment
from beamctl.controller.link.rig import Rig
from beamctl.drivers.errors import NoLinkError


def align(rig: Rig, sector: Sector, readings: int | None = None) -> Alignment:
    rng = np.random.default_rng(0)
    device, start = rig.device, rig.readings
    grid = DirectionGrid(rig.array, (sector.azimuth_deg, sector.elevation_deg), ((-90, 90), (-90, 90)))
    estimator = ChannelEstimator(grid)

    def play(target: np.ndarray) -> float | None:
        words = device.match(target)
        reading = rig.measure(words)
        estimator.add(device.weights(words), reading.level_dbm, reading.iq)
        return reading.level_dbm

    budget = readings or 200
    for _ in range(WIDE_READINGS):
        play(probes.wide_probe(grid, rng))
    assert estimator.search
    while estimator.linear is None and estimator.seen.count < budget - 5:
        play(probes.searching_probe(device, estimator.search, 1.0, rng))
    rig.searched = estimator.seen.count  # type: ignore[attr-defined]
    if not estimator.found and not readings:
        raise NoLinkError("No peer was found.")
    budget = readings or estimator.seen.count + 13
    while estimator.seen.count < budget - 1:
        batch = probes.refining_probes(estimator, 1.0, rng)
        for _ in range(min(estimator.batch, budget - 1 - estimator.seen.count)):
            play(next(batch))
    words = device.match(estimator.channel())
    level = rig.measure(words).level_dbm
    rig.keep(words)
    paths = tuple(estimator.paths())
    backups = tuple(device.match(path.channel(rig.array)) for path in paths[1:])
    return Alignment("model", words, level or 0.0, paths, rig.readings - start, backups)
