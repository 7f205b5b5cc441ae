"""Store a sample of each file that a user can keep: `python -m tests.release_fixtures`, once for a release.

`expected.json` holds what the release itself read from them, which every later release must read too.
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

import beamctl
from beamctl.controller.design.device import Device
from beamctl.controller.link.survey.last_position import PositionRange
from beamctl.controller.storage.codebook_file import load_codebook
from beamctl.controller.storage.last_beam import LastBeam
from beamctl.controller.storage.table_position import TablePosition
from beamctl.drivers.contract.words import nominal_weights
from tests.controller.daemon.recorded_node import RecordedNode
from tests.support import run, run_json, write_config

FIXTURES = Path(__file__).with_name("fixtures")
_UNIT = {
    "array": {"columns": 4, "rows": 2, "polarizations": 1, "rf_chains": 1, "phase_bits": 5}
    | {"attenuator_bits": 4, "power_limit": "per-element"},
    "calibration": {"distance_m": 1.5, "probe_gain_dbi": 15},
    "operating": {"mode": "tx"},
    "board": {"channel": "chamber", "distance_m": 1.5, "probe_gain_dbi": 15, "drive_dbm": 15, "step_db": 0.01}
    | {"port_phase_error_deg": 360, "port_delay_ps": 20, "attenuator_deg_per_db": 2, "iq_skew_deg": 8}
    | {"leakage_db": -15, "virtual_clock": True},
}
_SPEC = "max_dead_ports = 0\nmax_pointing_error_deg = 3\n\n[[beam]]\nazimuth_deg = 10\nmin_eirp_dbm = 10\n"
_BAND = ("--frequencies", "27.5GHz,28.5GHz", "--readings", 160)
_CALIBRATED = ("--calibration", "calibration.json")
# Each is cut short by a fault of the simulated board at this time, and leaves its journals.
INTERRUPTED = {
    0.25: ("calibrate", *_BAND, "--out", "resumed.json"),
    0.1: ("verify", "spec.toml", *_CALIBRATED, "--out", "resumed-verdict.json"),
}


def _pairs(weights):
    return np.stack([weights.real, weights.imag], axis=-1).ravel().tolist()


def read_back(folder):
    """Lists of numbers or names, by file. XDG_STATE_HOME must be the folder's `state`."""
    found, unit = {}, ("-c", "unit.toml")
    for frequency, temperature_c in (("27.5 GHz", 25), ("28.2 GHz", 45)):
        operating = {"operating": {"mode": "tx", "frequency": frequency, "temperature_c": temperature_c}}
        with beamctl.open_bench(_UNIT | operating, calibration=folder / "calibration.json") as bench:
            codes, ones = np.arange(8)[None], np.ones((1, 8), bool)
            words = beamctl.Words(3 * codes, codes, ones, np.array([8**-0.5 + 0j]))
            found[f"calibration at {frequency}"] = _pairs(bench.weights(words))
    for form in ("csv", "json"):
        run("export", f"table.{form}", *unit, "--out", f"from-{form}.json", cwd=folder)
        found[f"table.{form}"] = _codes(
            json.loads((folder / f"from-{form}.json").read_text(encoding="utf-8"))
        )
    codebook = load_codebook(folder / "nr-type1.json")
    found["codebook"] = _pairs(
        np.array(
            [nominal_weights(codebook.array, each) for each in codebook.codewords(Device(codebook.array))]
        )
    )
    replayed = run_json("replay", "recording.jsonl", cwd=folder)
    found["recording"] = [replayed["readings"], round(replayed["azimuth_deg"])]
    found["verdict"] = [each["verdict"] for each in run_json("batch", "verdicts", cwd=folder)["units"]]
    history = run_json(
        "history", "--state-file", "state.sqlite", "--from", "1800000000", "--for", "40s", cwd=folder
    )
    found["outages"] = [
        each[key] for each in history["outages"] for key in ("cause", "start_s", "duration_s")
    ]
    array = beamctl.ArraySpec(**_UNIT["array"])
    found["last beam"] = LastBeam("sample", array, "tx").load().phase.ravel().tolist()
    found["table position"] = list(TablePosition("sample").load().highest_deg)
    return found


def _codes(table):
    if isinstance(table, dict):
        own = [code for key in ("phase", "attenuation") for code in np.ravel(table.get(key, [])).tolist()]
        return own + _codes(list(table.values()))
    return [code for each in table for code in _codes(each)] if isinstance(table, list) else []


def make(folder):
    unit = ("-c", "unit.toml")
    write_config(folder / "unit.toml", **_UNIT)
    (folder / "spec.toml").write_text(_SPEC, encoding="utf-8")
    (folder / "verdicts").mkdir()
    run("calibrate", *unit, *_BAND, "--unit", "SN1", "--out", "calibration.json", cwd=folder)
    write_config(folder / "hot.toml", **_UNIT | {"board": _UNIT["board"] | {"temperature_c": 60}})
    run("calibrate", "-c", "hot.toml", *_BAND, "--add", "--out", "calibration.json", cwd=folder)
    run("verify", "spec.toml", *unit, *_CALIBRATED, "--out", "verdicts/SN1.json", cwd=folder)
    for form in ("csv", "json", "h"):
        grid = ("--azimuth", "-20:20", "--step", 20, "--taper", "taylor", "--temperatures", 25)
        run("export", *unit, *_CALIBRATED, *grid, "--out", f"table.{form}", cwd=folder)
    run("align", *unit, *_CALIBRATED, "--readings", 16, "--record", "recording.jsonl", cwd=folder)
    for at_s, command in INTERRUPTED.items():
        fault = {"events": [{"kind": "fault", "at_s": at_s, "duration_s": 100}]}
        write_config(folder / "hot.toml", **_UNIT | {"board": _UNIT["board"] | fault})
        run(*command, "-c", "hot.toml", status=3, cwd=folder)
    (folder / "hot.toml").unlink()
    nr = {"array": {"columns": 2, "rows": 1, "rf_chains": 1}, "codebook": {"method": "nr-type1"}}
    with beamctl.open_bench(nr) as bench:
        bench.design(out=folder / "nr-type1.json")
    with beamctl.open_bench(_UNIT) as bench:
        LastBeam("sample", bench.array, "tx").save(bench.quantize(bench.response(20).conj()))
    TablePosition("sample").save(PositionRange((10.0, 0.0), (15.0, 5.0), False))
    with tempfile.TemporaryDirectory() as name:
        blockage = {"kind": "blockage", "at_s": 15, "duration_s": 6, "loss_db": 30}
        with RecordedNode(Path(name), events=[blockage]) as node:
            node.run_for(40)
        shutil.copy(node.path, folder / "state.sqlite")


def main():
    release = ".".join(beamctl.__version__.split(".")[:2])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["XDG_STATE_HOME"] = str(folder / "state")
        make(folder)
        kept = shutil.copytree(
            folder, FIXTURES / f"release-{release}", ignore=shutil.ignore_patterns("codebooks")
        )
        (kept / "expected.json").write_text(json.dumps(read_back(folder)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
