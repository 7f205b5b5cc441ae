from dataclasses import replace

import numpy as np
import pytest

from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.device import Device
from beamctl.controller.link.calibrate.procedure import calibrate, calibration_of
from beamctl.controller.link.calibrate.result import calibration_json
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.controller.link.sweep_align import transcript
from beamctl.controller.storage.calibration_journal import CalibrationJournal
from beamctl.core.errors import HardwareError, InputError, NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.clocks import ManualClock
from beamctl.sim_hw.impairments import Impairments
from tests.support import sim_rig

PROBE = CalibrationSettings()
CHAMBER = {"channel": "chamber", "snr_db": 25}
FAULTY = CHAMBER | {"port_phase_error_deg": 360, "port_gain_error_db": 1, "dead_ports": 2}
CHAINS = {"chain_phase_error_deg": 360, "chain_gain_error_db": 1}


def small(**keys):
    return ArraySpec(**{"columns": 4, "rows": 6, "rf_chains": 1} | keys)


def loss_db(rig, response, mirrored=False):
    """What the calibration's phase errors cost a beam on every chain and port at once."""
    truth = rig.board.truth().impairments
    true, found = (np.outer(part.chains, part.ports) * rig.array.wired for part in (truth, response))
    phases = np.exp(1j * np.angle(found))
    best = max(abs(np.vdot(image, true)) for image in ([phases, phases.conj()] if mirrored else [phases]))
    return -20 * np.log10(best / np.abs(true).sum())


def scale_ports(monkeypatch, ports=1.0, chains=1.0, states=None):
    """Make the simulator's arrays differ from what it draws."""
    draw = Impairments.draw

    def altered(*arguments):
        drawn = draw(*arguments)
        drawn = replace(drawn, ports=drawn.ports * ports, chains=drawn.chains * chains)
        return drawn if states is None else replace(drawn, states=states)

    monkeypatch.setattr(Impairments, "draw", altered)


@pytest.mark.slow
@pytest.mark.parametrize("meter", [{}, {"coherent": True}, {"fixed_drive": True}])
@pytest.mark.parametrize("bits", [1, 2, 6])
@pytest.mark.parametrize(("wiring", "chains"), [("sub-array", 1), ("sub-array", 4), ("fully-connected", 3)])
def test_every_wiring_and_depth_in_six_readings_a_port(wiring, chains, bits, meter):
    array = small(wiring=wiring, rf_chains=chains, phase_bits=bits, power_limit="per-element")
    rig = sim_rig(array, seed=bits, **FAULTY | CHAINS | meter)
    with transcript(rig) as (beams, readings):
        found = calibrate(rig, PROBE)
    mirrored = bits == 1 and not rig.coherent and (chains == 1 or "fixed_drive" in meter)
    assert found.readings == rig.readings <= (4.2 if rig.coherent else 6) * array.ports
    assert loss_db(rig, found.response, mirrored) < 0.05
    assert found.dead_ports == np.flatnonzero(rig.board.truth().impairments.ports == 0).tolist()
    assert any("mirror" in note for note in found.notes) == mirrored
    assert -30 < found.residual_db < -15
    assert calibration_of(rig.device, PROBE, beams, readings).residual_db == found.residual_db


@pytest.mark.slow
def test_a_small_two_bit_module_never_fails():
    array = ArraySpec(columns=6, rows=6, polarizations=1, rf_chains=1, phase_bits=2)
    for seed in range(40):
        rig = sim_rig(array, seed=seed, **FAULTY | {"dead_ports": 4})
        assert loss_db(rig, calibrate(rig, PROBE).response) < 0.03


