"""Simulated benches with real chips' flaws, and how well a calibration predicts their beams."""

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock

RANGE = {"distance_m": 2.0, "probe_gain_dbi": 15.0, "cable_loss_db": 4.0}
PROBE = CalibrationSettings(**RANGE)
READING_S = 0.01
BENCH = RANGE | {
    "channel": "chamber",
    "snr_db": 35,
    "step_db": 0.01,
    "jitter_db": 0.05,
    "port_phase_error_deg": 360,
    "port_gain_error_db": 0.7,
    "chain_phase_error_deg": 360,
    "reading_s": READING_S,
}
FLAWS = {
    "phase_table": {"iq_gain_db": 0.8, "iq_skew_deg": 5, "feedthrough_db": -30},
    "attenuator_table": {"attenuator_scale": 0.9, "attenuator_deg_per_db": 1.5, "attenuator_bit_deg": 1},
    "leakage": {"leakage_db": -12},
    "drift": {"source_drift_db": 1},
}
ALL_FLAWS = {key: value for flaw in FLAWS.values() for key, value in flaw.items()}


def panel(**keys):
    usual = {
        "columns": 8,
        "rows": 4,
        "polarizations": 1,
        "rf_chains": 1,
        "phase_bits": 5,
        "attenuator_bits": 5,
    }
    return ArraySpec(**usual | keys)


def bench(array, readings, response=None, **options):
    """Its source settles over a third of the run, and its probe matches a single polarization."""
    usual = {"source_drift_s": readings * READING_S / 3, "probe_deg": 45 * (array.polarizations - 1)}
    board = SimBoard(array, clock := ManualClock(), **BENCH | usual | options)
    return Rig(Device(array, response, board.fixed_drive), board, board, clock=clock)


def calibrated(array, a_port=12, **options):
    rig = bench(array, a_port * array.ports, **options)
    return rig, calibrate(rig, PROBE, a_port * array.ports)


def learned(found):
    return {name for name, finding in found.effects.items() if finding.status == "learned"}


def weight_error_db(rig, response):
    """How far tapered beams' true weights are from the predicted ones, beside a factor that all share."""
    array, rng, truth = rig.array, np.random.default_rng(0), rig.board.truth().impairments
    device = Device(array, response, rig.device.fixed_drive)
    targets = rng.uniform(0.1, 1, (4, array.ports)) * np.exp(2j * np.pi * rng.random((4, array.ports)))
    beams = [device.approximate(target) for target in targets]
    true = np.ravel([truth.ports * truth.feed(array, words) for words in beams])
    stated = np.ravel([device.weights(words) for words in beams])
    shared = abs(np.vdot(true, stated)) ** 2 / (np.vdot(true, true) * np.vdot(stated, stated)).real
    return float(10 * np.log10(1 - shared))


def level_error_db(rig, response):
    """The stated EIRP of a beam to boresight less the true one, an hour later."""
    rig.clock.sleep(3600)
    device = Device(rig.array, response, rig.device.fixed_drive)
    words = device.match(device.aperture.channel([0, 0], np.ones(rig.array.polarizations)))
    stated_db = 20 * np.log10(np.linalg.norm(device.aperture.field([0, 0], device.weights(words))))
    return float(response.level.eirp_dbm + stated_db - rig.board.eirp_dbm(words, [0, 0]))
