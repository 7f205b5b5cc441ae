import pytest

from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.checked_alignment import align_and_check
from beamctl.core.errors import NoLinkError
from tests.chance import seeds
from tests.support import ANALOG, sim_rig


def weak_rig(seed, **meter):
    options = {"snr_db": 10, "reading_s": 0.01, "step_db": 1, "jitter_db": 0.3, "virtual_clock": True}
    return sim_rig(ANALOG, seed=seed, **options | meter)


@pytest.mark.slow
@pytest.mark.parametrize("meter", [{"lag_s": 1}, {"refresh_s": 0.5}], ids=str)
def test_a_slow_meter_on_a_weak_link_gives_the_right_beam_or_names_the_remedy(meter):
    losses_db = []
    for seed in range(6, 12):
        rig = weak_rig(seed, **meter)
        try:
            losses_db.append(rig.board.truth().loss_db(align_and_check(rig, Sector()).words))
        except NoLinkError as error:
            assert "settle_s" in str(error)
    assert len(losses_db) >= 4 and max(losses_db) < 1


def test_a_fresh_meter_pays_nothing_for_the_proof():
    plain, proven = (method(weak_rig(0), Sector()) for method in (align, align_and_check))
    assert proven.readings == plain.readings and proven.notes == plain.notes


@pytest.mark.slow
@pytest.mark.parametrize("average_s", [0.05, 0.3])
def test_with_no_readings_left_to_prove_a_beam_the_meter_is_named(average_s):
    """Only a run that measured the meter's response, and so could wait for it, may say nothing."""
    noted = 0
    for seed in seeds(32):
        rig = weak_rig(seed, snr_db=20, average_s=average_s)
        try:
            notes = align_and_check(rig, Sector(), 96).notes
        except NoLinkError as error:
            assert "settle_s" in str(error)
            continue
        if rig.meter_response is None:
            assert notes and "settle_s" in notes[-1]
            noted += 1
    assert noted
