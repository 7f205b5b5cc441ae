"""Moving a SCPI meter to another carrier."""

import pytest

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.contract.protocols import Tunable
from beamctl.drivers.contract.tuning import MixerOptions
from beamctl.drivers.meters.scpi.profile import PROFILES
from beamctl.sim_hw.emulators.instruments.catalogue import instrument
from tests.drivers.meters.scpi.bench import Scripted, Source, emulated, metering, write_profile


@pytest.mark.slow
@pytest.mark.parametrize("profile", PROFILES.names())
def test_every_profile_tunes_and_stays_tuned_through_a_restart(profile):
    device = instrument(profile, source := Source())
    with metering(device, profile=profile, peak_search=False) as (meter, _):
        meter.tune(29e9)
        source.tune(29e9)
        for _ in range(2):
            assert meter.read_dbm() == pytest.approx(-40)
            assert device.settings.get("centre_hz", device.settings.get("frequency_hz")) == 29e9
            device.reset()


def test_a_refused_frequency_leaves_the_meter_where_it_was():
    with emulated("fsv-marker") as (meter, _, _):
        with pytest.raises(HardwareError, match=r"refused `FREQ:CENT 140000000000`.*range"):
            meter.tune(140e9)
        assert meter.read_dbm() == pytest.approx(-40)


@pytest.mark.parametrize(
    ("setup", "sent"),
    [
        ('["CAL:ZERO", "FREQ {frequency_hz}"]', ["FREQ 29000000000"]),
        ('["*RST;FREQ {frequency_hz}", "UNIT DBM"]', ["*RST;FREQ 29000000000", "UNIT DBM"]),
    ],
)
def test_no_more_is_sent_again_than_must_be(tmp_path, setup, sent):
    device, lines = Scripted("-40"), []
    with metering(device, profile=write_profile(tmp_path, f"setup = {setup}")) as (meter, _):
        device.answer = lambda line: lines.append(line) or Scripted.answer(device, line)
        meter.tune(28e9)
        meter.tune(29e9)
    assert [line for line in lines if line != "SYST:ERR?"] == sent


@pytest.mark.parametrize("setup", ["[]", '["FREQ {frequency_hz}", "SENS:FREQ:CENT 28e9"]'])
def test_a_profile_that_cannot_move_does_not_claim_to(tmp_path, setup):
    with metering(Scripted("-40"), profile=write_profile(tmp_path, f"setup = {setup}")) as (meter, _):
        assert meter.read_dbm() == -40 and not isinstance(meter, Tunable)


@pytest.mark.parametrize(
    ("keys", "expected_hz"),
    [
        ({}, 28.5e9),
        ({"frequency": 28e9}, 28.5e9),
        ({"frequency": 28.5e9}, 28.5e9),
        ({"frequency": 3e9, "mixer": "low-side"}, 3.5e9),
        ({"frequency": 3e9, "mixer": "high-side"}, 2.5e9),
        ({"frequency": 3e9, "mixer": "tracking"}, 3e9),
    ],
)
def test_where_a_mixer_puts_another_carrier(keys, expected_hz):
    assert MixerOptions(**keys).instrument_hz(28.5e9, 28e9, "meter") == expected_hz


def test_a_mixer_is_never_guessed():
    assert MixerOptions(frequency=3e9).instrument_hz(28e9, 28e9, "meter") == 3e9
    with pytest.raises(InputError, match=r"Set meter\.mixer"):
        MixerOptions(frequency=3e9).instrument_hz(29e9, 28e9, "meter")
    with pytest.raises(InputError, match="other side"):
        MixerOptions(frequency=3e9, mixer="low-side").instrument_hz(24e9, 28e9, "meter")
