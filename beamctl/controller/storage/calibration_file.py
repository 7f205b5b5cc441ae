"""The calibration file."""

from pathlib import Path

from beamctl.calibration.response import ArrayResponse
from beamctl.controller.config import Config
from beamctl.controller.storage.documents import damage_reported, load_document, require_same_array
from beamctl.controller.storage.encoding import decode_response

KIND, VERSION = "calibration", 1


def load_response(config: Config, calibration: Path | None = None) -> ArrayResponse | None:
    """The array's errors from the given file or else the configured one; None if nothing is known."""
    path = calibration or config.calibration.file
    if path is None:
        return None
    array, document = load_document(path, KIND, VERSION)
    require_same_array(path, array, config.array)
    with damage_reported(path, KIND):
        return decode_response(array, document["response"])
