import math
import struct
from pathlib import Path

import pytest

from beamctl.controller.bench.opening.registry import driver_options
from beamctl.controller.config.file import load_config
from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.meters.scpi.meter import ScpiMeter
from beamctl.drivers.meters.scpi.profile import PROFILES
from beamctl.sim_hw.emulators.instruments.catalogue import instrument
from tests.drivers.meters.scpi.bench import Scripted, Source, emulated, metering, write_profile
from tests.support import ANALOG, write_config

FIXTURE = Path(__file__).parents[3] / "fixtures" / "profile-v1.toml"


@pytest.mark.parametrize("profile", PROFILES.names())
def test_each_reading_is_fresh_and_averages_as_asked(profile):
    with emulated(profile, averages=3) as (meter, source, _):
        assert meter.coherent == (profile in ("pna", "zna"))
        for source.level_dbm in (-30.0, -71.5, -12.25):
            assert meter.read_dbm() == pytest.approx(source.level_dbm, abs=1e-6)
        assert source.samples == 9


@pytest.mark.parametrize("profile", ["pna", "zna"])
@pytest.mark.parametrize("binary", [False, True])
def test_a_network_analyzer_gives_phase(profile, binary):
    with emulated(profile, binary=binary, averages=5, offset_db=-20) as (meter, _, _):
        assert meter.read_iq() == pytest.approx(0.0006 + 0.0008j)


@pytest.mark.parametrize("profile", ["x-series-marker", "fsv-marker"])
def test_a_fixed_marker_finds_the_tone(profile):
    with emulated(profile, peak_search=False) as (meter, _, _):
        assert meter.read_dbm() == pytest.approx(-40)


@pytest.mark.parametrize("profile", PROFILES.names())
def test_an_instrument_can_be_set_up_a_second_time(profile):
    device = instrument(profile, Source())
    for _ in range(2):
        with metering(device, profile=profile) as (meter, _):
            assert meter.read_dbm() == pytest.approx(-40)


@pytest.mark.parametrize(
    ("unit", "options", "results", "level_dbm"),
    [
        ("dBm", {}, ["-30", "-300"], -30 - 10 * math.log10(2)),
        ("W", {}, ["3e-6", "-1e-6"], -30),
        ("W", {}, ["1e-9", "-3e-9"], None),
        ("complex", {}, ["0.1,0.1", "0.1,-0.1"], -20),
        ("complex", {"coherent": False}, ["0.1,0", "-0.1,0"], -20),
    ],
)
def test_averages_are_of_power_or_of_amplitude_with_phase(tmp_path, unit, options, results, level_dbm):
    profile = write_profile(tmp_path, f'unit = "{unit}"')
    with metering(Scripted(*results), profile=profile, averages=2, **options) as (meter, _):
        assert meter.read_dbm() == pytest.approx(level_dbm)


def test_a_block_may_hold_line_ends_and_be_big_endian(tmp_path):
    data = b"\x3c\x0a\x0a\x0a" * 2
    profile = write_profile(tmp_path, 'unit = "complex"\nbinary = ["FORM REAL"]\nbinary_type = ">f4"')
    with metering(Scripted(b"#18" + data + b"\n"), profile=profile, binary=True) as (meter, _):
        assert [meter.read_iq(), meter.read_iq()] == [complex(*struct.unpack(">2f", data))] * 2


def test_the_first_version_of_the_profile_format_opens_and_drives_a_sensor():
    profile = PROFILES.load(FIXTURE)
    assert (profile.version, profile.fetch, profile.unit, profile.averages_itself) == (1, "READ?", "W", True)
    with metering(instrument("u2000", Source(-33.0)), profile=FIXTURE) as (meter, _):
        assert meter.read_dbm() == pytest.approx(-33)


def meter_options(folder, profile):
    table = {"driver": "scpi", "address": "TCPIP0::127.0.0.1::1::SOCKET", "profile": profile}
    return driver_options(load_config(write_config(folder / "bench.toml", meter=table)), "meter", ScpiMeter)


def test_a_profile_file_is_relative_to_the_configuration(tmp_path):
    assert meter_options(tmp_path, "profiles\\mine.TOML")["profile"] == tmp_path / "profiles" / "mine.TOML"


def test_a_mistyped_profile_gets_the_nearest_name(tmp_path):
    with pytest.raises(InputError, match=r"meter\.profile.*did you mean 'fsv-marker'"):
        meter_options(tmp_path, "fsw-marker")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('setup = ["FREQ {freq}"]', "not a placeholder; use frequency_hz"),
        ('setup = ["FUNC “POW”"]', "straight quotes"),
        ('triger = "INIT"', "trigger"),
        ('poll = "STAT:OPER:COND"', "poll must be a query"),
        ("version = 2\nnovelty = 1", "Upgrade beamctl"),
        ("unit = W", "line 2"),
    ],
)
def test_a_bad_profile_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=f"(?s)mine.toml.*{message}"):
        PROFILES.load(write_profile(tmp_path, text))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"binary": True}, "no binary form"), ({}, "not a VISA address")],
)
def test_options_that_cannot_work_are_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        ScpiMeter(ANALOG, address="127.0.0.1:5025", profile="nrp", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profile": "pna"}, "FSV emulator.*refused `CALC1:PAR:DEL.*Undefined header"),
        ({"profile": "fsv-marker", "frequency": "280 GHz"}, "refused `FREQ:CENT 280000000000`.*out of range"),
    ],
)
def test_a_refused_command_is_named(options, message):
    with pytest.raises(HardwareError, match=message), metering(instrument("fsv-marker", Source()), **options):
        pass


def test_a_query_that_the_instrument_does_not_know_is_told_from_silence(tmp_path):
    device = instrument("fsv-marker", Source())
    with (
        metering(device, profile=write_profile(tmp_path), timeout_s=0.9) as (meter, _),
        pytest.raises(HardwareError, match="Undefined header"),
    ):
        meter.read_dbm()
