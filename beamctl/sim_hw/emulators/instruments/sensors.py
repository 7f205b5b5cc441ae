"""Emulated power sensors: the Keysight U2000 and the Rohde & Schwarz NRP."""

import math
from collections import deque
from statistics import fmean
from typing import Any, ClassVar

from beamctl.sim_hw.emulators.instruments.instrument import NOT_A_NUMBER, Commands, Instrument, frequency
from beamctl.sim_hw.emulators.instruments.syntax import ScpiError, boolean, choice, number, string

_MEASURING = 1 << 4
_POLLS_TO_FINISH = 2


class _Sensor(Instrument):
    """A broadband sensor, whose results are in watts."""

    def commands(self) -> Commands:
        return {
            "[:SENSe#]:FREQuency": self.setter("frequency_hz", frequency),
            "[:SENSe#]:AVERage:COUNt": self.setter("count", number, 1, 1024),
            "[:SENSe#]:AVERage:COUNt:AUTO": self.setter("automatic", boolean),
            "[:SENSe#]:AVERage:STATe": self.setter("averaging", boolean),
            ":TRIGger#:SOURce": self.setter("source", choice, "IMMediate"),
            ":FORMat[:DATA]": self.setter("format", choice, "ASCii"),
        }

    @property
    def count(self) -> int:
        return round(self.settings["count"]) if self.settings["averaging"] else 1

    def sample_w(self) -> float:
        return 10 ** (self.level_dbm(0, math.inf) / 10 - 3)

    def measure(self) -> float:
        return fmean(self.sample_w() for _ in range(self.count))


class U2000(_Sensor):
    model = "U2000"
    defaults: ClassVar[dict[str, Any]] = {"count": 4, "averaging": True, "unit": "DBM"}

    def commands(self) -> Commands:
        return super().commands() | {
            ":UNIT#:POWer": self.setter("unit", choice, "DBM", "W"),
            ":FETCh#?": self._fetch,
            ":READ#?": self._read,
        }

    def _fetch(self) -> str:
        self.finish()
        if (power_w := self.latest()) is None:
            raise ScpiError(-230)
        return f"{10 * math.log10(power_w) + 30 if self.settings['unit'] == 'DBM' else power_w:+.8E}"

    def _read(self) -> str:
        self.initiate()
        return self._fetch()


class Nrp(_Sensor):
    """As the NRP-Z, it has no UNIT:POWer. Its average is a moving one until told otherwise."""

    model = "NRP"
    defaults: ClassVar[dict[str, Any]] = {"count": 4, "averaging": True, "control": "MOVing"}

    def commands(self) -> Commands:
        return super().commands() | {
            "[:SENSe#]:FUNCtion": self.setter("function", lambda text: choice(string(text), "POWer:AVG")),
            "[:SENSe#]:AVERage:TCONtrol": self.setter("control", choice, "MOVing", "REPeat"),
            ":STATus:OPERation:CONDition?": self._poll,
            ":FETCh#?": self._fetch,
        }

    def preset(self) -> None:
        super().preset()
        self._history: deque[float] = deque(maxlen=1024)
        self._polls = 0

    def measure(self) -> float:
        self._polls = 0
        if self.settings["control"] == "REPeat":
            return super().measure()
        self._history.append(self.sample_w())
        return fmean(list(self._history)[-self.count :])

    def _poll(self) -> str:
        self._polls += 1
        if self._polls >= _POLLS_TO_FINISH:
            self.finish()
        return str(0 if self.under_way is None else _MEASURING)

    def _fetch(self) -> str:
        if self.under_way is not None and not self.settings["continuous"]:
            self.report(ScpiError(-230))
        power_w = self.latest()
        return f"{NOT_A_NUMBER if power_w is None else power_w:.8e},0.000000e+00,0.000000e+00"
