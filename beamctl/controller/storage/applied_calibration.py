"""A configuration's calibration: the one place where a file, a frequency and a mode become a response."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from beamctl.calibration.operating.blend import drifted
from beamctl.calibration.operating.model import CalibrationModel, Estimate, Measurement
from beamctl.calibration.operating.point import MODE_NAMES, UNKNOWN, OperatingPoint, Temperature
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.config.file import Config
from beamctl.controller.storage.calibration_file import StoredCalibration, load_calibration, stands_for_mode
from beamctl.controller.storage.tables.state_table import read_tables
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class AppliedCalibration:
    """A model of one mode, whose band holds `frequency_hz`. Only the temperature is still open.

    `states` and `attenuators` are configured tables, which replace the model's. `drift_of` lends its change
    with temperature to a model of one measurement.
    """

    model: CalibrationModel
    frequency_hz: float
    states: np.ndarray | None = None
    receives: bool = False
    attenuators: np.ndarray | None = None
    drift_of: "AppliedCalibration | None" = None

    @classmethod
    def fixed(cls, array: ArraySpec, response: ArrayResponse) -> Self:
        """One response, whatever the temperature."""
        measurement = Measurement(OperatingPoint(array.frequency), response)
        return cls(CalibrationModel(array, [measurement]), array.frequency)

    @property
    def follows_temperature(self) -> bool:
        return self.model.follows_temperature or self.drift_of is not None

    def drifting_as(self, other: "AppliedCalibration | None") -> Self:
        """A lone measurement, which changes with temperature as `other` does, if that is known."""
        own = self.model.measurements[-1].point.temperature
        known = (
            other
            and other.follows_temperature
            and any(own.on(each) is not None for each in other.model.scales)
        )
        return replace(self, drift_of=other) if known else self

    def at(self, temperature: Temperature = UNKNOWN) -> Estimate:
        estimate = self.model.at(self.frequency_hz, temperature)
        if self.drift_of and temperature:
            own = self.model.measurements[-1]
            then, now = (self.drift_of.at(each) for each in (own.point.temperature, temperature))
            estimate = replace(now, response=drifted(own.response, then.response, now.response))
        response = estimate.response.with_tables(self.states, self.attenuators)
        return replace(estimate, response=replace(response, level=None) if self.receives else response)

    def response(self, temperature: Temperature = UNKNOWN) -> ArrayResponse:
        """As `at`, with its cautions logged."""
        estimate = self.at(temperature)
        for caution in estimate.cautions:
            _log.warning("%s", caution)
        return estimate.response


def load_applied(config: Config, calibration: Path | None = None) -> AppliedCalibration | None:
    """From the given file or else the configured one; None if nothing is known of the array's errors.

    Configured tables apply with or without a file, but give way to one that was learned on the array itself.
    """
    if config.steered:
        # The table's words hold their own corrections. Only the check of them needs a calibration.
        if calibration:
            raise InputError("With a table of words as [beams], name the calibration as calibration.file.")
        return None
    path = calibration or config.calibration.file
    stored = None if path is None else load_calibration(path, config)
    if stored is None and config.calibration.states is None:
        return None
    if stored is None:
        applied = AppliedCalibration.fixed(config.array, ArrayResponse.ideal(config.array))
    else:
        applied = applied_to(config, stored, str(path))
    states, attenuators = _configured_tables(config)
    effects = [entry.summary.get("effects", {}) for entry in stored.entries] if stored else []
    learned = {name for each in effects for name, found in each.items() if found["status"] == "learned"}
    usable = any(each.response.attenuators is not None for each in applied.model.measurements)
    return replace(
        applied,
        states=None if "phase_table" in learned else states,
        attenuators=None if "attenuator_table" in learned and usable else attenuators,
    )


def load_response(config: Config, calibration: Path | None = None) -> ArrayResponse | None:
    """The array's errors at the configured operating point, with no sensor to ask."""
    applied = load_applied(config, calibration)
    return applied.response(config.point.temperature) if applied else None


def applied_to(config: Config, stored: StoredCalibration, name: str) -> AppliedCalibration:
    """Refuses a calibration of another mode or band. `name` is what messages call it."""
    if differences := stored.board_differences(config):
        _log.warning("%s was made %s. It may steer this board wrongly: calibrate again.", name, differences)
    config.calibration.warn_of_another_unit(name, stored.unit)
    model = _in_configured_mode(_at_configured_drive(stored, config, name).model(config.array), config, name)
    model.require_band(config.array.frequency, name)
    return AppliedCalibration(model, config.array.frequency, receives="rx" in (config.mode, *model.modes))


def _at_configured_drive(stored: StoredCalibration, config: Config, name: str) -> StoredCalibration:
    """Without any absolute level that was measured at another drive, since amplifiers compress."""
    other = [
        entry
        for entry in stored.entries
        if entry.response.level
        and config.source_dbm is not None
        and entry.source_dbm not in (None, config.source_dbm)
    ]
    if other:
        _log.warning(
            "%s was measured with source.level_dbm = %g, so it gives no EIRP at %g. Calibrate at this level.",
            name,
            other[0].source_dbm,
            config.source_dbm,
        )
    entries = (
        replace(entry, response=replace(entry.response, level=None)) if entry in other else entry
        for entry in stored.entries
    )
    return replace(stored, entries=tuple(entries))


def _in_configured_mode(model: CalibrationModel, config: Config, name: str) -> CalibrationModel:
    mode, modes = config.mode, model.modes
    if mode in modes:
        return model.in_mode(mode)
    if mode and None in modes:
        if not stands_for_mode(config):
            _log.warning(
                "%s does not say whether it was measured in transmit or in receive, and is applied to %s. "
                "Their errors differ: if it was the other, calibrate again.",
                name,
                MODE_NAMES[mode],
            )
        return model.in_mode(None)
    held = [MODE_NAMES[each] for each in modes if each]
    if mode:
        raise InputError(
            f"{name} was measured in {held[0]}, and the array is set to {MODE_NAMES[mode]}, whose errors "
            f"are different. Measure that too: `beamctl calibrate --add --mode {mode}`."
        )
    if len(held) > 1:
        raise InputError(f'{name} holds both transmit and receive. Set operating.mode to "tx" or "rx".')
    _log.warning(
        '%s holds only for %s. If the array is in that mode, say so with operating.mode = "%s".',
        name,
        held[0],
        modes[0],
    )
    return model


def _configured_tables(config: Config) -> tuple[np.ndarray | None, np.ndarray | None]:
    if config.calibration.states is None:
        return None, None
    states, attenuators = read_tables(config.calibration.states, config.array)
    if states is not None and config.board.options.get("phase_sign") == -1:
        # The table is by the board's own codes, and such a board is sent the negative of each code.
        states = states[[-code for code in range(len(states))]]
    return states, attenuators
