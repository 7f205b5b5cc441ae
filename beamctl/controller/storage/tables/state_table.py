"""A phase shifter's measured states, from a table or from a folder of Touchstone files."""

import io
import re
from pathlib import Path

import numpy as np

from beamctl.controller.storage.tables.state_files import SUFFIXES, files_by_code
from beamctl.core.errors import InputError
from beamctl.core.extras import require
from beamctl.core.limits import MAX_TABLE_BYTES
from beamctl.core.tables import Table, read_table, remark
from beamctl.core.textfiles import read_text
from beamctl.drivers.contract.array import ArraySpec

_COLUMNS = ("code", "control_v", "freq_hz", "s21_re", "s21_im", "phase_deg", "gain_db", "loss_db")
_ALIASES = {
    "code": ("state", "phase_code", "phase_state", "setting", "word", "step"),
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
    "loss_db": ("insertion_loss", "il", "attenuation"),
}
_LARGEST_RATIO = 1.5
_MOST_TOUCHSTONE_PORTS = 256
_FREQUENCY_TOLERANCE = 0.002


def read_states(path: Path, array: ArraySpec) -> np.ndarray:
    """Each code's complex gain at the array's frequency, shape (2**phase_bits,). The largest has size 1.

    A code that was not measured has a gain of 0, and is never played. States that are named by a control
    voltage take the codes from 0 up, in rising order.
    """
    if path.suffix.lower() in SUFFIXES and not path.is_dir():
        raise InputError(f"{path} holds one state. Set calibration.states to the folder that has them all.")
    count = 2**array.phase_bits
    if path.is_dir():
        gains = {code: _read_touchstone(file, array) for code, file in files_by_code(path, count).items()}
    else:
        gains = _read_rows(path, array)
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


def _read_rows(path: Path, array: ArraySpec) -> dict[int, complex]:
    table = read_table(path, [], _COLUMNS, _ALIASES, inferred=("_db", "_hz"))
    if "code" in table:
        codes = table.integers("code")
        for row in np.flatnonzero((codes < 0) | (codes >= 2**array.phase_bits)).tolist():
            raise table.refuse(
                row,
                f"code {codes[row]}: {array.phase_bits} phase bits have codes 0 to {2**array.phase_bits - 1}",
            )
    elif "control_v" in table:
        codes = np.unique(table["control_v"], return_inverse=True)[1]
    else:
        raise InputError(f"{path} needs a column named code or control_v, to say which state each row is.")
    gains = _complex_gains(table)
    frequencies = _frequencies_hz(table, array)
    states = {}
    for code in np.unique(codes).tolist():
        rows = np.flatnonzero(codes == code)
        rows = rows[np.argsort(frequencies[rows], kind="stable")]
        for repeat in rows[1:][np.diff(frequencies[rows]) == 0].tolist():
            raise table.refuse(repeat, "this state is listed twice; give one row for each state and freq_hz")
        states[code] = _at_carrier(
            f"{path}, line {table.lines[rows[0]]}", array, frequencies[rows], gains[rows]
        )
    return states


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
            f"array.frequency is {carrier / 1e9:g} GHz. Set the frequency, or measure there."
        )
    size, phase = (
        np.interp(carrier, frequencies, part) for part in (np.abs(gains), np.unwrap(np.angle(gains)))
    )
    return complex(size * np.exp(1j * phase))
