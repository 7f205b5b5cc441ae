"""Emulated spectrum analyzers: the Keysight X-series, and the Rohde & Schwarz FSV and FSW."""

import math
from typing import Any, ClassVar

from beamctl.sim_hw.emulators.instruments.instrument import NOT_A_NUMBER, Commands, Instrument, frequency
from beamctl.sim_hw.emulators.instruments.syntax import ScpiError, boolean, choice, number

_OVERLOAD_DBM = 10.0


class _Analyzer(Instrument):
    """It measures either a swept trace, for the marker, or the power in a channel."""

    overload_query: str
    overload_bit: int
    _is_overloaded = False
    defaults: ClassVar[dict[str, Any]] = {
        "channel_power": False,
        "centre_hz": 1e9,
        "span_hz": 1e9,
        "resolution_hz": 3e6,
        "channel_hz": 2e6,
        "marker_on": False,
        "marker_hz": 1e9,
        "unit": "DBM",
    }

    def commands(self) -> Commands:
        return {
            "[:SENSe]:FREQuency:CENTer": self.setter("centre_hz", frequency),
            "[:SENSe]:FREQuency:SPAN": self.setter("span_hz", number, 0, 110e9),
            "[:SENSe]:BANDwidth[:RESolution]": self.setter("resolution_hz", number, 1, 8e6),
            ":UNIT:POWer": self.setter("unit", choice, "DBM", "W"),
            ":FORMat[:DATA]": self.setter("format", choice, "ASCii"),
            ":CALCulate#:MARKer#:STATe": self.setter("marker_on", boolean),
            ":CALCulate#:MARKer#:X": self.setter("marker_hz", frequency),
            ":CALCulate#:MARKer#:MAXimum[:PEAK]": self._find_peak,
            ":CALCulate#:MARKer#:Y?": self._read_marker,
            ":STATus:QUEStionable:POWer:CONDition?": lambda: "0",
            self.overload_query: lambda: str(self._is_overloaded << self.overload_bit),
        }

    def measure(self) -> float:
        settings = self.settings
        width_hz = settings["channel_hz"] if settings["channel_power"] else settings["span_hz"]
        level_dbm = self.level_dbm(settings["centre_hz"], width_hz)
        self._is_overloaded = level_dbm > _OVERLOAD_DBM
        return min(level_dbm, _OVERLOAD_DBM)

    def select(self, channel_power: bool) -> None:
        self.settings["channel_power"] = channel_power
        self.result = self.under_way = None

    def read_channel_dbm(self) -> float:
        if not self.settings["channel_power"]:
            raise ScpiError(-221)
        level_dbm = self.latest()
        return NOT_A_NUMBER if level_dbm is None else level_dbm

    def _find_peak(self) -> None:
        self.settings |= {"marker_on": True, "marker_hz": self.board.frequency_hz}

    def _read_marker(self) -> str:
        settings = self.settings
        if settings["channel_power"] or not settings["marker_on"]:
            raise ScpiError(-221)
        if (level_dbm := self.latest()) is None:
            return f"{NOT_A_NUMBER:.8E}"
        if abs(settings["marker_hz"] - self.board.frequency_hz) > settings["resolution_hz"] / 2:
            level_dbm = self.board.options.noise_dbm
        return f"{level_dbm if settings['unit'] == 'DBM' else 10 ** (level_dbm / 10 - 3):.8E}"


class XSeries(_Analyzer):
    model = "X-series"
    overload_query, overload_bit = ":STATus:QUEStionable:INTegrity:CONDition?", 4

    def commands(self) -> Commands:
        return super().commands() | {
            ":INSTrument[:SELect]": self.setter("mode", choice, "SA"),
            ":CONFigure:SANalyzer": lambda: self.select(channel_power=False),
            ":CONFigure:CHPower": lambda: self.select(channel_power=True),
            "[:SENSe]:CHPower:BANDwidth:INTegration": self.setter("channel_hz", number, 100, 1e9),
            "[:SENSe]:CHPower:FREQuency:SPAN": self.setter("span_hz", number, 100, 110e9),
            "[:SENSe]:CHPower:AVERage[:STATe]": self.setter("averaging", boolean),
            ":INITiate:CHPower": self._initiate_channel,
            ":FETCh:CHPower?": self._fetch_channel,
            ":READ:CHPower?": self._read_channel,
        }

    def initiate(self) -> None:
        """Here a running sweep is restarted, with no error."""
        self.under_way = self.measure()

    def _initiate_channel(self) -> None:
        self.settings["channel_power"] = True
        self.initiate()

    def _fetch_channel(self) -> str:
        level_dbm = self.read_channel_dbm()
        return f"{level_dbm:.8E},{level_dbm - 10 * math.log10(self.settings['channel_hz']):.8E}"

    def _read_channel(self) -> str:
        self._initiate_channel()
        self.finish()
        return self._fetch_channel()


class Fsv(_Analyzer):
    model = "FSV"
    overload_query, overload_bit = ":STATus:QUEStionable:POWer:CONDition?", 2

    def commands(self) -> Commands:
        return super().commands() | {
            ":CALCulate#:MARKer#:FUNCtion:POWer:SELect": self._select_power,
            ":CALCulate#:MARKer#:FUNCtion:POWer:RESult?": self._read_power,
            "[:SENSe]:POWer:ACHannel:BANDwidth[:CHANnel#]": self.setter("channel_hz", number, 100, 1e9),
        }

    def _select_power(self, function: str) -> None:
        choice(function, "CPOWer")
        self.select(channel_power=True)

    def _read_power(self, function: str) -> str:
        choice(function, "CPOWer")
        return f"{self.read_channel_dbm():.10g}"