def test_the_reported_accuracy_is_the_real_one():
    rig = sim_rig(ArraySpec(rf_chains=1), **FAULTY | {"jitter_db": 0.5, "step_db": 1})
    found = calibrate(rig, PROBE)
    assert calibration_json(found)["beam_loss_db"] == pytest.approx(loss_db(rig, found.response), rel=0.35)
    assert np.mean(np.abs(found.response.ports[found.response.ports != 0]) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("wiring", ["sub-array", "fully-connected"])
def test_errors_between_chains_are_told_from_those_of_ports(wiring):
    rig = sim_rig(small(rf_chains=4, wiring=wiring), **CHAMBER | CHAINS | {"snr_db": 40})
    response, true = calibrate(rig, PROBE).response, rig.board.truth().impairments.chains
    assert response.chains / response.chains[0] == pytest.approx(true / true[0], abs=0.05)
    assert response.ports == pytest.approx(np.ones(48), abs=0.08)


def test_a_dead_chain_is_named(monkeypatch):
    scale_ports(monkeypatch, chains=np.array([0, 1, 1]))
    with pytest.raises(HardwareError, match="RF chain 0"):
        calibrate(sim_rig(small(rf_chains=3), **FAULTY), PROBE)


def test_the_probes_direction_and_slant_are_taken_out(monkeypatch):
    scale_ports(monkeypatch, ports=np.repeat([np.cos(-0.5), np.sin(-0.5)], 24))
    rig = sim_rig(small(), **CHAMBER | {"snr_db": 40, "azimuth_deg": 25, "elevation_deg": -15})
    found = calibrate(rig, CalibrationSettings(azimuth_deg=25, elevation_deg=-15, slant_deg=np.degrees(-0.5)))
    assert found.response.ports == pytest.approx(np.ones(48), abs=0.08)
    assert not found.notes
    imbalance, slope = calibrate(rig, PROBE).notes
    assert "H ports are 5." in imbalance
    assert "azimuth +27°, elevation -14°" in slope


def test_a_polarization_that_is_not_heard_is_named(monkeypatch):
    scale_ports(monkeypatch, ports=np.repeat([1, 0.03], 24))
    rig = sim_rig(small(), **FAULTY)
    with pytest.raises(InputError, match="only one polarization"):
        calibrate(rig, CalibrationSettings(slant_deg=0))
    assert rig.readings == 0
    with pytest.raises(NoLinkError, match="V ports but not the H ports"):
        calibrate(rig, PROBE)


@pytest.mark.parametrize("meter", [{"floor_dbm": -74}, {"sensitivity_dbm": -73}, {"saturation_dbm": -66}])
def test_a_limited_meter_costs_little(meter):
    rig = sim_rig(small(), **FAULTY | meter)
    found = calibrate(rig, PROBE)
    assert loss_db(rig, found.response) < 0.04
    assert any("saturated" in note for note in found.notes) == ("saturation_dbm" in meter)


@pytest.mark.parametrize("coherent", [False, True])
def test_readings_dropped_at_random_cost_little(coherent):
    rig, rng = sim_rig(small(), **FAULTY, coherent=coherent), np.random.default_rng(0)
    for name in ("read_dbm", "read_iq"):
        read = getattr(rig.board, name)
        setattr(rig.board, name, lambda read=read: None if rng.random() < 0.1 else read())
    assert loss_db(rig, calibrate(rig, PROBE).response) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(
    "meter", [{}, {"coherent": True}, {"floor_dbm": -86}, {"floor_dbm": -60}, {"sensitivity_dbm": -60}]
)
@pytest.mark.parametrize("method", ["patterns", "rev"])
def test_noise_is_not_a_calibration(meter, method):
    for seed in range(2):
        rig = sim_rig(small(rows=2), channel="none", seed=seed, **meter)
        rig.use_clock(ManualClock())  # It waits, in case the meter is only late.
        with pytest.raises(NoLinkError, match="do not follow"):
            calibrate(rig, PROBE, method=method)


@pytest.mark.parametrize("port_phase_error_deg", [10, 360])
def test_measured_states_are_used_and_unmeasured_codes_never_played(monkeypatch, port_phase_error_deg):
    array, states = small(phase_bits=6), np.zeros(64, complex)
    states[:44] = np.linspace(0.7, 1, 44) * np.exp(1j * np.radians(264) * np.linspace(0, 1, 44) ** 2)
    scale_ports(monkeypatch, states=states)
    known = replace(ArrayResponse.ideal(array), states=states)
    rig = sim_rig(array, known, **FAULTY | {"port_phase_error_deg": port_phase_error_deg})
    with transcript(rig) as (beams, _):
        response = calibrate(rig, PROBE).response
    beams.append(Device(array, response).match(np.ones(48)))
    assert max(words.phase.max() for words in beams) < 44
    assert loss_db(rig, response) < 0.04


def test_rev_works_on_a_small_array_and_drowns_on_a_large_one():
    rig = sim_rig(small(rows=2), **CHAMBER | {"port_phase_error_deg": 30, "snr_db": 40})
    with transcript(rig) as (beams, readings):
        assert loss_db(rig, calibrate(rig, PROBE, method="rev").response) < 0.1
    assert calibration_of(rig.device, PROBE, beams, readings).method == "rev"
    rig = sim_rig(small(columns=8, rows=8), **FAULTY)
    rev, patterns = (calibrate(rig, PROBE, method=method).response for method in ("rev", "patterns"))
    assert loss_db(rig, rev) > 20 * loss_db(rig, patterns)


def test_the_budget_is_kept_or_refused_at_once():
    rig = sim_rig(small(), **FAULTY)
    with pytest.raises(InputError, match="from 150 to"):
        calibrate(rig, PROBE, 149)
    with pytest.raises(InputError, match="three phase states"):
        calibrate(sim_rig(small(phase_bits=1)), PROBE, method="rev")
    assert loss_db(rig, calibrate(rig, PROBE, 220).response) < 0.05
    assert rig.readings == 220


def interrupted(journal, after, **options):
    rig = sim_rig(small(rf_chains=3), **FAULTY | CHAINS | options)

    def interrupt(_words, _reading):
        if rig.readings > after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), rig.watching(interrupt):
        calibrate(rig, PROBE, 288, journal=journal)
    return sim_rig(rig.array, **FAULTY | CHAINS | options)


