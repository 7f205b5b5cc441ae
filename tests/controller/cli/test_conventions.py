"""What all commands share: units, letter case, short flags and the default configuration."""

import json

import pytest
from typer.testing import CliRunner

from beamctl.controller.cli.app import app
from beamctl.controller.config.file import load_config
from beamctl.core.errors import InputError
from tests.support import write_config


def call(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def steered(*arguments):
    done = call("steer", *arguments, "--json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


@pytest.mark.parametrize("text", ["-20", "-20deg", "-20°", "-20 DEG", "−20,0", "-0.34906585rad"])
def test_an_angle_may_have_a_unit(text):
    assert steered("--azimuth", text)["azimuth_deg"] == pytest.approx(-20)


@pytest.mark.parametrize("text", ["20dB", "deg", "nan", ""])
def test_another_unit_is_refused(text):
    done = call("steer", "--azimuth", text)
    assert done.exit_code == 2 and "20deg" in done.stderr


def test_a_slant_may_have_a_unit():
    assert steered("--polarization", "30deg:90°")["polarization"] == "30:90"


def test_commands_flags_and_choices_take_any_case(tmp_path):
    assert json.loads(call("Design", "--METHOD", "DFT", "--json").stdout)["method"] == "dft"
    assert call("init", "--board", "Serial", "-c", tmp_path / "New.toml").exit_code == 0
    assert load_config(tmp_path / "New.toml").board.driver == "serial"


@pytest.mark.parametrize("command", ["", *(command.name for command in app.registered_commands)])
def test_short_help_names_no_types_for_switches(command):
    done = call(*command.split(), "-h")
    assert done.exit_code == 0 and "Usage" in done.stdout and "<bool>" not in done.stdout
    assert ("--config " in done.stdout) <= (" -c " in done.stdout)


def test_the_flag_outranks_the_variable_and_a_nearby_file_is_only_mentioned(tmp_path, monkeypatch):
    def one_row(name, columns):
        return write_config(tmp_path / name, array={"columns": columns, "rows": 1, "polarizations": 1})

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BEAMCTL_CONFIG", raising=False)
    simulators_db = steered()["gain_db"]
    assert "beamctl.toml" not in call("steer").stderr
    one_row("beamctl.toml", 2)
    assert "beamctl.toml is here, but is not used" in call("steer").stderr
    assert steered()["gain_db"] == simulators_db
    monkeypatch.setenv("BEAMCTL_CONFIG", str(one_row("ten.toml", 10)))
    assert steered()["gain_db"] == pytest.approx(10) and "not used" not in call("steer").stderr
    assert steered("-c", "beamctl.toml")["gain_db"] == pytest.approx(3.01, abs=0.01)
    monkeypatch.setenv("BEAMCTL_CONFIG", "gone.toml")
    assert "BEAMCTL_CONFIG names gone.toml" in str(call("steer").exception)


@pytest.mark.parametrize("table", ["[board]", "[array]", ""])
def test_a_deeply_nested_key_gets_a_message(tmp_path, table):
    (tmp_path / "deep.toml").write_text(f"{table}\n{'.'.join('a' * 1500)} = 1\n")
    with pytest.raises(InputError, match=r"deep.toml: .*nested"):
        load_config(tmp_path / "deep.toml")
