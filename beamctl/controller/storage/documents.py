"""The envelope of every stored JSON file: a format's name and version, and the array that it is for."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.settings import validate
from beamctl.core.textfiles import read_text, write_atomically
from beamctl.drivers.antennas.loaded import Loaded
from beamctl.drivers.contract.array import ArraySpec


def envelope(kind: str, version: int, array: ArraySpec, whole: bool = False) -> dict[str, Any]:
    """Positions and patterns are kept as digests. `whole` adds their numbers, so the file stands alone."""
    table = array.model_dump(mode="json")
    for key in ("positions", "patterns"):
        if whole and key in table:
            table[key] = getattr(array, key).encode(whole=True)
    return {"format": f"beamctl-{kind}", "version": version, "array": table}


def save_document(
    path: Path, kind: str, version: int, array: ArraySpec, body: dict[str, Any], whole: bool = False
) -> None:
    write_atomically(path, json.dumps(envelope(kind, version, array, whole) | body, allow_nan=False) + "\n")


@contextmanager
def damage_reported(path: Path, kind: str) -> Iterator[None]:
    """Turn the errors of decoding a stored file into one InputError."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        detail = f"{error} is missing" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        raise InputError(
            f"{path} is damaged, cut short, or not a {kind} ({detail}). Restore a copy, or make it again."
        ) from None


def parse_json(text: str) -> Any:
    def refuse(constant: str) -> None:
        raise ValueError(f"it holds {constant}")

    return json.loads(text, parse_constant=refuse)


def check_envelope(path: Path, document: Any, kind: str, version: int) -> ArraySpec:
    """The array that a document of this kind is for. Call it within `damage_reported`."""
    found = str(document["format"]).removeprefix("beamctl-")
    if found != kind:
        raise InputError(f"{path} is a {found} file. Give a {kind} file here.")
    if type(document["version"]) is not int or document["version"] < 1:
        raise ValueError("its version is not a whole number from 1")
    if document["version"] > version:
        raise InputError(
            f"{path} has format version {document['version']}, and this beamctl reads up to {version}. "
            "Upgrade beamctl."
        )
    return validate(ArraySpec, document["array"], path, "array")


def load_document(path: Path, kind: str, version: int) -> tuple[ArraySpec, dict[str, Any]]:
    """A stored file's array and contents. Decode the contents within `damage_reported`."""
    with damage_reported(path, kind):
        text = read_text(path, MAX_STORED_BYTES)
        if text.startswith('{"format":"beamctl-recording"'):
            text = text.partition("\n")[0]  # Enough for `check_envelope` to say what it is.
        document = parse_json(text)
        return check_envelope(path, document, kind, version), document


def require_same_array(
    path: Path, stored: ArraySpec, array: ArraySpec, keys: Iterable[str] | None = None
) -> None:
    """Refuse a file made for an array that differs in any of `keys`, which default to all."""
    differences = [
        f"{key} is {_shown(getattr(stored, key))} in the file and {_shown(getattr(array, key))} here"
        for key in keys or ArraySpec.model_fields
        if getattr(stored, key) != getattr(array, key)
    ]
    if differences:
        raise InputError(
            f"{path} was made for another array: {'; '.join(differences)}. "
            "Use the configuration that it was made with, or make it again for this one."
        )


def _shown(value: object) -> str:
    return "not set" if value is None else repr(value) if isinstance(value, Loaded) else str(value)
