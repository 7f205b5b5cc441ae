"""The last good beam of each board, kept between runs so that a failed run can put it back."""

import logging

from beamctl.calibration.operating.point import Mode
from beamctl.controller.storage.documents import damage_reported, load_document, save_document
from beamctl.controller.storage.encoding import decode_words, encode_words
from beamctl.core.errors import InputError
from beamctl.core.folders import state_folder
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

KIND, VERSION = "beam", 1

_log = logging.getLogger(__name__)


class LastBeam:
    """A safety net only: trouble with its file is logged and never stops a run.

    A beam comes back only at the frequency, and in the mode, that it was made for.
    """

    def __init__(self, board_key: str, array: ArraySpec, mode: Mode | None = None) -> None:
        self._path, self._array = state_folder() / "beams" / f"{board_key}.json", array
        self._mode = mode

    def load(self) -> Words | None:
        if not self._path.is_file():
            return None
        try:
            array, document = load_document(self._path, KIND, VERSION)
            with damage_reported(self._path, KIND):
                same = array == self._array and document.get("mode", self._mode) == self._mode
                return decode_words(array, document["words"]) if same else None
        except InputError as error:
            _log.warning("Ignoring the last good beam: %s", error)
            return None

    def save(self, words: Words) -> None:
        try:
            body = {"words": encode_words(self._array, words), "mode": self._mode}
            self._path.parent.mkdir(parents=True, exist_ok=True)
            save_document(self._path, KIND, VERSION, self._array, body)
        except (InputError, OSError) as error:
            _log.warning("The beam is on the air but was not saved for later runs: %s", error)

    def forget(self) -> None:
        try:
            self._path.unlink(missing_ok=True)
        except OSError as error:
            _log.warning("The last good beam could not be forgotten: %s", error)
