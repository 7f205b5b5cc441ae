"""How far a calibration at several frequencies has come, kept beside its file until it is done."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from beamctl.calibration.operating.point import gigahertz
from beamctl.controller.config.file import Config
from beamctl.controller.storage.calibration_file import StoredCalibration, decode_calibration
from beamctl.controller.storage.documents import damage_reported, envelope, load_document, save_document
from beamctl.core.errors import InputError

KIND, VERSION = "calibration-run", 1


class CalibrationRun:
    """It holds the finished frequencies, so the calibration file stays whole until all of them are done.

    `terms` are the run's settings, as plain values by name. Frequencies of a run on other terms are refused.
    """

    def __init__(self, calibration: Path, config: Config, terms: dict[str, Any]) -> None:
        self.path, self._array, self._terms = self.path_beside(calibration), config.nominal_array, terms

    @staticmethod
    def path_beside(calibration: Path) -> Path:
        return calibration.with_name(f"{calibration.name}.band")

    def finished(self, frequencies_hz: Sequence[float]) -> StoredCalibration | None:
        """A run may go on with other `frequencies_hz`, as long as they include those that are finished."""
        if not self.path.exists():
            return None
        try:
            array, document = load_document(self.path, KIND, VERSION)
            with damage_reported(self.path, KIND):
                stored, kept = decode_calibration(array, document["finished"]), dict(document["terms"])
        except InputError as error:
            raise InputError(f"{error} To discard the frequencies that it holds, add --restart.") from None
        changed = [key for key in kept | self._terms if kept.get(key) != self._terms.get(key)]
        if not (done_hz := {entry.point.frequency_hz for entry in stored.entries}) <= set(frequencies_hz):
            listed = ",".join(gigahertz(hertz).replace(" ", "") for hertz in sorted(done_hz))
            raise InputError(
                f"{self.path} holds {listed} of an interrupted calibration. Keep those in --frequencies, "
                "or add --restart to discard them."
            )
        if changed or document["array"] != envelope(KIND, VERSION, self._array)["array"]:
            how = " and ".join(f"{key} {kept.get(key) or 'not set'}" for key in changed) or "another array"
            raise InputError(
                f"{self.path} holds the finished frequencies of an interrupted "
                f"calibration, which was run with {how}. Run it that way again to finish it, or add "
                "--restart to discard them."
            )
        return stored

    def keep(self, finished: StoredCalibration) -> None:
        body = {"terms": self._terms, "finished": finished.document()}
        save_document(self.path, KIND, VERSION, self._array, body)

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()
