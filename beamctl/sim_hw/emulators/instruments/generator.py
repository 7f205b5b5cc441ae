"""An emulated signal generator, which feeds the simulated array through a frequency multiplier."""

from typing import Any, ClassVar

from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.instruments.instrument import Commands, Instrument, frequency
from beamctl.sim_hw.emulators.instruments.syntax import boolean, choice, number

NOMINAL_DBM = 0.0
"""At this level, the simulator's `snr_db` and `drive_dbm` hold."""


class Generator(Instrument):
    """It starts as real ones do: off, at its lowest level, and on a frequency of its own."""

    model = "generator"
    defaults: ClassVar[dict[str, Any]] = {"frequency_hz": 1e9, "level_dbm": -110.0, "output": False}

    def __init__(self, board: SimBoard, multiplier: int = 1) -> None:
        self._multiplier = multiplier
        super().__init__(board)

    def commands(self) -> Commands:
        carrier, level = "[:SOURce#]:FREQuency[:CW]", "[:SOURce#]:POWer[:LEVel][:IMMediate][:AMPLitude]"
        return {
            carrier: self.setter("frequency_hz", frequency),
            f"{carrier}?": lambda: f"{self.settings['frequency_hz']:+.13E}",
            "[:SOURce#]:FREQuency:MODE": self.setter("mode", choice, "CW", "FIXed"),
            level: self.setter("level_dbm", lambda text: number(text.upper().removesuffix("DBM"), -110, 20)),
            f"{level}?": lambda: f"{self.settings['level_dbm']:+.8E}",
            ":OUTPut#[:STATe]": self.setter("output", boolean),
            ":OUTPut#[:STATe]?": lambda: str(int(self.settings["output"])),
        }

    def measure(self) -> None:
        """A generator measures nothing."""

    def preset(self) -> None:
        super().preset()
        self._drive()

    def answer(self, line: str) -> str | bytes | None:
        before = dict(self.settings)
        reply = super().answer(line)
        if self.settings != before:
            self._drive()
        return reply

    def _drive(self) -> None:
        settings = self.settings
        passes = self.excite(self._multiplier * settings["frequency_hz"]) and settings["output"]
        self.board.set_source(settings["level_dbm"] - NOMINAL_DBM if passes else None)
