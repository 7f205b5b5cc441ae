"""What a table of settings allows, in words: for error messages, `beamctl init` and the manual."""

import json
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, PydanticUserError

Schema = dict[str, Any]

_KINDS = {
    "integer": "a whole number",
    "number": "a number",
    "boolean": "true or false",
    "string": "text",
    "object": "a table",
    "path": "a path",
    "frequency": "a frequency",
}
_FREQUENCY_UNITS = (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 1))
# A bound that follows a validator keeps pydantic's own name in the schema.
_BOUNDS = {
    "from": ("minimum", "ge"),
    "above": ("exclusiveMinimum", "gt"),
    "up to": ("maximum", "le"),
    "below": ("exclusiveMaximum", "lt"),
}


def schema_of(model: type[BaseModel]) -> Schema:
    """The model's JSON schema with its references filled in; empty if it has none."""
    try:
        with warnings.catch_warnings(action="ignore"):
            root = model.model_json_schema()
    except PydanticUserError:
        return {}

    def filled(node: Any, inside: tuple[str, ...]) -> Any:
        if isinstance(node, list):
            return [filled(item, inside) for item in node]
        if not isinstance(node, dict):
            return node
        if (name := node.get("$ref")) and name not in inside:
            node, inside = root["$defs"][name.rpartition("/")[2]] | node, (*inside, name)
        return {key: filled(value, inside) for key, value in node.items() if key not in ("$defs", "$ref")}

    return filled(root, ())


def _forms(schema: Schema) -> list[Schema]:
    forms = schema.get("anyOf") or schema.get("oneOf") or [schema]
    return [form for form in forms if form.get("type") != "null"]


def keys_of(schema: Schema) -> dict[str, Schema]:
    """The keys of a table, or of each table in a list of them."""
    keys: dict[str, Schema] = {}
    for form in _forms(schema):
        keys |= keys_of(form["items"]) if "items" in form else form.get("properties", {})
    return keys


def schema_at(schema: Schema, place: Iterable[str | int]) -> Schema:
    """The schema of a key within nested tables; empty if there is no such key."""
    for key in place:
        if isinstance(key, str):
            schema = keys_of(schema).get(key, {})
    return schema


def all_keys(schema: Schema, table: str = "") -> Iterator[tuple[str, str, Schema]]:
    """The table, name and schema of every key, nested ones included."""
    for key, inner in keys_of(schema).items():
        yield table, key, inner
        yield from all_keys(inner, f"{table}.{key}".lstrip("."))


def choices(schema: Schema) -> list[Any]:
    """The fixed values that a key can take, if it has any."""
    return [
        value
        for form in _forms(schema)
        for value in ([form["const"]] if "const" in form else form.get("enum", []))
    ]


def allowed(schema: Schema) -> str:
    """Such as "a whole number from 1 up to 12"."""
    return " or ".join(dict.fromkeys(_allowed_form(form) for form in _forms(schema)))


def _allowed_form(form: Schema) -> str:
    if fixed := choices(form):
        *others, last = map(json.dumps, fixed)
        return f"{', '.join(others)} or {last}" if others else last
    if form.get("type") == "array":
        items = form.get("prefixItems")
        each = " then ".join(dict.fromkeys(map(allowed, items or [form.get("items", {})])))
        return f"a list{f' of {len(items)}' if items else ''}, each {each}"
    kind = _KINDS.get(form.get("format", "")) or _KINDS.get(form.get("type", ""), "any value")
    if form.get("format") == "frequency":
        return kind
    bounds = [f"{word} {form[key]:.12g}" for word, keys in _BOUNDS.items() for key in keys if key in form]
    return " ".join([kind, *bounds])


@dataclass(frozen=True)
class Key:
    """One key as a user sees it. `default` is in TOML, and None if there is none."""

    name: str
    description: str
    allowed: str
    default: str | None
    needed: bool


def documented_keys(schema: Schema, prefix: str = "") -> Iterator[Key]:
    """A table's keys, those that are needed first. The keys of a table within it have dotted names."""
    needed = [name for form in _forms(schema) for name in form.get("required", [])]
    for name, inner in sorted(keys_of(schema).items(), key=lambda item: item[0] not in needed):
        if all("properties" in form for form in _forms(inner)):
            yield from documented_keys(inner, f"{prefix}{name}.")
        else:
            default = None if inner.get("default") is None else _toml(inner["default"], inner)
            yield Key(prefix + name, inner.get("description", ""), allowed(inner), default, name in needed)


def _toml(value: Any, schema: Schema) -> str:
    if any(form.get("format") == "frequency" for form in _forms(schema)):
        unit, scale = next(pair for pair in _FREQUENCY_UNITS if value >= pair[1] or pair[1] == 1)
        return f'"{value / scale:.12g} {unit}"'
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item, {})}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
