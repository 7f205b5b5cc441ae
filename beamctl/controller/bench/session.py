"""An open bench: the procedures that both the command line and the Python API run."""

import numbers
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, Literal

from beamctl.controller.bench.connect import open_rig, recording
from beamctl.controller.bench.outputs import refuse_overwriting
from beamctl.controller.bench.simulation import simulator_json
from beamctl.controller.config.file import Config, load_config
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.quality import codebook_json
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.alignment_summary import alignment_json
from beamctl.controller.link.calibrate.plan import Plan
from beamctl.controller.link.calibrate.procedure import calibrate
from beamctl.controller.link.calibrate.result import calibration_json
from beamctl.controller.link.estimate import estimate, estimate_json, require_two_polarizations
from beamctl.controller.link.rig import Rig, levels_dbm
from beamctl.controller.link.steer import check_angles, steer, steering_json
from beamctl.controller.link.sweep import sweep, sweep_json, sweep_length
from beamctl.controller.link.sweep_align import align_by_sweep, transcript
from beamctl.controller.report import pages
from beamctl.controller.storage.calibration_file import load_views, save_calibration
from beamctl.controller.storage.calibration_journal import CalibrationJournal
from beamctl.controller.storage.codebook_cache import codebook_for
from beamctl.controller.storage.codebook_file import save_codebook
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_READINGS
from beamctl.core.settings import validate
from beamctl.core.textfiles import check_writable
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, check_words

File = str | os.PathLike[str]
Progress = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]


def _no_progress(_description: str, _total: int | None) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


def _output(file: File | None, check: Callable[[Path], None] = check_writable) -> Path | None:
    """The path of an output file, refused now if it could not be written later."""
    if file is None:
        return None
    check(Path(file))
    return Path(file)


def _check_arguments(readings: object, method: str = "", *methods: str, **angles_deg: float | None) -> None:
    if readings is not None and not (
        isinstance(readings, numbers.Integral) and 1 <= int(readings) <= MAX_READINGS
    ):
        raise InputError(f"The readings must be a whole number from 1 to {MAX_READINGS}, not {readings!r}.")
    if methods and method not in methods:
        raise InputError(f"There is no method {method!r}. Use {' or '.join(methods)}.")
    check_angles(**angles_deg)


