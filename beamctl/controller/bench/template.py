"""A commented configuration, made from the settings' own descriptions."""

import json
import textwrap
from collections.abc import Iterable, Iterator

from beamctl.controller.bench.catalogue import driver_keys, named_driver
from beamctl.controller.bench.opening.registry import Role
from beamctl.controller.config.file import Config
from beamctl.core.schema import Key, documented_keys, keys_of, schema_of
from beamctl.drivers.contract.board_options import BoardOptions

_WIDTH = 100
_INTRODUCTION = """\
# A beamctl configuration. Use it with: beamctl doctor --config FILE
# To set a key, remove the # before it. The values shown are the defaults.
# A relative path starts at this file's folder."""


def configuration_template(
    config: Config,
    board: str = "sim",
    meter: str | None = None,
    positioner: str | None = None,
    source: str | None = None,
) -> str:
    """Every table and key, with the hardware's first. `config` says where a driver's file is looked for."""
    tables = keys_of(schema_of(Config))
    drivers: dict[Role, str | None] = {
        "board": board,
        "meter": meter,
        "receiver": None,
        "source": source,
        "positioner": positioner,
    }
    sections, config_fields = {}, {field.alias or name: field for name, field in Config.model_fields.items()}
    for name, table in tables.items():
        # An empty table of these would be refused, or would change what the commands do.
        optional = config_fields[name].default is None
        sections[name] = [
            f"{'# ' * optional}[{name}]",
            *key_lines(documented_keys(table), live=name == "array"),
        ]
    for role, driver in drivers.items():
        if driver is None:
            sections[role] = [f"# [{role}]", "# driver ="]
        else:
            keys = [key for key in documented_keys(tables[role]) if key.name != "driver"]
            own = driver_keys(named_driver(config, role, driver))
            keys += own
            if role == "board":
                keys += [
                    key
                    for key in documented_keys(schema_of(BoardOptions))
                    if key.name not in {k.name for k in own}
                ]
            choice = [
                "# `beamctl drivers` lists the choices.",
                f"driver = {json.dumps(driver, ensure_ascii=False)}",
            ]
            sections[role] = [f"[{role}]", *choice, *key_lines(keys)]
    blocks = [
        "\n".join([*_comment(f"---- {tables[name]['description']}."), *sections[name]])
        for name in dict.fromkeys(["array", *drivers, *tables])
    ]
    return "\n\n\n".join([_INTRODUCTION, *blocks]) + "\n"


def key_lines(keys: Iterable[Key], live: bool = False) -> Iterator[str]:
    """Each key under its explanation, commented out unless `live`."""
    for key in keys:
        sentences = ("Needed" * key.needed, key.description.rstrip("."), f"Takes {key.allowed}")
        yield ""
        yield from _comment(". ".join(filter(None, sentences)) + ".")
        yield f"{'' if live and key.default else '# '}{key.name} = {key.default or ''}".rstrip()


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
