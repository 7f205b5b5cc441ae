"""SIGKILL at random moments while an operator changes settings, and what each restart still knows."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass

import httpx

from beamctl.controller.config.file import load_config
from beamctl.controller.link.steer import steer
from beamctl.controller.storage.encoding import decode_response
from tests.controller.daemon.running import Daemon, json_lines, scripted_config
from tests.support import sim_rig

_UNKNOWN = object()


@dataclass
class Acknowledged:
    """What the daemon has promised. A request that the kill cut short may or may not have taken effect."""

    calibration: object = None
    held: object = False
    phase: object = _UNKNOWN
    changes: int = 0


def _change(daemon, promised, rng):
    action = rng.choice(["hold", "resume", "steer", "calibrate"], p=[0.3, 0.3, 0.3, 0.1])
    if action == "calibrate" or promised.calibration is None:
        promised.calibration = promised.calibration and _UNKNOWN
        # Just after a steer and a resume, the beam's own direction is not yet the probe's.
        job = daemon.job("calibrate", azimuth_deg=0, elevation_deg=0)
        assert job["saved"], job
        promised.calibration = daemon.call("GET", "calibration")
    elif action == "steer":
        promised.held, promised.phase = promised.held is True or _UNKNOWN, _UNKNOWN
        azimuth_deg = rng.uniform(-20, 20)
        assert daemon.job("steer", azimuth_deg=azimuth_deg, polarization=45)["saved"]
        array = load_config(daemon.config).array
        rig = sim_rig(array, decode_response(array, promised.calibration["response"]))
        promised.held, promised.phase = True, steer(rig, azimuth_deg, 0, 45).words.phase.tolist()
    else:
        if promised.held != (action == "hold"):
            promised.held = promised.phase = _UNKNOWN
        assert daemon.call("POST", action)["saved"]
        promised.held = action == "hold"
    promised.changes += 1


def _losses(daemon, promised):
    status, answer = daemon.status(), daemon.http.get("/v1/calibration")
    calibration = answer.json() if answer.is_success else None
    found = {"held": status["held"], "calibration": calibration}
    if promised.phase is not _UNKNOWN:
        found["phase"] = [line for line in json_lines(daemon.folder / "board.log") if "readings" in line][-1][
            "phase"
        ]
    lost = [key for key, value in found.items() if getattr(promised, key) not in (value, _UNKNOWN)]
    if promised.calibration is not None and not (calibration and status["calibrated"]):
        lost.append("any calibration")
    promised.held, promised.calibration = status["held"], calibration
    return lost


def kill_repeatedly(folder, kills, rng):
    """What was lost, and how many changes were acknowledged. One kill in five comes during start-up."""
    config, promised, lost = scripted_config(folder, {"port_phase_error_deg": 20}), Acknowledged(), []
    start_s = 0.0
    for kill in range(kills + 1):
        began, daemon = time.monotonic(), Daemon(folder, config)
        if kill % 5 == 2 and kill < kills:
            time.sleep(rng.uniform(0, start_s))
            daemon.__exit__()
            continue
        with daemon:
            start_s = time.monotonic() - began
            lost += [f"{what} at kill {kill}" for what in _losses(daemon, promised)]
            if kill == kills:
                break
            _change(daemon, promised, rng)
            threading.Timer(rng.uniform(0, 0.8), daemon.process.kill).start()
            with suppress(httpx.TransportError):
                while True:
                    _change(daemon, promised, rng)
                    # Half of the kills find a request in flight, and half find all of them acknowledged.
                    time.sleep(rng.choice([0, 0.1]))
                    daemon.status()
    return lost + [file.name for file in folder.rglob("*.damaged-*")], promised.changes
