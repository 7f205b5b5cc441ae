"""The keys that work for every board: who applies each, its driver or beamctl."""

import ast
import inspect
import sys
from functools import cache
from typing import Any

from beamctl.drivers.contract.board_options import BoardOptions


def left_to_us(driver: Any) -> set[str]:
    """The keys of `BoardOptions` that this driver does not take.

    One that takes `**options` would swallow a key without a word, so it must name the key in its code.
    """
    keys = set(BoardOptions.model_fields)
    model = getattr(driver, "Options", None)
    if model and model.model_config.get("extra") != "allow":
        return keys - set(model.model_fields)
    parameters = inspect.signature(driver).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return keys - set(parameters)
    for module in {each.__module__ for each in getattr(driver, "__mro__", [driver])} - {
        "builtins",
        "typing",
        "abc",
    }:
        names = _names_in(module)
        keys = set() if names is None else keys - names
    return keys


@cache
def _names_in(module: str) -> frozenset[str] | None:
    """Every argument, attribute, variable and piece of text in a module; None if it has no source."""
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (KeyError, OSError, TypeError, SyntaxError):
        return None
    parts = (getattr(node, part, None) for node in ast.walk(tree) for part in ("arg", "attr", "id", "value"))
    return frozenset(part for part in parts if isinstance(part, str))
