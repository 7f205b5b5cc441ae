from contextlib import suppress

import numpy as np
import pytest

from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align import near_echoes
from beamctl.controller.link.align.procedure import align
from beamctl.core.errors import NoLinkError
from beamctl.drivers.contract.array import ArraySpec
from tests.controller.link.align.rigs import fresh_rig

SQUARE = ArraySpec(columns=8, rows=8)


def between_walls(folder, seed):
    """A weak link with an echo on each side of the direct path, 2 dB below it and at any phase."""
    rng, path = np.random.default_rng(seed), folder / f"{seed}.csv"
    azimuths_deg = rng.uniform(-20, 20) + np.array([0, -1, 1]) * rng.uniform(13, 20, 3)
    gains = np.array([1, 0.8, 0.8]) * np.exp(2j * np.pi * rng.random(3))
    rows = [
        f"{azimuth},0,{gain.real},{gain.imag},0,0" for azimuth, gain in zip(azimuths_deg, gains, strict=True)
    ]
    path.write_text("\n".join(["az_deg,el_deg,v_re,v_im,h_re,h_im", *rows]))
    return fresh_rig(SQUARE, seed=seed, channel="paths", paths=path, snr_db=2)


@pytest.mark.slow
def test_on_a_weak_link_the_beam_serves_the_echoes_beside_the_path(tmp_path):
    losses_db = np.full(60, np.inf)
    for seed in range(len(losses_db)):
        rig = between_walls(tmp_path, seed)
        with suppress(NoLinkError):
            losses_db[seed] = rig.board.truth().loss_db(align(rig, Sector()).words)
    # The median is about 0.4 dB, and one run in five is over 2 dB. A beam for one path alone loses 3.6 dB.
    assert np.median(losses_db) < 1
    assert np.mean(losses_db > 2) < 0.35


def test_a_strong_link_spends_no_readings_on_echoes(monkeypatch):
    def readings():
        return [align(fresh_rig(SQUARE, seed=seed, snr_db=25), Sector()).readings for seed in range(6)]

    with_echo_search = readings()
    monkeypatch.setattr(near_echoes, "batches", lambda probing, rng: [])
    assert with_echo_search == readings()


@pytest.mark.parametrize("readings", range(50, 80, 6))
def test_the_search_for_echoes_keeps_within_the_readings_allowed(tmp_path, readings):
    rig = between_walls(tmp_path, readings)
    with suppress(NoLinkError):
        align(rig, Sector(), readings)
    assert rig.readings <= readings
