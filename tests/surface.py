"""Everything that a user's program can depend on, a line for each: `python -m tests.surface`.

Each release saves its lines in tests/fixtures, and no later one may lose any.
"""

import inspect
import re
import tempfile
import typing
from pathlib import Path

import typer

import beamctl
import beamctl.testing
from beamctl.controller.bench.catalogue import list_drivers
from beamctl.controller.cli.app import app
from beamctl.controller.compare.own_method import Setup
from beamctl.controller.config.file import Config
from beamctl.controller.design.device import Device
from beamctl.core.schema import all_keys, choices, schema_of
from tests.controller.daemon.running import Daemon, scripted_config

_MADE_BY_USERS = ("Aligner", "Keeper", "SimulatedNode", "Words")


def _literals(hint):
    parts = typing.get_args(hint)
    return (
        parts
        if typing.get_origin(hint) is typing.Literal
        else [one for part in parts for one in _literals(part)]
    )


def _commands():
    program = typer.main.get_command(app)
    for name, command in {"": program, **program.commands}.items():
        yield f"command {name}".strip()
        hints = typing.get_type_hints(inspect.unwrap(command.callback))
        for number, parameter in enumerate(command.params):
            for flag in parameter.opts + parameter.secondary_opts:
                flag = flag if flag.startswith("-") else f"argument{number}"
                yield f"flag {name} {flag}"
                yield from (f"flag {name} {flag} {value}" for value in _literals(hints.get(parameter.name)))


def _keys():
    for table, key, schema in all_keys(schema_of(Config)):
        yield f"key {table}.{key}"
        yield from (f"key {table}.{key} {value}" for value in choices(schema))
    for driver in list_drivers(Config()):
        if driver.origin == "built-in" and not driver.error:
            yield f"{driver.role} {driver.name}"
            yield from (f"{driver.role} {driver.name} {key.name}" for key in driver.keys)


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"python {name}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"python {name}({parameter.name}) at {place}"


def _python():
    for module in (beamctl, beamctl.testing):
        for name in module.__all__:
            yield f"python {name}"
            if inspect.isfunction(value := inspect.unwrap(getattr(module, name))):
                yield from _parameters(name, value)
            elif value.__module__.startswith("beamctl"):
                if name in _MADE_BY_USERS:
                    yield from _parameters(name, value)
                own = (vars(base) for base in value.__mro__ if base.__module__.startswith("beamctl"))
                for member, part in (pair for members in own for pair in members.items()):
                    if not member.startswith(("_", "model_")):
                        yield f"python {name}.{member}"
                        yield from _parameters(f"{name}.{member}", part) if inspect.isfunction(part) else ()


def _setup():
    """What `compare` hands to a user's method."""
    setup = Setup(Device(beamctl.ArraySpec()), Config().sector, 16, 0)
    for name in dir(setup):
        if not name.startswith("_"):
            yield f"python setup.{name}"
            if inspect.ismethod(part := getattr(setup, name)):
                yield from _parameters(f"setup.{name}", part)


def _web(client):
    description = client.get("/v1/openapi.json").json()
    for path, methods in description["paths"].items():
        for method, route in methods.items():
            yield f"route {method} {path}"
            yield from (f"route {method} {path} {each['name']}" for each in route.get("parameters", ()))
    for name, model in description["components"]["schemas"].items():
        yield from (f"field {name}.{key}" for key in model.get("properties", ()))
    yield from (f"metric {name}" for name in re.findall(r"# TYPE (beamctl_\w+)", client.get("/metrics").text))


def surface(folder):
    with Daemon(folder, scripted_config(folder)) as daemon:
        daemon.reach("tracking")
        return {*_commands(), *_keys(), *_python(), *_setup(), *_web(daemon.http)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print("\n".join(sorted(surface(Path(name)))))