class Bench:
    """A board and a meter, from `open_bench`.

    Each procedure does what the command of its name does, and returns that command's `--json` object.
    One that fails, or that only measures, puts the last good beam back.
    """

    def __init__(self, rig: Rig, config: Config, calibration: Path | None, progress: Progress) -> None:
        self._open_rig: Rig | None = rig
        self._config, self._calibration, self._progress = config, calibration, progress

    @property
    def array(self) -> ArraySpec:
        return self._config.array

    @property
    def words(self) -> Words | None:
        """The last good beam, which is on the air after `align`, `steer` or `apply`."""
        return self._rig.good

    def design(self, *, out: File | None = None) -> dict[str, Any]:
        """Design the configured codebook, and save it if `out` is given."""
        self._keep_apart(out, remade=self._config.codebook.file)
        path, codebook = _output(out), self._codebook()
        if path is not None:
            save_codebook(path, codebook)
        return codebook_json(codebook, self._rig.device)

    def sweep(self, *, record: File | None = None) -> dict[str, Any]:
        """Play every codeword, and read its level."""
        self._keep_apart(record)
        codebook = self._codebook()
        with self._running("sweep", "Sweeping", sweep_length(codebook), record, codebook):
            return sweep_json(sweep(self._rig, codebook))

    def estimate(
        self,
        *,
        azimuth_deg: float | None = None,
        elevation_deg: float | None = None,
        readings: int | None = None,
        record: File | None = None,
    ) -> dict[str, Any]:
        """Measure the peer's polarization. With no direction, a sweep finds it first."""
        _check_arguments(readings, azimuth=azimuth_deg, elevation=elevation_deg)
        require_two_polarizations(self.array)
        self._keep_apart(record)
        codebook = self._codebook() if azimuth_deg is None and elevation_deg is None else None
        where = codebook or (azimuth_deg or 0.0, elevation_deg or 0.0)
        with self._running("estimate", "Estimating", readings, record, codebook):
            return estimate_json(estimate(self._rig, where, readings), self._config.link)

    def align(
        self,
        *,
        method: Literal["model", "sweep"] = "model",
        readings: int | None = None,
        record: File | None = None,
        report: File | None = None,
    ) -> dict[str, Any]:
        """Find the peer in at most `readings` calls to the meter, and leave the best beam on the air."""
        _check_arguments(readings, method, "model", "sweep")
        self._keep_apart(record, report)
        rig, config, page = self._rig, self._config, _output(report, pages.check_report)
        codebook = self._codebook() if method == "sweep" else None
        purpose, started = "align" if codebook is None else "align-sweep", time.monotonic()
        with self._running(purpose, "Aligning", readings, record, codebook), transcript(rig) as (_, heard):
            if codebook is None:
                alignment = align(rig, config.sector, readings)
            else:
                alignment = align_by_sweep(rig, codebook, readings)
        result = alignment_json(alignment, self.array, config.link)
        result |= {"elapsed_s": time.monotonic() - started, "simulator": simulator_json(rig, alignment.words)}
        if page is not None:
            pages.write_alignment_report(
                page, config, rig.device, alignment, result, levels_dbm(heard).tolist()
            )
        return result

    def calibrate(
        self,
        *,
        out: File | None = None,
        method: Literal["patterns", "rev"] = "patterns",
        readings: int | None = None,
        azimuth_deg: float | None = None,
        elevation_deg: float | None = None,
        slant_deg: float | None = None,
        restart: bool = False,
        record: File | None = None,
        report: File | None = None,
        add: bool = False,
    ) -> dict[str, Any]:
        """Measure the array against a probe, and apply the result to every later beam of this bench.

        With `out` it is saved too, and an interrupted run resumes unless `restart` is set.
        """
        probe = {"azimuth": azimuth_deg, "elevation": elevation_deg, "slant": slant_deg}
        _check_arguments(readings, method, "patterns", "rev", **probe)
        self._keep_apart(out, record, report, remade=self._calibration or self._config.calibration.file)
        given = {f"{name}_deg": angle for name, angle in probe.items() if angle is not None}
        settings = self._config.calibration.model_copy(update=given)
        config = self._config.model_copy(update={"calibration": settings})
        rig, path, page = self._rig, _output(out), _output(report, pages.check_report)
        earlier = load_views(path, config) if add and path else ()
        total = Plan(rig.device, method, rig.coherent, readings).total
        journal = None if path is None else CalibrationJournal.beside(path, self.array)
        if journal and restart:
            journal.discard()
        with self._running("calibrate", "Calibrating", total, record, config=config):
            calibration = calibrate(rig, settings, readings, method, journal, earlier)
            if path and journal:
                save_calibration(path, calibration, config)
                journal.discard()
        rig.device = rig.device.with_response(calibration.response)
        result = calibration_json(calibration)
        if page is not None:
            pages.write_calibration_report(page, config, calibration.response, result)
        return result

    def steer(
        self, azimuth_deg: float, elevation_deg: float, polarization: str | float = "V"
    ) -> dict[str, Any]:
        """Point a pencil beam. `polarization` is V, H, RHCP, LHCP, or a slant in degrees from V."""
        return steering_json(steer(self._rig, azimuth_deg, elevation_deg, polarization))

    def apply(self, words: Words) -> None:
        """Put a beam of your own on the air, if the array can play it within its power limit."""
        try:
            check_words(self.array, words)
        except ValueError as error:
            raise InputError(f"The array cannot play this beam: {error}.") from None
        self._rig.keep(words)

    def read_dbm(self) -> float | None:
        """One reading of the last good beam, or None if the peer heard nothing."""
        if self.words is None:
            raise InputError("No beam is on the air. Call align, steer or apply first.")
        self._rig.restore()
        return self._rig.read().level_dbm

    @property
    def _rig(self) -> Rig:
        if self._open_rig is None:
            raise InputError("This bench is closed. Use it inside its `with open_bench(...)` block.")
        return self._open_rig

    def _keep_apart(self, *files: File | None, remade: Path | None = None) -> None:
        outputs = [None if file is None else Path(file) for file in files]
        refuse_overwriting(self._config, outputs, [self._calibration], remade)

    def _codebook(self) -> Codebook:
        with self._progress("Designing", None) as advance:
            return codebook_for(self._config, self._rig.device, advance)

    @contextmanager
    def _running(
        self,
        purpose: str,
        doing: str,
        total: int | None,
        record: File | None,
        codebook: Codebook | None = None,
        config: Config | None = None,
    ) -> Iterator[None]:
        rig = self._rig
        with (
            rig.restoring(),
            recording(rig, config or self._config, _output(record), purpose, codebook),
            self._progress(doing, total) as advance,
            rig.watching(lambda _words, _reading: advance()),
        ):
            yield


@contextmanager
def open_configured(
    config: Config, calibration: Path | None = None, progress: Progress = _no_progress, metered: bool = True
) -> Iterator[Bench]:
    with open_rig(config, calibration, metered) as rig:
        bench = Bench(rig, config, calibration, progress)
        try:
            yield bench
        finally:
            bench._open_rig = None


@contextmanager
def open_bench(
    config: File | Mapping[str, Any] | None = None, *, calibration: File | None = None
) -> Iterator[Bench]:
    """Open the drivers of a configuration: a TOML file, its tables as a mapping, or None for the simulator.

    `calibration` replaces the configured one. Leaving the block closes the drivers, with the beam on the air.
    """
    if isinstance(config, Mapping):
        checked = validate(Config, config, None)
    else:
        checked = load_config(None if config is None else Path(config))
    with open_configured(checked, None if calibration is None else Path(calibration)) as bench:
        yield bench
