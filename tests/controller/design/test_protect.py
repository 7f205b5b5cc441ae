"""Beams are judged by the simulator's geometry, on the words that reach the board."""

import numpy as np
import pytest

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.device import Device
from beamctl.controller.design.methods import design_codebook
from beamctl.controller.design.protect.settings import ProtectSettings
from beamctl.controller.design.quality import assess
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.steer import design_steering
from beamctl.controller.storage.codebook_file import load_codebook, save_codebook
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import check_words, fixed_digital, nominal_weights
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.channel import complex_normal
from beamctl.sim_hw.elements import Elements
from tests.antennas import ANALOG_KEYS, Dipoles, grid_places
from tests.support import ANALOG, run, write_config

NEIGHBOURS = ProtectSettings(directions_deg=[(28, 0), (-40, 12)], depth_db=40)


def reach_db(array, beams, protect=NEIGHBOURS, ports=1.0):
    """The loudest of `beams` toward any protected direction, against the array's full gain."""
    fields = Elements(array).fields(np.array(protect.directions_deg))
    sent = fields @ np.transpose([ports * nominal_weights(array, words) for words in beams])
    return 10 * np.log10((np.abs(sent) ** 2).sum(axis=1).max() / array.elements)


def toward(device, azimuth_deg, elevation_deg):
    psi = spatial_frequency(device.array, azimuth_deg, elevation_deg)
    return device.aperture.channel(psi, np.array([1, 0.6j])[: device.array.polarizations])


@pytest.mark.parametrize(
    ("keys", "fixed_drive", "most_db"),
    [
        (ANALOG_KEYS, False, 0.5),
        (ANALOG_KEYS | {"phase_bits": 2}, True, 1.2),
        (ANALOG_KEYS | {"phase_bits": 12, "polarizations": 1}, True, 0.5),
        ({"rf_chains": 1, "attenuator_bits": 4, "switches": True}, False, 0.4),
        ({"wiring": "sub-array"}, False, 0.5),
        ({}, False, 0.25),
        ({"power_limit": "per-element"}, True, 0.6),
    ],
)
def test_every_beam_obeys_and_one_that_points_elsewhere_loses_little(keys, fixed_drive, most_db):
    array, rng = ArraySpec(rows=8, **keys), np.random.default_rng(0)
    device, free = Device(array, None, fixed_drive, NEIGHBOURS), Device(array, None, fixed_drive)
    channels = [toward(device, *rng.uniform(-6, 6, 2)) for _ in range(5)]
    beams = [device.match(channel) for channel in channels]
    losses_db = [
        20 * np.log10(abs(np.vdot(h, free.weights(free.match(h))) / np.vdot(h, device.weights(words))))
        for h, words in zip(channels, beams, strict=True)
    ]
    assert np.mean(losses_db) < most_db
    at_it = toward(device, 28, 0)
    beams += [device.match(at_it, quick=True), device.approximate(complex_normal(rng, array.ports))]
    beams += [device.protected(free.match(toward(device, 20, 3)))]
    assert reach_db(array, beams) < -40 < reach_db(array, [free.match(channel) for channel in channels])
    for words in beams:
        check_words(array, words)
        assert device.protected(words) is words
        assert not fixed_drive or np.array_equal(words.digital, fixed_digital(array))


def test_a_shallow_limit_costs_less_than_a_deep_one():
    costs_db = [
        device.protection_cost_db(toward(device, 20, 0))
        for depth_db in (10, 20, 50)
        for device in [Device(ANALOG, protect=ProtectSettings(directions_deg=[28, 0], depth_db=depth_db))]
    ]
    assert costs_db[0] + 0.5 < costs_db[1] < costs_db[2] - 0.3


def test_the_null_is_made_through_the_calibration():
    ports = np.exp(2j * np.pi * np.random.default_rng(0).random(ANALOG.ports))
    response = ArrayResponse(ports, *list(vars(ArrayResponse.ideal(ANALOG)).values())[1:])
    device = Device(ANALOG, protect=NEIGHBOURS).with_response(response)
    assert reach_db(ANALOG, [device.match(toward(device, 5, 0))], ports=ports) < -40


def test_both_polarizations_of_a_coupled_array_are_kept_quiet(tmp_path):
    truth = Dipoles(grid_places(4, 4), (0,), coupling=0.3)
    device = Device(truth.array(tmp_path), protect=ProtectSettings(directions_deg=[(43, 27)]))
    weights = device.weights(design_steering(device, 0, 0).words)
    assert np.linalg.norm(weights @ truth.fields(43, 27)) < 0.01 * np.linalg.norm(
        weights @ truth.fields(0, 0)
    )
    with pytest.raises(InputError, match="the protected azimuth 85°, elevation 0° is outside"):
        Device(device.array, protect=ProtectSettings(directions_deg=[(85, 0)]))


def test_no_probe_of_an_alignment_reaches_a_neighbour():
    board, played = SimBoard(ANALOG, azimuth_deg=3, elevation_deg=5, snr_db=20), []
    rig = Rig(Device(ANALOG, protect=NEIGHBOURS), board, board)
    with rig.watching(lambda words, _reading: played.append(words)):
        words = align(rig, Sector(), 40).words
    assert reach_db(ANALOG, [*played, words]) < -40
    assert board.truth().loss_db(words) < 1.2
    with pytest.raises(
        InputError, match=r"not played: it is only 0\.\d dB below full gain toward azimuth 28°"
    ):
        rig.apply(Device(ANALOG).match(toward(rig.device, 28, 0)))
    assert board.words is words


@pytest.mark.parametrize("method", ["max-min", "paper", "dft"])
def test_codebooks_obey_in_every_polarization_and_once_saved(method, tmp_path):
    array = ArraySpec(columns=8, rows=4, **ANALOG_KEYS)
    device, settings = Device(array, protect=NEIGHBOURS), CodebookSettings(method=method, regions=(2, 1))
    sector = Sector(azimuth_deg=(-15, 35), elevation_deg=(-10, 10))
    made, older = (design_codebook(maker, sector, settings) for maker in (device, Device(array)))
    save_codebook(tmp_path / "book.json", made)
    saved = load_codebook(tmp_path / "book.json")
    alone = Device(saved.array, protect=saved.protect)
    beams = [*saved.beams(alone, (1, -1)), *made.beams(device, (1, 1j)), *older.beams(device, (1, 1))]
    assert reach_db(array, [*made.words, *beams]) < -40 < reach_db(array, older.words)
    if method == "max-min":
        assert assess(made, device).worst_gain_db > assess(older, Device(array)).worst_gain_db - 1


def test_steering_beside_a_neighbour_says_what_it_costs():
    device = Device(ANALOG, protect=NEIGHBOURS)
    assert not design_steering(device, 0, 0, 45).notes
    assert "Protecting azimuth 28°, elevation 0° costs" in design_steering(device, 19, 0, 45).notes[0]
    assert design_steering(device, 5, 0, "V").cross_polar_db < -35
    with pytest.raises(InputError, match=r"cannot obey \[protect\].* azimuth -40°, elevation 12°"):
        design_steering(device, -39, 12)


def test_an_array_that_cannot_obey_says_so_and_exits_2(tmp_path):
    array = {"columns": 4, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 1}
    config = write_config(
        tmp_path / "bench.toml", array=array, protect={"directions_deg": [[40, 0], [-13, 0]]}
    )
    assert "cannot obey [protect]" in run("align", "--config", config, status=2).stderr
