"""An open bench: the procedures that both the command line and the Python API run."""

import numbers
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from beamctl.controller.bench.opening.connect import open_rig
from beamctl.controller.bench.opening.word_tables import codebook_table
from beamctl.controller.bench.runs import beam, calibrating, fixed, patterns, scanning
from beamctl.controller.bench.runs.context import (
    Context,
    File,
    Progress,
    View,
    no_progress,
    no_view,
    output_path,
)
from beamctl.controller.bench.runs.pattern_subject import Beam, Subject
from beamctl.controller.bench.simulation import SimulatedTruth, simulator_json
from beamctl.controller.config.file import Config, load_config
from beamctl.controller.design.quality import codebook_json
from beamctl.controller.link import parts
from beamctl.controller.link.alignment_summary import alignment_json
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.checked_alignment import align_and_check
from beamctl.controller.link.estimate import estimate, estimate_json, require_two_polarizations
from beamctl.controller.link.meter.guard import on_any_meter
from beamctl.controller.link.rig import Rig, levels_dbm
from beamctl.controller.link.shape.angles import Angles
from beamctl.controller.link.shape.tapers import Shape
from beamctl.controller.link.steer import check_angles
from beamctl.controller.link.survey.grid import Extent
from beamctl.controller.link.sweep import sweep, sweep_json, sweep_length
from beamctl.controller.link.sweep_align import align_by_sweep, transcript
from beamctl.controller.report import pages
from beamctl.controller.storage.codebook_file import save_codebook
from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_READINGS
from beamctl.core.settings import validate
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def __init__(self, context: Context) -> None:
        self._context, self._config = context, context.config

    @property
    def array(self) -> ArraySpec:
        """The array at the operating frequency, so its spacing is in that frequency's wavelengths."""
        return self._config.array

    @property
    def words(self) -> Words | None:
        """The last good beam, which is on the air after `align`, `steer` or `apply`."""
        return self._rig.good

    @property
    def truth(self) -> SimulatedTruth:
        """What only the simulator knows: the true channel, and any beam's gap to the best one."""
        return SimulatedTruth(self._rig)

    def design(self, *, out: File | None = None) -> dict[str, Any]:
        """Design the configured codebook, and save it if `out` is given."""
        fixed.refuse(self._context)
        self._context.keep_apart(out, remade=self._config.codebook.file)
        path, codebook = output_path(out), self._context.codebook()
        if path is not None:
            save_codebook(path, codebook)
        return codebook_json(codebook, phased_array_of(self._rig.device))

    def sweep(self, *, record: File | None = None) -> dict[str, Any]:
        """Play every codeword, and read its level."""
        self._context.keep_apart(record)
        if self._config.beams:
            return fixed.sweep(self._context, record)
        if table := codebook_table(self._config):
            with fixed.on_table(self._context, table) as context:
                return fixed.sweep(context, record)
        codebook = self._context.codebook()
        with self._context.running("sweep", "Sweeping", sweep_length(codebook), record, codebook):
            return sweep_json(on_any_meter(self._rig, lambda _calls: sweep(self._rig, codebook)))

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
        fixed.refuse(self._context)
        require_two_polarizations(self.array)
        self._context.keep_apart(record)
        codebook = self._context.codebook() if azimuth_deg is None and elevation_deg is None else None
        where = codebook or (azimuth_deg or 0.0, elevation_deg or 0.0)
        with self._context.running("estimate", "Estimating", readings, record, codebook):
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
        self._context.keep_apart(record, report)
        if self._config.beams:
            return fixed.align(self._context, method, readings, record, report)
        if method == "sweep" and (table := codebook_table(self._config)):
            with fixed.on_table(self._context, table) as context:
                return fixed.align(context, method, readings, record, report)
        rig, config, page = self._rig, self._config, output_path(report, pages.check_report)
        codebook = self._context.codebook() if method == "sweep" else None
        if codebook is None:
            self._context.warn_of_unused_nulls()
        purpose, started = "align" if codebook is None else "align-sweep", time.monotonic()
        with (
            self._context.running(purpose, "Aligning", readings, record, codebook),
            transcript(rig) as (_, detected),
        ):
            if codebook is None:
                alignment = align_and_check(rig, config.sector, readings)
            else:
                alignment = align_by_sweep(rig, codebook, readings)
        result = alignment_json(alignment, self.array, config.link)
        result |= {"elapsed_s": time.monotonic() - started, "simulator": simulator_json(rig, alignment.words)}
        if page is not None:
            pages.write_alignment_report(
                page, config, phased_array_of(rig.device), alignment, result, levels_dbm(detected).tolist()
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
        frequencies: Sequence[float | str] = (),
        temperature_c: float | None = None,
        distance_m: float | None = None,
        probe_gain_dbi: float | None = None,
        cable_loss_db: float | None = None,
    ) -> dict[str, Any]:
        """Measure the array against a probe, and apply the result to every later beam of this bench.

        With `out` it is saved too, and an interrupted run resumes unless `restart` is set. `add` joins it to
        the one saved at `out`, as another direction, frequency, temperature or mode. `frequencies` are in
        hertz or such as "28 GHz", and each takes `readings`.
        """
        fixed.refuse(self._context)
        probe = {"azimuth": azimuth_deg, "elevation": elevation_deg, "slant": slant_deg}
        _check_arguments(readings, method, "patterns", "rev", **probe)
        self._context.keep_apart(
            out, record, report, remade=self._context.calibration or self._config.calibration.file
        )
        keys = {f"{name}_deg": angle for name, angle in probe.items()}
        keys |= {"distance_m": distance_m, "probe_gain_dbi": probe_gain_dbi, "cable_loss_db": cable_loss_db}
        config = calibrating.with_probe(self._config, keys)
        if temperature_c is not None:
            config = config.at(temperature_c=temperature_c)
        listed = [frequencies] if isinstance(frequencies, str | numbers.Real) else list(frequencies)
        request = calibrating.Request(method, readings, listed, restart, add, out, record, report)
        return calibrating.run(self._context, config, request)

    def steer(
        self,
        azimuth_deg: float,
        elevation_deg: float = 0.0,
        polarization: str | float | None = None,
        *,
        taper: str | None = None,
        sidelobes_db: float | None = None,
        beamwidth_deg: Angles | None = None,
        read: bool = True,
    ) -> dict[str, Any]:
        """Point a beam, and read its level if there is a meter.

        `polarization` is V, H, RHCP, LHCP, or a slant in degrees from V. By default it is V, or the array's
        own if that sends little V. `taper` is chebyshev or taylor.
        """
        shape = Shape(taper, sidelobes_db, beamwidth_deg)
        return beam.steer(self._context, azimuth_deg, elevation_deg, polarization, shape, read)

    def select(self, number: int, *, read: bool = True) -> dict[str, Any]:
        """As `steer`, for a beam's number: of `[beams]`, of a table of words, or of the codebook."""
        return beam.select(self._context, number, read)

    def scan(
        self,
        *,
        azimuth_deg: Angles | None = None,
        elevation_deg: Angles | None = None,
        step_deg: float | None = None,
        as_map: bool = False,
        polarization: str | float | None = None,
        taper: str | None = None,
        sidelobes_db: float | None = None,
        watch: bool = False,
        out: File | None = None,
        plot: File | None = None,
    ) -> dict[str, Any]:
        """Read the level against steering angle. Each axis is one angle, or a span such as (-60, 60).

        `watch` repeats it until interrupted, and returns the last whole pass.
        """
        extent, shape = Extent(azimuth_deg, elevation_deg, step_deg, as_map), Shape(taper, sidelobes_db)
        return scanning.scan(self._context, extent, polarization, shape, watch, out, plot)

    def pattern(
        self,
        *,
        beams: Sequence[Beam] = (),
        ports: bool = False,
        azimuth_deg: Angles | None = None,
        elevation_deg: Angles | None = None,
        step_deg: float | None = None,
        as_map: bool = False,
        polarization: str | float | None = None,
        taper: str | None = None,
        sidelobes_db: float | None = None,
        beamwidth_deg: Angles | None = None,
        slant_deg: float | None = None,
        cross_polar: bool = False,
        readings: int | None = None,
        restart: bool = False,
        trust_position: bool = False,
        out: File | None = None,
        plot: File | None = None,
    ) -> dict[str, Any]:
        """Measure on the turntable: the last good beam, or `beams`, or with `ports` every port.

        A beam is an (azimuth, elevation) to steer to, a codeword's number, or `Words`. With `out`, an
        interrupted run resumes unless `restart` is set. A table that may have lost its zero is moved only
        with `trust_position`.
        """
        _check_arguments(readings, slant=slant_deg)
        subject = Subject(beams, polarization, Shape(taper, sidelobes_db, beamwidth_deg), ports, readings)
        extent, probe = (
            Extent(azimuth_deg, elevation_deg, step_deg, as_map),
            patterns.Probe(slant_deg, cross_polar),
        )
        return patterns.pattern(self._context, subject, extent, probe, restart, trust_position, out, plot)

    def weights(self, words: Words | None = None) -> np.ndarray:
        """What each port radiates for `words` or the last good beam, with calibration; shape (ports,)."""
        return beam.weights(self._context, words)

    def quantize(self, weights: ArrayLike) -> Words:
        """The playable beam nearest to `weights` (ports,), at full drive. It is not put on the air.

        The calibration, `[protect]` and `[limits]` are applied, as they are to every other beam.
        """
        return parts.quantize(phased_array_of(self._rig.device), weights)

    def response(
        self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0, polarization: str | float | None = None
    ) -> np.ndarray:
        """Each port's far field toward a direction, shape (..., ports). The angles broadcast.

        The field sent is `response @ weights`, so `quantize(response.conj())` points there.
        `polarization` is as for `steer`.
        """
        return parts.response(phased_array_of(self._rig.device), azimuth_deg, elevation_deg, polarization)

    def predict(
        self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0, *, words: Words | None = None
    ) -> np.ndarray:
        """That beam's gain in dB over one port, V and H added. The angles broadcast against each other."""
        return beam.predict(self._context, words, azimuth_deg, elevation_deg)

    def plot(self, result: Mapping[str, Any] | None = None) -> "Figure":
        """A figure of what `scan` or `pattern` returned, even after closing; or of the last good beam."""
        return beam.figure(self._context) if result is None else scanning.figure(result)

    def apply(self, words: Words) -> None:
        """Put a beam of your own on the air, if the array can play it within its power limit."""
        self._rig.keep(beam.playable(self._context, words))

    def read_dbm(self) -> float | None:
        """One reading of the last good beam, or None if the peer detected nothing."""
        beam.on_air(self._context)
        self._rig.restore()
        return self._rig.read().level_dbm

    def read_iq(self) -> complex | None:
        """As `read_dbm`, on a meter that keeps phase: the complex amplitude in √mW."""
        return beam.read_iq(self._context)

    @property
    def _rig(self) -> Rig:
        return self._context.rig


@contextmanager
def open_configured(
    config: Config,
    calibration: Path | None = None,
    progress: Progress = no_progress,
    metered: bool = True,
    view: View = no_view,
) -> Iterator[Bench]:
    with open_rig(config, calibration, metered) as rig:
        context = Context(rig, config, calibration, progress, view)
        try:
            yield Bench(context)
        finally:
            context.close()


def config_of(config: File | Mapping[str, Any] | None) -> Config:
    """A TOML file, its tables as a mapping, or None for the simulator."""
    if isinstance(config, Mapping):
        return validate(Config, config, None)
    return load_config(None if config is None else Path(config))


@contextmanager
def open_bench(
    config: File | Mapping[str, Any] | None = None, *, calibration: File | None = None
) -> Iterator[Bench]:
    """Open the drivers of a configuration: a TOML file, its tables as a mapping, or None for the simulator.

    `calibration` replaces the configured one. Leaving the block closes the drivers, with the beam on the air.
    """
    with open_configured(config_of(config), None if calibration is None else Path(calibration)) as bench:
        yield bench
