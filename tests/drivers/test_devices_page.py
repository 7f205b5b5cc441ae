"""docs/devices.md and docs/radios.md cover every driver and profile, and their examples are accepted."""

import re
from pathlib import Path

import pytest

from beamctl.controller.bench.opening.registry import BUILT_IN, driver_class, driver_options
from beamctl.controller.config.file import load_config
from beamctl.drivers.meters.scpi.profile import PROFILES, Profile
from beamctl.drivers.meters.snmp import profile as snmp
from beamctl.sim_hw.emulators.instruments.catalogue import instrument
from tests.drivers.meters.scpi.bench import Source, metering

DOCS = Path(__file__).parents[2] / "docs"
PAGE = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("devices.md", "radios.md"))
EXAMPLES = re.findall(r"(?s)```toml\n(.*?)```", PAGE)


def test_every_driver_profile_and_profile_key_is_named():
    for role in ("board", "meter", "source"):
        for name in BUILT_IN[role]:
            assert f"`{name}` {role}" in PAGE
    for name in (
        *PROFILES.names(),
        *Profile.model_fields,
        *snmp.PROFILES.names(),
        *snmp.Profile.model_fields,
    ):
        assert f"`{name}`" in PAGE


@pytest.mark.parametrize("example", [example for example in EXAMPLES if "driver =" in example])
def test_the_drivers_accept_an_examples_keys(tmp_path, example):
    (tmp_path / "bench.toml").write_text(example, encoding="utf-8")
    config = load_config(tmp_path / "bench.toml")
    for role in re.findall(r"(?m)^\[(board|meter|source)\]", example):
        options = driver_options(config, role, driver_class(config, role))
        assert options.keys() == config.table(role).options.keys()


def test_the_example_profile_reads_a_sensor(tmp_path):
    (example,) = (example for example in EXAMPLES if "fetch =" in example)
    (tmp_path / "my-sensor.toml").write_text(example, encoding="utf-8")
    with metering(instrument("u2000", Source(-33.0)), profile=tmp_path / "my-sensor.toml") as (meter, _):
        assert meter.read_dbm() == pytest.approx(-33)
