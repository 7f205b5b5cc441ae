"""The simulator in an oven that a file sets. It logs each beam's true peak EIRP, and a beam that stays."""

import json
from pathlib import Path

import numpy as np

from beamctl.sim_hw.board import SimBoard

CUT_DEG = np.stack([np.arange(-89, 90, 0.5), np.zeros(358)], axis=1)


class OvenBoard:
    """For an array of one row."""

    def __init__(self, array, folder, **options):
        self._folder, self._board = Path(folder), SimBoard(array, **options)
        self.fixed_drive = self._board.fixed_drive

    def read_dbm(self):
        return self._board.read_dbm()

    def close(self):
        self._board.close()

    def temperature_c(self):
        self._log()
        self._board.heat_to(float((self._folder / "oven").read_text()))
        return self._board.temperature_c()

    def apply(self, words):
        self._board.apply(words)
        self._log()

    def _log(self):
        if (words := self._board.words) is not None:
            peak_dbm = float(self._board.eirp_dbm(words, CUT_DEG).max())
            with (self._folder / "beams.jsonl").open("a") as log:
                print(json.dumps([self._board.chip_temperature_c, peak_dbm]), file=log)
