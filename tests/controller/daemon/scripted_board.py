"""The simulator as a driver file, with a diary that tests read and a cue file that they write."""

import json
import sys
import time
from pathlib import Path

from beamctl.sim_hw.board import SimBoard


class ScriptedBoard:
    """FOLDER/cue may say "slow", "fault" or "hang".

    FOLDER/board.log gets each opening's first and last beam, and how many readings had the link down.
    """

    def __init__(self, array, folder, **options):
        self._sim, self._folder, self._readings = SimBoard(array, **options), Path(folder), 0
        self._down = 0
        self._obey()

    def apply(self, words):
        if self._sim.words is None:
            self._write("first", words, readings=self._readings, web_imported="fastapi" in sys.modules)
        self._sim.apply(words)

    def read_dbm(self):
        self._readings += 1
        self._obey()
        self._down += self._sim.words is not None and self._sim.truth().loss_db(self._sim.words) > 10
        return self._sim.read_dbm()

    def off(self):
        self._sim.off()
        self._write("off", None)

    def close(self):
        self._write("closed", self._sim.words, down=int(self._down))

    def _cue(self):
        return (self._folder / "cue").read_text() if (self._folder / "cue").exists() else ""

    def _obey(self):
        while (cue := self._cue()) == "hang":
            time.sleep(0.02)
        if cue == "fault":
            raise OSError("the <b>cable</b> is out")
        if cue == "slow":
            time.sleep(0.2)

    def _write(self, what, words, **more):
        with (self._folder / "board.log").open("a") as log:
            print(json.dumps({"what": what, "phase": words and words.phase.tolist(), **more}), file=log)