@pytest.fixture
def journal(tmp_path):
    return CalibrationJournal(tmp_path / "journal", small(rf_chains=3))


@pytest.mark.parametrize(("after", "coherent"), [(3, False), (100, False), (100, True), (280, False)])
def test_it_resumes_even_from_a_torn_line(journal, after, coherent):
    rig = interrupted(journal, after, coherent=coherent)
    with journal.path.open("a") as file:
        file.write("[-71.")
    with transcript(rig) as (beams, readings):
        found = calibrate(rig, PROBE, 288, journal=journal)
    assert (found.resumed, rig.readings) == ((after, 288 - after + 6) if after > 6 else (0, 288))
    assert loss_db(rig, found.response) < 0.05
    assert calibration_of(rig.device, PROBE, beams, readings).residual_db == found.residual_db


def test_it_does_not_resume_on_another_bench_or_plan(journal):
    rig = interrupted(journal, 100)
    kept = journal.path.read_text()
    with pytest.raises(InputError, match="--restart"):
        calibrate(sim_rig(rig.array, **FAULTY, seed=9), PROBE, 288, journal=journal)
    assert journal.path.read_text() == kept
    with pytest.raises(InputError, match=r"100 readings .* with --readings 288\. .*--restart"):
        calibrate(rig, PROBE, 280, journal=journal)
    other = CalibrationJournal(journal.path, small(rf_chains=1))
    with pytest.raises(InputError, match=r"another array.*--restart"):
        calibrate(sim_rig(small(rf_chains=1)), PROBE, 288, journal=other)
    assert journal.path.read_text() == kept and rig.readings == 0
    journal.discard()
    assert calibrate(rig, PROBE, 280, journal=journal).resumed == 0


@pytest.mark.parametrize(("line", "whole"), [(0, 0), (41, 40)])
def test_a_damaged_journal_is_left_for_the_user_to_judge(journal, line, whole):
    rig, lines = interrupted(journal, 100), journal.path.read_text().split("\n")
    lines[line] = lines[line][:-2]
    journal.path.write_text(damaged := "\n".join(lines))
    with pytest.raises(InputError, match=f"first {whole} readings.*--restart"):
        calibrate(rig, PROBE, 288, journal=journal)
    assert journal.path.read_text() == damaged


def test_a_resumed_run_that_fails_keeps_the_earlier_readings(journal):
    crossed = {"probe_deg": 0}
    rig = interrupted(journal, 100, **crossed)
    kept = journal.path.read_text()
    with pytest.raises(NoLinkError, match="--restart"):
        calibrate(rig, PROBE, 288, journal=journal)
    assert journal.path.read_text().startswith(kept)


def test_readings_of_noise_are_not_kept_to_resume_from(journal):
    with pytest.raises(NoLinkError):
        calibrate(sim_rig(small(rf_chains=3), channel="none", coherent=True), PROBE, journal=journal)
    assert not journal.path.exists()


def test_a_late_meter_is_noticed_and_allowed_for():
    rig = sim_rig(small(rows=2), **FAULTY | {"virtual_clock": True, "reading_s": 0.01, "lag_s": 0.1})
    assert loss_db(rig, calibrate(rig, PROBE).response) < 0.05 and not rig.meter_response.fresh
