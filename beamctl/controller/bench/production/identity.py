"""Which unit and which calibration a table or a verdict belongs to."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from beamctl.controller.config.file import Config
from beamctl.controller.link.beam_tables.word_table import WordTable
from beamctl.controller.storage.calibration_file import StoredCalibration, load_calibration
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import read_bytes

_DIGEST_DIGITS = 12


def same_calibration(one: str | None, other: str | None) -> bool:
    """A file may have been renamed, so only its digest counts."""
    return (one or "").rpartition(" (")[2] == (other or "").rpartition(" (")[2]


@dataclass(frozen=True)
class Identity:
    """`calibration` is the file's name and the start of its SHA-256. Its serial is the usual `unit`."""

    unit: str | None
    calibration: str | None = None
    stored: StoredCalibration | None = None
    notes: tuple[str, ...] = ()

    def made(self, table: WordTable) -> bool:
        """Whether beamctl made this table with this calibration, so that its patterns can be predicted."""
        return table.says_its_origin and same_calibration(self.calibration, table.calibration)

    @classmethod
    def of(cls, config: Config, calibration: Path | None) -> Self:
        if (path := calibration or config.calibration.file) is None:
            return cls(config.calibration.unit)
        stored = load_calibration(path, config.steered or config)
        digest = hashlib.sha256(read_bytes(path, MAX_STORED_BYTES)).hexdigest()[:_DIGEST_DIGITS]
        other = config.calibration.other_unit_note(str(path), stored.unit)
        name = "".join(filter(str.isprintable, path.name))
        return cls(
            config.calibration.unit or stored.unit, f"{name} ({digest})", stored, (other,) if other else ()
        )
