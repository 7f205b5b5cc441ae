import re
import tomllib

import pytest

from beamctl.controller.bench.opening.registry import BUILT_IN, driver_class, driver_options
from beamctl.controller.bench.template import configuration_template
from beamctl.controller.config.file import Config, load_config
from beamctl.core.errors import InputError
from tests.support import run, run_json, write_config


def test_init_writes_the_defaults_and_never_overwrites_unasked(tmp_path):
    path = tmp_path / "beamctl.toml"
    run("init", cwd=tmp_path)
    assert load_config(path).model_dump() == Config().model_dump()
    path.write_text("# mine")
    assert "--force" in run("init", cwd=tmp_path, status=2).stderr
    assert path.read_text() == "# mine"
    run("init", "--out", path, "--board", "serial", "--meter", "scpi", "--force")
    config = load_config(path)
    assert (config.board.driver, config.meter.driver) == ("serial", "scpi")
    with pytest.raises(InputError, match=r"board\.address: this key is needed"):
        driver_options(config, "board", driver_class(config, "board"))


@pytest.mark.parametrize(("role", "name"), [(role, name) for role in BUILT_IN for name in BUILT_IN[role]])
def test_the_template_explains_every_key_and_loads_with_its_defaults_uncommented(role, name):
    text = configuration_template(Config(), **{role: name})
    tables = tomllib.loads(re.sub(r"(?m)^# ([\w.]+ = (?:[-\d\"\[{].*(?<!\.)|true|false))$", r"\1", text))
    config = Config.model_validate(tables)
    drivers = {*BUILT_IN, "signal_source"}
    assert config.model_dump(exclude=drivers) == Config().model_dump(exclude=drivers)
    section = text.partition(f"\n[{role}]")[2].partition("# ----")[0]
    for key, field in driver_class(config, role).Options.model_fields.items():
        assert re.search(rf"(?m)^# {key}[ .]", section) and field.description, key


def test_drivers_lists_the_built_in_ones_and_their_keys():
    listed = run_json("drivers")["drivers"]
    assert {
        (entry["role"], entry["name"]) for entry in listed if not entry["error"] and entry["summary"]
    } >= {(role, name) for role in BUILT_IN for name in BUILT_IN[role]}
    assert "# address =" in run("drivers", "serial").stdout
    assert "Did you mean 'scpi'" in run("drivers", "scip", status=2).stderr


@pytest.mark.slow
def test_doctor_reports_each_check_to_scripts(tmp_path):
    board = {"channel": "chamber", "snr_db": 30}
    config = write_config(tmp_path / "c.toml", array={"columns": 4, "rows": 2}, board=board)
    result = run_json("doctor", "--config", config)
    assert result["ok"] and list(result["checks"]) == [
        "connection",
        "identity",
        "noise",
        "level",
        "settling",
        "ports",
    ]
    assert {check["status"] for check in result["checks"].values()} == {"pass"}


def test_a_bad_configuration_exits_2(tmp_path):
    config = write_config(tmp_path / "c.toml", array={"colums": 4})
    assert f"{config}: array.colums" in run("doctor", "--config", config, status=2).stderr
