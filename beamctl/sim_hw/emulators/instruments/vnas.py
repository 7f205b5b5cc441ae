"""Emulated vector network analyzers: the Keysight PNA and the Rohde & Schwarz ZNA. The source is 0 dBm."""

from typing import Any, ClassVar

import numpy as np

from beamctl.sim_hw.emulators.instruments.instrument import Commands, Instrument, frequency
from beamctl.sim_hw.emulators.instruments.syntax import ScpiError, boolean, choice, number, string

_PARAMETERS = ("S11", "S12", "S21", "S22")


class _Vna(Instrument):
    """Only S21, in a sweep that stays on one frequency, sees the link. It is the link's source."""

    fixed_sweep: str
    defaults: ClassVar[dict[str, Any]] = {
        "sweep": "LINear",
        "frequency_hz": 1e9,
        "points": 201,
        "bandwidth_hz": 1e5,
        "parameter": "S11",
        "bits": 0,
        "order": "NORMal",
    }

    def commands(self) -> Commands:
        return {
            ":CALCulate#:PARameter:SELect": self._select,
            ":CALCulate#:PARameter:DELete": self._delete,
            ":CALCulate#:DATA?": self._fetch,
            "[:SENSe#]:FREQuency:CW": self.setter("frequency_hz", frequency),
            "[:SENSe#]:SWEep:POINts": self.setter("points", number, 1, 100_001),
            "[:SENSe#]:BWIDth[:RESolution]": self.setter("bandwidth_hz", number, 1, 15e6),
            "[:SENSe#]:AVERage[:STATe]": self.setter("averaging", boolean),
            ":TRIGger#[:SEQuence]:SOURce": self.setter("source", choice, "IMMediate"),
            ":FORMat[:DATA]": self._set_format,
            ":FORMat:BORDer": self.setter("order", choice, "NORMal", "SWAPped"),
        }

    def preset(self) -> None:
        super().preset()
        self.traces: dict[str, str] = {}

    def measure(self) -> np.ndarray:
        settings = self.settings
        tuned = self.excite(settings["frequency_hz"])
        heard = tuned and settings["sweep"] == self.fixed_sweep and settings["parameter"] == "S21"
        noise = complex(10 ** (self.board.options.noise_dbm / 20))
        return np.array([self.board.read_iq() if heard else noise for _ in range(round(settings["points"]))])

    def _known(self, name: str) -> str:
        if string(name) not in self.traces:
            raise ScpiError(-224)
        return string(name)

    def _select(self, name: str) -> None:
        self.settings["parameter"] = self.traces[self._known(name)]

    def _delete(self, name: str) -> None:
        del self.traces[self._known(name)]

    def _set_format(self, kind: str, length: str = "0") -> None:
        binary = choice(kind, "ASCii", "REAL") == "REAL"
        self.settings["bits"] = int(choice(length, "32", "64") if binary else choice(length, "0"))

    def _fetch(self, kind: str) -> str | bytes:
        choice(kind, "SDATa")
        if (trace := self.latest()) is None:
            raise ScpiError(-230)
        pairs = trace.astype(complex).view(float)
        if not self.settings["bits"]:
            return ",".join(f"{value:+.11E}" for value in pairs)
        order = "<" if self.settings["order"] == "SWAPped" else ">"
        data = pairs.astype(f"{order}f{self.settings['bits'] // 8}").tobytes()
        return f"#{len(str(len(data)))}{len(data)}".encode() + data


class Pna(_Vna):
    model = "PNA"
    fixed_sweep = "CW"

    def commands(self) -> Commands:
        return super().commands() | {
            ":CALCulate#:PARameter[:DEFine]:EXTended": self._define,
            ":SENSe#:SWEep:TYPE": self.setter("sweep", choice, "LINear", "CW"),
            ":SENSe#:SWEep:MODE": self._set_mode,
        }

    def _define(self, name: str, parameter: str) -> None:
        if string(name) in self.traces:
            raise ScpiError(-221)
        self.traces[string(name)] = choice(parameter.strip("'\""), *_PARAMETERS)

    def _set_mode(self, text: str) -> None:
        mode = choice(text, "HOLD", "CONTinuous", "SINGle")
        self.settings["continuous"] = mode == "CONTinuous"
        if mode == "SINGle":
            self.initiate()


class Zna(_Vna):
    model = "ZNA"
    fixed_sweep = "POINt"

    def commands(self) -> Commands:
        return super().commands() | {
            ":CALCulate#:PARameter:SDEFine": self._define,
            ":STATus:QUEStionable:INTegrity:HARDware:CONDition?": lambda: "0",
            "[:SENSe#]:SWEep:TYPE": self.setter("sweep", choice, "LINear", "CW", "POINt"),
        }

    def _define(self, name: str, parameter: str) -> None:
        self.traces[string(name)] = choice(string(parameter), *_PARAMETERS)
