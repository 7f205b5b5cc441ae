"""The codebook file."""

from pathlib import Path

from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.regions import Regions
from beamctl.controller.design.sector import Sector
from beamctl.controller.design.settings import CodebookSettings
from beamctl.controller.storage.documents import (
    damage_reported,
    load_document,
    require_same_array,
    save_document,
)
from beamctl.controller.storage.encoding import decode_complex, decode_words, encode_complex, encode_words
from beamctl.drivers.array import ArraySpec

KIND, VERSION = "codebook", 1


def save_codebook(path: Path, codebook: Codebook) -> None:
    body = {
        "sector": codebook.sector.model_dump(mode="json"),
        "settings": codebook.settings.model_dump(mode="json", exclude={"file"}),
        "made_for": codebook.made_for,
        "shapes": encode_complex(codebook.shapes),
        "words": [encode_words(codebook.array, words) for words in codebook.words],
    }
    save_document(path, KIND, VERSION, codebook.array, body)


def load_codebook(path: Path, array: ArraySpec | None = None) -> Codebook:
    """Read a codebook. Given an array, refuse one that was made for another."""
    stored, document = load_document(path, KIND, VERSION)
    if array is not None:
        require_same_array(path, stored, array)
    with damage_reported(path, KIND):
        sector = Sector.model_validate(document["sector"])
        settings = CodebookSettings.model_validate(document["settings"])
        count = len(Regions.covering(stored, sector, settings.regions))
        shapes = decode_complex(document["shapes"], count, stored.elements)
        words = tuple(decode_words(stored, encoded) for encoded in document["words"])
        if len(words) != count or not shapes.any(axis=1).all():
            raise ValueError(f"expected a beam for each of {count} regions")
        return Codebook(stored, sector, settings, shapes, words, str(document["made_for"]))
