import math

import numpy as np
import pytest

from beamctl.core.errors import HardwareError
from tests.support import sim_rig


def rig_reading(value):
    rig = sim_rig()
    rig.board.read_dbm = lambda: value
    rig.apply(rig.device.match(np.ones(rig.array.ports)))
    return rig


@pytest.mark.parametrize("value", [None, -math.inf, math.nan])
def test_nothing_heard_is_no_number(value):
    assert rig_reading(value).read().level_dbm is None


@pytest.mark.parametrize("value", [9.9e37, -9.9e37, math.inf, "-50", True])
def test_what_is_not_a_level_is_a_fault(value):
    with pytest.raises(HardwareError, match="not a level in dBm"):
        rig_reading(value).read()


def test_a_meter_that_gives_only_nan_is_a_fault():
    rig = rig_reading(math.nan)
    with pytest.raises(HardwareError, match="nan"):
        for _ in range(100):
            rig.read()


def test_after_a_failed_write_the_beam_is_unknown():
    rig = rig_reading(-50.0)
    words = rig.on_air
    rig.board.apply = lambda words: 1 / 0
    with pytest.raises(HardwareError, match="ZeroDivisionError"):
        rig.apply(words)
    assert rig.on_air is None


@pytest.mark.parametrize(
    "name", ["good", "on_air", "device", "receiver", "meter_response", "clock", "readings"]
)
def test_a_rigs_state_cannot_be_assigned(name):
    with pytest.raises(AttributeError):
        setattr(sim_rig(), name, None)


def test_a_beam_to_fall_back_on_is_played_only_when_it_is_restored_and_never_once_forgotten():
    rig, kept = sim_rig(), []
    rig.on_keep.append(kept.append)
    words = rig.device.match(np.ones(rig.array.ports))
    rig.fall_back_on(words)
    assert rig.on_air is None
    rig.restore()
    assert rig.on_air is words and not kept
    rig.forget_beams()
    rig.restore()
    assert rig.on_air is None
