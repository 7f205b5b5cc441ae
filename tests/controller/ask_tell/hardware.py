"""A caller's own hardware: the simulator's board, driven without any of beamctl's controller."""

import numpy as np

from beamctl.controller.bench.opening.simulated_beams import simulated_aims_deg, simulated_array
from beamctl.controller.bench.session import config_of
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock

PANEL = {"columns": 4, "rows": 4}
LINE = {"columns": 8, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}


def fixed_beams(folder):
    """Numbered from 0 with gaps, so that a beam's number is not its place."""
    rows = [f"{3 * index},{azimuth},0" for index, azimuth in enumerate(np.linspace(-45, 45, 13))]
    (folder / "beams.csv").write_text("\n".join(["beam,az_deg,el_deg", *rows]), encoding="utf-8")
    return {"beams": {"table": str(folder / "beams.csv")}}


class Hardware:
    def __init__(self, tables, **options):
        config, self.clock = config_of(tables), ManualClock()
        beams = config.beams and config.beams.beam_set
        array = simulated_array(beams, config.array.frequency) if beams else config.array
        self.board, self._beam = SimBoard(array, self.clock, **options), None
        if beams:
            self.board.fix_beams(simulated_aims_deg(beams))

    def play(self, beam):
        if beam is not self._beam:
            self.board.select(beam) if isinstance(beam, int) else self.board.apply(beam)
        self._beam = beam

    def loss_db(self, beam):
        return (
            self.board.fixed_beam_loss_db(beam) if isinstance(beam, int) else self.board.truth().loss_db(beam)
        )
