"""What a linear probe should see of one beam from a turntable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.shape.prediction import decibels
from beamctl.controller.link.survey.fixed_beams import listed_gains_db
from beamctl.controller.link.survey.mount import Mount
from beamctl.controller.link.survey.probe import ChamberProbe, fields_at
from beamctl.controller.link.survey.trace import Trace
from beamctl.drivers.contract.words import Words


@dataclass(frozen=True)
class ProbedBeam:
    """`slants_deg` has the probe's on each lap: one, or a second across it."""

    device: Device | BeamSwitch
    words: Words
    mount: Mount
    slants_deg: Sequence[float]
    probe: ChamberProbe

    def gains_db(self, directions_deg: np.ndarray, distance_m: float | None) -> np.ndarray:
        """What the probe takes on each lap, then both polarizations added: (laps + 1, directions)."""
        device = self.device
        if isinstance(device, BeamSwitch):
            (gains_db,) = listed_gains_db(device.beams, [device.place(self.words)], directions_deg)
            return np.array([gains_db, *[gains_db * np.nan] * len(self.slants_deg)])
        (sent,) = fields_at(device, device.weights(self.words)[None], directions_deg, distance_m)
        probes = (self.mount.probe(directions_deg, slant_deg) for slant_deg in self.slants_deg)
        taken = [np.abs((sent * probe).sum(axis=-1)) ** 2 for probe in probes]
        return decibels(np.array([*taken, (np.abs(sent) ** 2).sum(axis=-1)]))

    def trace(self, directions_deg: np.ndarray, shape: tuple[int, int], levels_dbm: np.ndarray) -> Trace:
        """`levels_dbm` has shape (laps, directions), and the directions fill a grid of this `shape`."""
        has_geometry = isinstance(self.device, Device)
        measured = levels_dbm.reshape(-1, *shape)
        here = far = self.gains_db(directions_deg, None).reshape(-1, *shape)
        if is_near := has_geometry and self.probe.distance_m is not None:
            here = self.gains_db(directions_deg, self.probe.distance_m).reshape(-1, *shape)
        crossed = len(measured) > 1
        return Trace(
            directions_deg.reshape(*shape, 2),
            measured[0],
            here[0],
            cross_dbm=measured[1] if crossed else None,
            predicted_cross_db=here[1] if crossed else None,
            distant_db=far[0] if is_near else None,
            distant_cross_db=far[1] if is_near and crossed else None,
            total_db=far[-1] if has_geometry else None,
        )
