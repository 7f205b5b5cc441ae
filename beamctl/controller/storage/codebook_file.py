"""The codebook file."""

from pathlib import Path
from typing import Any

from beamctl.controller.design.codebook import Codebook, regions_for
from beamctl.controller.design.protect.settings import ProtectSettings
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.storage.documents import (
    damage_reported,
    load_document,
    require_same_array,
    save_document,
)
from beamctl.controller.storage.encoding import decode_complex, decode_words, encode_complex, encode_words
from beamctl.drivers.contract.array import ArraySpec

KIND, VERSION = "codebook", 1


def encode_codebook(codebook: Codebook) -> dict[str, Any]:
    protect = {"protect": codebook.protect.model_dump(mode="json")} if codebook.protect.directions_deg else {}
    return protect | {
        "sector": codebook.sector.model_dump(mode="json"),
        "settings": codebook.settings.model_dump(mode="json", exclude={"file"}),
        "made_for": codebook.made_for,
        "shapes": encode_complex(codebook.shapes),
        "words": [encode_words(codebook.array, words) for words in codebook.words],
    }


def decode_codebook(array: ArraySpec, body: dict[str, Any]) -> Codebook:
    """Call it within `damage_reported`."""
    sector = Sector.model_validate(body["sector"])
    settings = CodebookSettings.model_validate(body["settings"])
    count = len(regions_for(array, sector, settings))
    shapes = decode_complex(body["shapes"], count, array.elements)
    words = tuple(decode_words(array, encoded) for encoded in body["words"])
    if len(words) != count or not shapes.any(axis=1).all():
        raise ValueError(f"expected a beam for each of {count} regions")
    protect = ProtectSettings.model_validate(body.get("protect", {}))
    return Codebook(array, sector, settings, shapes, words, str(body["made_for"]), protect)


def save_codebook(path: Path, codebook: Codebook, whole: bool = True) -> None:
    """Without `whole`, the file opens only beside its array's configuration."""
    save_document(path, KIND, VERSION, codebook.array, encode_codebook(codebook), whole)


def load_codebook(path: Path, array: ArraySpec | None = None) -> Codebook:
    """Read a codebook. Given an array, refuse one that was made for another."""
    stored, document = load_document(path, KIND, VERSION)
    if array is not None:
        require_same_array(path, stored, array)
    with damage_reported(path, KIND):
        return decode_codebook(array or stored, document)
