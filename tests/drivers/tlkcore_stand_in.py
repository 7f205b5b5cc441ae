"""A stand-in for TMYTEK's service, which is never started. Every call must fit tlkcore's signatures."""

import inspect
import logging
from pathlib import Path

import numpy as np
import pytest

from beamctl.core.errors import InputError
from beamctl.drivers.transports.tlkcore_device import load_tlkcore

try:
    tlkcore = load_tlkcore()
except InputError:
    pytest.skip("needs the bbox extra", allow_module_level=True)
SERVICE = tlkcore.TLKCoreService


class Service:
    """One `device`, with the serial number D1. `trouble` has, by method, an error code or a function to run.

    `gains_db`, `phases_deg` and `on` are the channels of a single-polarized board.
    """

    def __init__(self, device, channels=0):
        self.device, self.calls, self.trouble, self.mode = device, [], {}, tlkcore.CellRFMode.STANDBY
        self.gains_db, self.phases_deg, self.on = (
            np.zeros(channels),
            np.zeros(channels),
            np.ones(channels, bool),
        )
        self.answers = {
            "queryFWVer": "v1.2",
            "getLoStatus": tlkcore.UD_PLO.LOCK,
            "getSysStatus": tlkcore.DUT_SYSTEM_STATE.NORMAL,
            "getDR": [-4.0, 11.5],
            "getELEDR": [[4.0, 3.5], [5.5, 7.5]],
        }

    def plug_in(self, monkeypatch):
        monkeypatch.setattr(tlkcore, "TLKCoreService", self.start)
        return self

    def start(self, **arguments):
        inspect.signature(SERVICE.__init__).bind(self, **arguments)
        print("Apply logger path")
        logging.getLogger().handlers[:] = [logging.NullHandler()]
        tables = Path(arguments["working_root"]).glob("files/D1_*GHz.csv")
        self.answers["getFrequencyList"] = [float(path.stem[3:-3]) for path in tables]
        return self

    def __getattr__(self, method):
        def call(serial_number, *arguments):
            # The service has a few methods of its own, and passes the rest to the device, less the number.
            if hasattr(SERVICE, method):
                named = inspect.signature(getattr(SERVICE, method)).bind(self, serial_number, *arguments)
            else:
                named = inspect.signature(getattr(self.device, method)).bind(self, *arguments)
            assert serial_number == "D1"
            if isinstance(trouble := self.trouble.get(method), tlkcore.RetCode):
                return tlkcore.RetType(trouble, "it went wrong")
            if trouble:
                trouble()
            self.calls.append((method, *arguments))
            self._act(method, named.arguments)
            return tlkcore.RetType(data=(self.answers | {"getRFMode": self.mode}).get(method))

        return call

    def _act(self, method, named):
        channel = named["channel"] - 1 if named.get("channel") else slice(None)
        if method == "setRFMode":
            self.mode = named.get("mode", named.get("rf_mode"))
        elif method == "switchChannel":
            self.on[channel] = not named["disable"]
        elif method == "setChannelGainPhase":
            assert all(type(phase) is int and 0 <= phase < 360 for phase in named["phase_deg"])
            self.gains_db[channel], self.phases_deg[channel] = named["gain_db"], named["phase_deg"]
        elif method == "setChannelPhaseStep":
            assert named["phase_step"] in range(64)
            self.phases_deg[channel] = 5.625 * named["phase_step"]
        elif method == "setChannelGainStep":
            assert named["gain_step"] in range(16)
            self.gains_db[channel] = -0.5 * named["gain_step"]

    @property
    def beams(self):
        return [call[1] for call in self.calls if call[0] == "setBficConfig"]


class Bench:
    """As a meter's driver, it hears the `model` from 25° to the left, whose service it has stood in for."""

    service = None

    @classmethod
    def plug_in(cls, model, channels):
        cls.service = Service(getattr(tlkcore, model), channels).plug_in(pytest.MonkeyPatch())

    def __init__(self, array):
        self.arrival = np.exp(-1j * np.pi * np.sin(np.radians(25)) * (np.arange(array.ports) // array.rows))
        self.rng = np.random.default_rng(0)

    def read_dbm(self):
        service = self.service
        weights = service.on * 10 ** (service.gains_db / 20) * np.exp(1j * np.radians(service.phases_deg))
        return float(20 * np.log10(abs(weights @ self.arrival + self.rng.normal(0, 0.03, 2) @ [1, 1j]))) - 60

    def close(self):
        pass
