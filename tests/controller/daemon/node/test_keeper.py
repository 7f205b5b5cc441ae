"""Nothing harms a good link: restarts, a silent meter, and what is learned of the ports."""

import numpy as np
import pytest

from beamctl.controller.daemon.node.node_status import Restored
from beamctl.controller.design.device import Device
from beamctl.controller.link.steer import design_steering
from beamctl.drivers.contract.array import ArraySpec
from tests.masts import Mast

ARRAY = ArraySpec(columns=4, rows=4, rf_chains=1, phase_bits=6, power_limit="per-element")


def mast(restored=None, air_share=0.05, **options):
    options = {"snr_db": 25, "reading_s": 0.005, "nlos_paths": 0, "sample_s": 0.02} | options
    return Mast(ARRAY, {"check_s": 0.1, "air_share": air_share}, restored, **options)


@pytest.mark.parametrize("remembers", [True, False], ids=["with its memory", "with the beam alone"])
@pytest.mark.parametrize("errors_deg", [0, 360], ids=["plain", "uncalibrated"])
def test_a_restart_tracks_from_the_saved_beam(remembers, errors_deg):
    first = mast(port_phase_error_deg=errors_deg).run_until(4)
    memory = {"memory": first.keeper.memory()} if remembers else {}
    again = mast(Restored(first.beams[-1], **memory), port_phase_error_deg=errors_deg).run_until(1)
    assert again.kinds == ["acquired"] and "saved beam" in again.events[0].message
    assert 0.02 * (again.losses_db(0) > 3).sum() <= 0.1 and np.median(again.losses_db(0)) < 0.7


@pytest.mark.parametrize("azimuth_deg", [-12, -28], ids=["on a null", "on a sidelobe"])
def test_a_saved_beam_that_misses_the_peer_is_replaced(azimuth_deg):
    site = mast(Restored(design_steering(Device(ARRAY), azimuth_deg, 5, "V").words)).run_until(3)
    assert np.median(site.losses_db(2)) < 0.5


def test_a_silent_meter_gets_a_bounded_share_of_searching():
    outage = {"kind": "blockage", "at_s": 2, "duration_s": 20, "loss_db": 90}
    site = mast(sensitivity_dbm=-80, events=[outage], sample_s=0.05).run_until(2.5)
    good, kept = site.beam, []
    site.on_sample = lambda _: kept.append(site.board.words is good)
    assert site.run_until(21).node.status.state == "recovering" and 0.8 < np.mean(kept) < 1
    assert site.run_until(23.5).node.status.state == "tracking"


def test_drift_and_a_dead_port_are_learned_in_service_and_outlast_a_restart():
    options = {
        "drift_deg": 35,
        "drift_s": 20,
        "chip_ports": 4,
        "sample_s": 0.5,
        "snr_db": 30,
        "air_share": 0.15,
    }
    site = mast(events=[{"kind": "dead-port", "at_s": 5, "port": 6}], **options).run_until(50)
    assert site.node.status.dead_ports == (6,)
    assert np.median(site.losses_db(42)) < 0.2 < 0.7 < site.board.truth().loss_db(site.beams[0])
    memory = site.keeper.memory()
    again = mast(Restored(site.beams[-1], memory=memory), **options).run_until(0.3)
    assert again.node.status.dead_ports == (6,)
    assert again.keeper.memory().port_errors == pytest.approx(memory.port_errors, abs=0.1)
