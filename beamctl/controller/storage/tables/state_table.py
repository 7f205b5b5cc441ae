"""Measured phase and attenuator states, from a table or from a folder of Touchstone files."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamctl.controller.storage.tables.state_files import SUFFIXES, files_by_codes
from beamctl.controller.storage.tables.state_pairs import separated
from beamctl.core.errors import InputError
from beamctl.core.extras import require
from beamctl.core.limits import MAX_TABLE_BYTES
from beamctl.core.tables import Table, read_table, remark
from beamctl.core.textfiles import read_text
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import ideal_states

_COLUMNS = (
    "code",
    "attenuator_code",
    "attenuation_db",
    "control_v",
    "freq_hz",
    "s21_re",
    "s21_im",
    "phase_deg",
    "gain_db",
    "loss_db",
)
_ALIASES = {
    "code": ("state", "phase_code", "phase_state", "setting", "word", "step"),
    "attenuator_code": tuple(
        f"{part}_{kind}"
        for part in ("attenuator", "attenuation", "atten", "attn", "att", "dsa")
        for kind in ("code", "state", "setting", "word", "step", "index")
    ),
    "attenuation_db": ("attenuator", "atten", "attn", "att", "dsa"),
    "control_v": ("voltage", "voltage_v", "control_voltage", "vctrl", "vtune", "bias"),
    "s21_re": ("re_s21", "re"),
    "s21_im": ("im_s21", "im"),
    "phase_deg": (
        "phase",
        "s21_deg",
        "s21_phase",
        "phase_s21",
        "s21_angle",
        "ang_s21",
        "angle",
        "phase_shift",
        "measured_phase",
        "insertion_phase",
    ),
    "gain_db": (
        "s21_db",
        "magnitude_db",
        "db_s21",
        "mag",
        "s21_mag",
        "mag_s21",
        "s21_magnitude",
        "s21_gain",
        "amplitude",
        "amp",
        "log_mag",
        "s21_log_mag",
        "insertion_gain",
    ),
    "loss_db": ("insertion_loss", "il"),
}
_LARGEST_RATIO = 1.5
# Two measurements of one state agree within this share, and an attenuation is within this of a whole step.
_REPEATABLE, _OFF_STEP = 0.05, 0.1
_MOST_TOUCHSTONE_PORTS = 256
_FREQUENCY_TOLERANCE = 0.002


def read_tables(path: Path, array: ArraySpec) -> tuple[np.ndarray | None, np.ndarray | None]:
    """`ArrayResponse.states` and `.attenuators` at the array's frequency; None for one that is not listed.

    A phase code that was not measured has a gain of 0, and is never played. States that are named by a
    control voltage take the codes from 0 up, in rising order.
    """
    if path.suffix.lower() in SUFFIXES and not path.is_dir():
        raise InputError(f"{path} holds one state. Set calibration.states to the folder that has them all.")
    if path.is_dir():
        pairs = {codes: _read_touchstone(file, array) for codes, file in files_by_codes(path, array).items()}
    else:
        pairs = _read_rows(path, array)
    gains, attenuators = separated(path, pairs, array)
    return None if attenuators is not None and len(gains) == 1 else _states(path, gains, array), attenuators


def read_states(path: Path, array: ArraySpec) -> np.ndarray:
    """The phase states alone, which are ideal if the file lists none."""
    states, _ = read_tables(path, array)
    return ideal_states(array) if states is None else states


def _states(path: Path, gains: dict[int, complex], array: ArraySpec) -> np.ndarray:
    count = 2**array.phase_bits
    if len(gains) > count:
        raise InputError(
            f"{path} has {len(gains)} states, and {array.phase_bits} phase bits have only {count} codes. "
            f"Set array.phase_bits to {(len(gains) - 1).bit_length()} or remove states."
        )
    states = np.zeros(count, complex)
    states[list(gains)] = list(gains.values())
    phases = np.sort(np.angle(states[states != 0]))
    if len(phases) < 2 or (
        len(phases) < count and np.diff(phases, append=phases[0] + 2 * np.pi).max() >= np.pi
    ):
        raise InputError(
            f"{path}: the states span half a turn or less. List more states, or all {count} codes."
        )
    if np.abs(np.sin((phases - phases[0]) / 2)).max() < np.sin(np.radians(10)):
        raise InputError(f"{path}: the states differ by under 20°. Check that phases are in degrees.")
    return states / np.abs(states).max()


def _read_rows(path: Path, array: ArraySpec) -> dict[tuple[int, int], complex]:
    """Each gain by its phase code and attenuator code. Either code may be left empty for 0."""
    either = ("code", "attenuator_code")
    table = read_table(path, [], _COLUMNS, _ALIASES, gaps=either, inferred=("_db", "_hz"))
    table = _with_attenuator_codes(table, array)
    blank = np.isnan([table[name] for name in either if name in table])
    for row in np.flatnonzero(blank.all(axis=0) & bool(len(blank))).tolist():
        raise table.refuse(row, "code: the value is missing. Fill it in, or remove the row")
    filled = {name: np.nan_to_num(table[name]) for name in either if name in table}
    table = replace(table, columns=table.columns | filled)
    losses = table.integers("attenuator_code") if "attenuator_code" in table else 0 * table.lines
    if "code" in table:
        codes = table.integers("code")
        for row in np.flatnonzero((codes < 0) | (codes >= 2**array.phase_bits)).tolist():
            raise table.refuse(
                row,
                f"code {codes[row]}: {array.phase_bits} phase bits have codes 0 to {2**array.phase_bits - 1}",
            )
    elif "control_v" in table:
        codes = np.unique(table["control_v"], return_inverse=True)[1]
    elif "attenuator_code" in table:
        codes = 0 * losses
    else:
        raise InputError(f"{path} needs a column named code or control_v, to say which state each row is.")
    gains = _complex_gains(table)
    frequencies = _frequencies_hz(table, array)
    states = {}
    order = np.lexsort((frequencies, losses, codes))
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order]) | np.diff(losses[order])) + 1):
        again = np.diff(frequencies[rows], prepend=np.nan) == 0
        # A sweep of each kind of code meets the other in one state, which both may list.
        crossing = min(np.sum(codes == codes[rows[0]]), np.sum(losses == losses[rows[0]])) > len(rows)
        for repeat in rows[again & (not crossing)].tolist():
            raise table.refuse(repeat, "this state is listed twice; give one row for each state and freq_hz")
        if not np.allclose(gains[rows[again]], gains[rows[np.roll(again, -1)]], rtol=_REPEATABLE, atol=0):
            raise table.refuse(
                rows[again][0], "this state is listed twice, with different gains; keep one row"
            )
        rows = rows[~again]
        states[int(codes[rows[0]]), int(losses[rows[0]])] = _at_carrier(
            f"{path}, line {table.lines[rows[0]]}", array, frequencies[rows], gains[rows]
        )
    return states


def _with_attenuator_codes(table: Table, array: ArraySpec) -> Table:
    """A column of attenuation is what was set if states repeat beside a measured gain, and else the loss."""
    if "attenuation_db" not in table:
        return table
    values, heading = table["attenuation_db"], table.unitless.get("attenuation_db")
    keys = [table[name] for name in ("code", "control_v", "freq_hz") if name in table]
    repeats = not keys or len(np.unique(np.nan_to_num(keys), axis=1).T) < len(values)
    measured = any(name in table for name in ("gain_db", "loss_db", "s21_re"))
    if "attenuator_code" in table or not (repeats and measured):
        unitless = table.unitless | ({"loss_db": heading} if heading else {})
        return (
            table
            if measured
            else replace(table, columns=table.columns | {"loss_db": values}, unitless=unitless)
        )
    if heading and (values % 1 == 0).all():
        doubt = array.attenuator_step_db != 1
        remark(
            table.path,
            f"'{heading}' has no unit, and was read as codes.{' Add (dB) if not.' * doubt}",
            warn=doubt,
        )
        return replace(table, columns=table.columns | {"attenuator_code": values})
    steps = values / array.attenuator_step_db
    for row in np.flatnonzero(np.abs(steps - np.rint(steps)) > _OFF_STEP).tolist():
        raise table.refuse(
            row,
            f"{values[row]:g} dB is no multiple of array.attenuator_step_db. Give attenuator_code instead",
        )
    return replace(table, columns=table.columns | {"attenuator_code": np.rint(steps)})


def _complex_gains(table: Table) -> np.ndarray:
    if "s21_re" in table and "s21_im" in table:
        return table["s21_re"] + 1j * table["s21_im"]
    if "phase_deg" not in table:
        raise InputError(
            f"{table.path} needs the columns s21_re and s21_im, or phase_deg and perhaps gain_db."
        )
    gain_db = _gains_db(table)
    return 10 ** ((gain_db - gain_db.max()) / 20) * np.exp(1j * np.radians(table["phase_deg"]))


def _gains_db(table: Table) -> np.ndarray:
    if "gain_db" in table:
        gains, heading = table["gain_db"], table.unitless.get("gain_db")
        if heading is None or gains.min() <= 0:
            return gains
        ratios = gains.max() <= _LARGEST_RATIO
        taken, other = ("amplitude ratios", "Add (dB)") if ratios else ("dB", "Convert them")
        remark(table.path, f"'{heading}' has no unit, and was read as {taken}. {other} if not.", warn=True)
        return 20 * np.log10(gains) if ratios else gains
    if "loss_db" not in table:
        return np.zeros(len(table.lines))
    # A loss is often copied from S21, with its minus sign.
    if table["loss_db"].max() < 0:
        remark(table.path, "The losses are all negative, so they were read as S21.")
        return table["loss_db"]
    return -table["loss_db"]


def _frequencies_hz(table: Table, array: ArraySpec) -> np.ndarray:
    if "freq_hz" not in table:
        return np.full(len(table.lines), array.frequency)
    values = table["freq_hz"]
    if "freq_hz" not in table.unitless or values.min() <= 0:
        return values
    # Units lie a thousand apart, so only one can bring these near the carrier.
    thousands = int(np.clip(np.rint(np.log10(array.frequency / np.median(values)) / 3), 0, 3))
    remark(
        table.path,
        f"The frequencies have no unit, and were read as {('Hz', 'kHz', 'MHz', 'GHz')[thousands]}.",
    )
    return values * 1000**thousands


def _read_touchstone(path: Path, array: ArraySpec) -> complex:
    # skrf.Network would first try to unpickle the file; its Touchstone parser only reads text.
    parser = require("skrf.io.touchstone", "touchstone").Touchstone
    text = io.StringIO(read_text(path, MAX_TABLE_BYTES))
    text.name = path.name
    try:
        # The parser sets aside memory for the square of whatever count the file claims.
        claimed = re.search(r"(?im)^\s*\[number of ports\]\s*(\d+)", text.getvalue())
        if claimed and int(claimed[1]) > _MOST_TOUCHSTONE_PORTS:
            raise ValueError(f"it claims {claimed[1]} ports")
        frequencies, parameters = parser(text).get_sparameter_arrays()
        gains = parameters[:, 1, 0]
        if not (len(gains) and np.isfinite(gains).all() and np.isfinite(frequencies).all()):
            raise ValueError("it has no data, or some that is not a number")
    except Exception as error:
        raise InputError(f"{path} is not a two-port Touchstone file ({error}). Export it again.") from None
    order = np.argsort(frequencies)
    return _at_carrier(str(path), array, frequencies[order], gains[order])


def _at_carrier(place: str, array: ArraySpec, frequencies: np.ndarray, gains: np.ndarray) -> complex:
    """Size and phase are interpolated apart, as a long line turns the phase far between points."""
    carrier, low, high = array.frequency, frequencies[0], frequencies[-1]
    if not low * (1 - _FREQUENCY_TOLERANCE) <= carrier <= high * (1 + _FREQUENCY_TOLERANCE):
        raise InputError(
            f"{place}: this state was measured from {low / 1e9:g} to {high / 1e9:g} GHz, and "
            f"the array is to work at {carrier / 1e9:g} GHz. Set the frequency, or measure there."
        )
    size, phase = (
        np.interp(carrier, frequencies, part) for part in (np.abs(gains), np.unwrap(np.angle(gains)))
    )
    return complex(size * np.exp(1j * phase))
