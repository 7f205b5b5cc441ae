import numpy as np
import pytest

from beamctl.controller.design.device import Device
from beamctl.controller.link.track.beams import quick_beam, whole_sky, wide_beam
from tests.masts import SQUARE
from tests.support import ANALOG, HYBRID


@pytest.mark.parametrize("array", [HYBRID, ANALOG])
def test_a_quick_beam_is_as_good_as_the_devices_best(array):
    device = Device(array)
    channel = device.aperture.channel((0.7, -1.1), (1, 0.4j))
    quick, best = (
        abs(np.vdot(channel, device.weights(make(device, channel)))) for make in (quick_beam, Device.match)
    )
    assert 20 * np.log10(best / quick) < 0.02


def test_the_wide_beam_hears_nearly_every_direction():
    device = Device(SQUARE)
    pattern = whole_sky(SQUARE).spectrum(device.weights(wide_beam(device, np.random.default_rng(0))))
    assert np.percentile(SQUARE.elements * np.linalg.norm(pattern, axis=0) ** 2, 5) > 0.6
