from collections import deque
from itertools import islice

import numpy as np
import pytest

from beamctl.calibration.meter.response import MeterResponse
from beamctl.controller.bench.opening.connect import recording
from beamctl.controller.bench.replay import replay
from beamctl.controller.config.file import Config
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.alignment_summary import alignment_json
from beamctl.controller.link.meter.beams import scattered_beams
from beamctl.controller.link.meter.guard import learn_meter, on_any_meter, relearn_meter
from beamctl.controller.link.rig import Rig
from beamctl.controller.storage.recording import load_recording
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock
from tests.support import ANALOG

ARRAY = ArraySpec(columns=4, rows=4, rf_chains=1, phase_bits=6, power_limit="per-element")


class Rssi:
    """Whole dB, and slow by a count of readings."""

    def __init__(self, board, late=0, memory=0.0, window=1, of_power=False):
        self.board, self.memory, self.of_power, self.calls = board, memory, of_power, 0
        self.window, self.queue = deque(maxlen=window), deque(maxlen=late + 1)

    def read_dbm(self):
        self.calls += 1
        level = self.board.read_dbm()
        self.window.append(10 ** (level / 10) if self.of_power else level)
        mean = np.mean(self.window)
        self.queue.append(self.memory * self.queue[-1] + (1 - self.memory) * mean if self.queue else mean)
        return float(round(10 * np.log10(self.queue[0]) if self.of_power else self.queue[0]))


def rig_with(seed, counted=None, array=ARRAY, **board):
    options = {"snr_db": 30, "jitter_db": 0.3, "step_db": 0, "reading_s": 0.005, "seed": seed} | board
    board = SimBoard(array, clock := ManualClock(), **options)
    return Rig(Device(array), board, Rssi(board, **counted or {}), clock=clock)


def loss_db(rig, readings):
    try:
        return rig.board.truth().loss_db(align(rig, Sector(), readings).words)
    except NoLinkError:
        return np.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    "response",
    [{"late": 2}, {"late": 1, "memory": 0.6}, {"window": 3}],
    ids=str,
)
def test_alignment_learns_a_lag_in_readings_within_its_budget(response):
    rigs = [rig_with(seed, response) for seed in range(3)]
    assert np.median([loss_db(rig, 120) for rig in rigs]) < 0.4
    assert all(rig.meter.calls <= 120 for rig in rigs)
    for name, value in response.items():
        assert np.median([getattr(rig.meter_response, name, 0) for rig in rigs]) == pytest.approx(
            value, abs=0.06
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "board",
    [{"lag_s": 3}, {"refresh_s": 1}, {"average_s": 2, "average_of": "power"}],
    ids=str,
)
def test_alignment_outwaits_a_lag_in_seconds(board):
    rigs = [rig_with(seed, **board) for seed in range(3)]
    assert np.median([loss_db(rig, None) for rig in rigs]) < 0.3
    assert np.median([rig.cost for rig in rigs]) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_run_that_a_late_meter_let_finish_is_not_believed(seed):
    rig, response = rig_with(seed, lag_s=0.5), []

    def attempt(_calls):
        response.append(rig.meter_response)
        rig.sweep([*islice(scattered_beams(rig.device), 20)])

    on_any_meter(rig, attempt)
    assert response[0] is None and response[-1].delay_s == pytest.approx(0.5, rel=0.3)


def test_a_fresh_meter_pays_two_readings_and_no_time():
    extra, slept_s = [], []
    for seed in range(5):
        rig, detected = rig_with(seed), []
        with rig.watching(lambda _words, reading, detected=detected: detected.append(reading)):
            align(rig, Sector(), 48)
        assert rig.meter_response is None or rig.meter_response.fresh
        extra.append(rig.meter.calls - len(detected))
        slept_s.append(rig.clock.now() - 0.005 * rig.meter.calls)
    assert np.median(extra) <= 2 and np.median(slept_s) < 1e-9


@pytest.mark.parametrize("board", [{"channel": "none"}, {"floor_dbm": 0}], ids=str)
def test_with_no_peer_nothing_is_learned_and_the_wait_is_bounded(board):
    rig = rig_with(0, **board)
    assert loss_db(rig, 96) == np.inf and rig.meter_response is None and rig.clock.now() < 30


def test_noise_that_passes_for_a_fresh_meter_is_not_remembered():
    rig = rig_with(0, channel="none")

    def attempt(_calls):
        rig.adopt(MeterResponse())
        raise NoLinkError("No peer.")

    with pytest.raises(NoLinkError):
        on_any_meter(rig, attempt)
    assert rig.meter_response is None


def test_an_average_of_powers_is_told_from_one_of_db():
    rigs = [rig_with(seed, {"memory": 0.6, "of_power": True}) for seed in range(5)]
    for rig in rigs:
        learn_meter(rig)
    assert sum(bool(rig.meter_response and rig.meter_response.of_power) for rig in rigs) >= 3


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "readings"), [(0, 96), (1, None), (2, None)])
def test_a_run_on_a_slow_meter_replays_to_the_same_answer(tmp_path, seed, readings):
    rig, config, path = rig_with(seed, {"memory": 0.7}), Config(array=ARRAY), tmp_path / "run.jsonl"
    with recording(rig, config, path, "align"):
        live = alignment_json(align(rig, Sector(), readings, always_check=True), ARRAY, config.link)
    replayed, _ = replay(load_recording(path))
    assert not rig.meter_response.fresh and replayed["readings"] == live["readings"] == rig.meter.calls
    for name in ("azimuth_deg", "elevation_deg"):
        assert replayed[name] == pytest.approx(live[name], abs=0.1)


def found(rig):
    rig.keep(rig.device.match(rig.board.truth().best_weights))
    return rig.good


@pytest.mark.slow
def test_an_average_that_hovers_between_two_beams_is_seldom_taken_for_a_fresh_meter():
    averaged = {"average": "exponential", "average_of": "db", "average_s": 0.01, "snr_db": 0}
    rigs = [rig_with(seed, array=ANALOG, **averaged) for seed in range(80)]
    for rig in rigs:
        found(rig)
        rig.wait(1)
        relearn_meter(rig)
    assert sum(bool(rig.meter_response and rig.meter_response.fresh) for rig in rigs) <= 2


@pytest.mark.slow
def test_a_procedure_goes_on_refining_a_memory_unless_it_has_a_budget():
    def error(seed, readings):
        rig = rig_with(seed, {"memory": 0.7}, wind_deg=1.5)
        on_any_meter(rig, lambda _: rig.sweep([*islice(scattered_beams(rig.device), 60)]), readings)
        return abs(rig.meter_response.memory - 0.7)

    free, budgeted = ([error(seed, readings) for seed in range(8)] for readings in (None, 1000))
    assert np.median(free) < 0.7 * np.median(budgeted)
