"""What every procedure of an open bench works with: the rig, the configuration, and ways to show progress."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from beamctl.calibration.operating.point import OperatingPoint
from beamctl.controller.bench.opening.connect import recording
from beamctl.controller.bench.outputs import refuse_overwriting
from beamctl.controller.config.file import Config
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.rig import Rig
from beamctl.controller.storage.codebook_cache import codebook_for
from beamctl.core.errors import InputError
from beamctl.core.textfiles import check_writable

File = str | os.PathLike[str]
Progress = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]
View = Callable[[str, Callable[[], Mapping[str, Any]]], AbstractContextManager[Callable[[], None]]]
"""Given a title and a way to get the points so far, it yields what to call when there are more."""

_log = logging.getLogger(__name__)


def no_progress(_description: str, _total: int | None) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


def no_view(
    _title: str, _points: Callable[[], Mapping[str, Any]]
) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


def output_path(file: File | None, check: Callable[[Path], None] = check_writable) -> Path | None:
    """The path of an output file, refused now if it could not be written later."""
    if file is None:
        return None
    check(Path(file))
    return Path(file)


class Context:
    """`calibration` is the file that replaces the configured one, if any."""

    def __init__(
        self, rig: Rig, config: Config, calibration: Path | None, progress: Progress, view: View
    ) -> None:
        self._rig: Rig | None = rig
        self.config, self.calibration, self.progress, self.view = config, calibration, progress, view

    @property
    def rig(self) -> Rig:
        if self._rig is None:
            raise InputError("This bench is closed. Use it inside its `with open_bench(...)` block.")
        return self._rig

    def close(self) -> None:
        self._rig = None

    def keep_apart(self, *files: File | None, remade: Path | None = None) -> None:
        outputs = [None if file is None else Path(file) for file in files]
        refuse_overwriting(self.config, outputs, [self.calibration], remade)

    def codebook(self) -> Codebook:
        with self.progress("Designing", None) as advance:
            return codebook_for(self.config, phased_array_of(self.rig.device), advance)

    def warn_of_unused_nulls(self) -> None:
        """For a procedure whose beams are not the codebook's."""
        if self.config.codebook.nulls_deg and not self.config.protect.directions_deg:
            _log.warning(
                "codebook.nulls_deg shapes only a codebook's beams. To keep every beam off a direction, "
                "list it under [protect]."
            )

    @contextmanager
    def running(
        self,
        purpose: str,
        doing: str,
        total: int | None,
        record: File | None,
        codebook: Codebook | None = None,
        config: Config | None = None,
        point: OperatingPoint | None = None,
    ) -> Iterator[None]:
        """Record a block and show its progress, and put the last good beam back after it."""
        rig = self.rig
        with (
            rig.restoring(),
            recording(rig, config or self.config, output_path(record), purpose, codebook, point),
            self.progress(doing, total) as advance,
            rig.watching(lambda _words, _reading: advance()),
        ):
            yield
