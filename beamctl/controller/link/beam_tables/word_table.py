"""A table of words as one array plays them at one operating point."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.calibration.operating.point import MODE_NAMES
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_tables.listing import ARRAY_KEYS, listed_beams, rows_of
from beamctl.core.errors import InputError
from beamctl.core.spreadsheet import name_in
from beamctl.core.tables import Table, listed, remark
from beamctl.drivers.antennas.numbering import from_zero
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import PortMap
from beamctl.drivers.contract.words import Words, check_words, drive, fixed_digital, nominal_weights

# Frequencies that differ by less than this share are one. A spreadsheet may have rounded them.
_SAME_FREQUENCY = 1e-4
# An angle or a loss further than this many steps from a code was not made for this array.
_OFF_THE_STEPS = 0.25
# So many settings would reach the upper half of the phase codes, if they were made for as many bits.
_ENOUGH_TO_FILL_A_TURN = 32
# A spreadsheet may have rounded a digital weight by this share, which is 0.09 dB.
_ROUNDED_DIGITAL = 0.01


@dataclass(frozen=True)
class Conditions:
    """What picks a table's rows, where it has several operating points. None is not known."""

    frequency_hz: float
    temperature_c: float | None = None
    mode: str | None = None


@dataclass(frozen=True, eq=False)
class WordTable:
    """`words` are in the order of `beams`, in port order and with beamctl's phase sign."""

    beams: BeamSet
    words: list[Words]
    unit: str | None = None
    calibration: str | None = None
    says_its_origin: bool = False

    def place(self, number: int) -> int:
        if number not in (numbers := self.beams.indices.tolist()):
            raise InputError(f"There is no beam {number}. The table has {listed(list(map(str, numbers)))}.")
        return numbers.index(number)

    def played_by(self, device: Device) -> Self:
        """With the words that would be on the air. A board with a fixed drive ignores digital weights."""
        if not device.fixed_drive:
            return self
        digital = fixed_digital(device.array)
        for number, words in zip(self.beams.indices.tolist(), self.words, strict=True):
            first = words.digital[0]
            if not (first and np.allclose(words.digital, first, rtol=_ROUNDED_DIGITAL, atol=0)):
                raise InputError(
                    f"Beam {number} of the table needs digital weights, which this board cannot set. Export "
                    "the table again with this board's --config. A serial board needs fixed_drive = true."
                )
        return replace(self, words=[replace(words, digital=digital) for words in self.words])

    def require_allowed(self, device: Device) -> None:
        """A table stays as it is, so one with a beam that breaks `[protect]` or `[limits]` is refused."""
        for number, words in zip(self.beams.indices.tolist(), self.words, strict=True):
            if objection := device.objection(words):
                raise InputError(f"Beam {number} of the table may not be played: {objection}")

    def aim_deg(self, place: int) -> tuple[float, float] | None:
        azimuth_deg, elevation_deg = self.beams.aims_deg[place].tolist()
        return (azimuth_deg, elevation_deg) if place in self.beams.aimed else None


def word_table(listing: Table, array: ArraySpec, port_map: PortMap, conditions: Conditions) -> WordTable:
    table = _rows_for(listing, conditions)
    for key in ARRAY_KEYS:
        if key in table and (table[key] != getattr(array, key)).any():
            raise InputError(
                f"{table.path} was made for {key} = {table[key][0]:g}, and this array has "
                f"{getattr(array, key):g}. Use the configuration that it was made with."
            )
    beams, in_board_order = listed_beams(table), _is_in_board_order(table, port_map)
    for number in np.setdiff1d(listing.integers("beam"), beams.indices).tolist():
        raise InputError(f"{table.path} lacks beam {number} at this operating point. Export the table again.")
    wired = port_map.wired if in_board_order else array.wired
    where = _places(table, beams, array, wired)
    phase, attenuation, enabled = np.zeros((3, len(beams), *wired.shape), int)
    phase[where], attenuation[where] = _phase_codes(table, array), _attenuator_codes(table, array)
    enabled[where] = table.integers("enabled") if "enabled" in table else 1
    digital = np.tile(fixed_digital(array), (len(beams), 1))
    if "digital_re" in table:
        digital[where[:2]] = table["digital_re"] + 1j * table.columns.get("digital_im", 0)
    beam_words = []
    for number, *parts in zip(beams.indices, phase, attenuation, enabled != 0, digital, strict=True):
        words = port_map.from_board(Words(*parts)) if in_board_order else Words(*parts)
        if 1 + 1e-9 < (level := drive(array, nominal_weights(array, words))) <= 1 + _ROUNDED_DIGITAL:
            words = replace(words, digital=words.digital / level)
        try:
            check_words(array, words)
        except ValueError as error:
            raise InputError(
                f"{table.path}: this array cannot play beam {number}: {error}. Check [array]."
            ) from None
        beam_words.append(words)
    return WordTable(beams, beam_words, *origin_of(table), "calibration" in table.texts)


def points_of(listing: Table) -> list[tuple[float | None, float | None, str | None]]:
    """Each frequency, temperature and mode that the table has, in its own order. None is not stated."""
    absent = np.full(len(listing.lines), np.nan)
    numbers = (listing.columns.get(name, absent).tolist() for name in ("frequency_hz", "temperature_c"))
    stated = ([None if math.isnan(value) else value for value in values] for values in numbers)
    modes = [mode or None for mode in _modes(listing)] or [None] * len(absent)
    return list(dict.fromkeys(zip(next(stated), next(stated), modes, strict=True)))


def stated_order(listing: Table) -> Literal["port", "board"]:
    """An export says which it is, or predates the choice. Anyone else's table is in the board's own terms."""
    if orders := {text.lower() for text in listing.texts.get("order", ())}:
        if orders not in ({"port"}, {"board"}):
            raise InputError(f"{listing.path}: the column order must say port, or board, in every row.")
        return "board" if "board" in orders else "port"
    return "port" if "digital_re" in listing else "board"


def origin_of(listing: Table) -> tuple[str | None, str | None]:
    """The unit and the calibration that a table names."""
    unit, calibration = (name_in(listing.texts.get(key, [""])[0]) or None for key in ("unit", "calibration"))
    return unit, calibration


def _modes(table: Table) -> list[str]:
    short = {name: mode for mode, name in MODE_NAMES.items()}
    return [short.get(text.lower(), text.lower()) for text in table.texts.get("mode", ())]


def _rows_for(table: Table, conditions: Conditions) -> Table:
    if "frequency_hz" in table:
        fits = np.abs(table["frequency_hz"] / conditions.frequency_hz - 1) < _SAME_FREQUENCY
        if not fits.any():
            held = listed([f"{hertz / 1e9:g}" for hertz in np.unique(table["frequency_hz"])])
            raise InputError(
                f"{table.path} has beams for {held} GHz, and the array works at "
                f"{conditions.frequency_hz / 1e9:g} GHz. Set operating.frequency, or export the table again."
            )
        table = rows_of(table, np.flatnonzero(fits))
    if modes := sorted(set(of_rows := _modes(table)) - {""}):
        if conditions.mode not in modes and (conditions.mode or len(modes) > 1):
            raise InputError(
                f"{table.path} has beams for {' and '.join(modes)}. Set operating.mode to match."
            )
        table = rows_of(table, np.flatnonzero(np.array(of_rows) == (conditions.mode or modes[0])))
    if "temperature_c" in table and len(held_c := np.unique(table["temperature_c"])) > 1:
        if conditions.temperature_c is None:
            raise InputError(
                f"{table.path} has beams for {listed([f'{each:g}' for each in held_c])} °C. Set "
                "operating.temperature_c, and the nearest is used."
            )
        nearest_c = held_c[np.nanargmin(np.abs(held_c - conditions.temperature_c))]
        table = rows_of(table, np.flatnonzero(table["temperature_c"] == nearest_c))
    return table


def _is_in_board_order(table: Table, port_map: PortMap) -> bool:
    if "order" not in table.texts and "digital_re" not in table and not port_map.is_plain:
        remark(
            table.path,
            "Its channels and codes were taken as the board's, so port_map and phase_sign were undone. If "
            "they are in beamctl's order, add a column named order that says port.",
            warn=True,
        )
    return stated_order(table) == "board"


def _places(table: Table, beams: BeamSet, array: ArraySpec, wired: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's beam, chain and port. Every phase shifter must be listed once for each beam."""
    beam, port = np.searchsorted(beams.indices, table.integers("beam")), from_zero(table, "port", array.ports)
    if port.max() >= array.ports:
        raise InputError(
            f"{table.path} has {port.max() + 1} ports, and [array] has {array.ports}. Check --config."
        )
    chain = from_zero(table, "chain", array.rf_chains) if "chain" in table else wired.argmax(axis=0)[port]
    for row in np.flatnonzero(chain >= array.rf_chains).tolist():
        raise table.refuse(row, f"the array has {array.rf_chains} RF chains. Check array.rf_chains.")
    counts = np.zeros((len(beams), *wired.shape), int)
    np.add.at(counts, (beam, chain, port), 1)
    for place, on_chain, at_port in np.argwhere((counts > 1) | (wired & (counts == 0)))[:1].tolist():
        times = "more than once" if counts[place, on_chain, at_port] else "nowhere"
        raise InputError(
            f"{table.path}: in beam {beams.indices[place]}, port {at_port} of chain {on_chain} (both counted "
            f"from 0) is listed {times}. Give one row for each phase shifter of each beam."
        )
    return beam, chain, port


def _phase_codes(table: Table, array: ArraySpec) -> np.ndarray:
    count = 2**array.phase_bits
    name = "code" if "code" in table else "phase_deg"
    if name == "phase_deg" and name not in table.unitless:
        return _nearest_codes(table, table[name] * count / 360, "phases") % count
    codes = _codes(table, name, count, "deg")
    if (
        codes.max() < count / 2
        and np.count_nonzero(codes) >= _ENOUGH_TO_FILL_A_TURN
        and "phase_bits" not in table
    ):
        doubt = f"No phase code is above {codes.max()}, and this array's go to {count - 1}."
        remark(
            table.path,
            f"{doubt} Check that the table is for array.phase_bits = {array.phase_bits}.",
            warn=True,
        )
    return codes


def _attenuator_codes(table: Table, array: ArraySpec) -> np.ndarray | int:
    count = 2**array.attenuator_bits
    if "attenuation_code" in table:
        return _codes(table, "attenuation_code", count, "dB")
    if "loss_db" in table.unitless:
        if "digital_re" not in table and table["loss_db"].any():
            remark(
                table.path,
                "The attenuations have no unit, and were read as codes. Add (dB) if not.",
                warn=True,
            )
        return _codes(table, "loss_db", count, "dB")
    if "loss_db" in table:
        losses_db = table["loss_db"]
    elif "gain_db" in table.unitless:
        raise InputError(
            f"{table.path}: {table.unitless['gain_db']} could be a code, a ratio or dB. Give gains in "
            "(dB), or attenuations."
        )
    elif "gain_db" in table:
        losses_db = table["gain_db"].max() - table["gain_db"]
    else:
        return 0
    codes = _nearest_codes(table, losses_db / array.attenuator_step_db, "losses")
    for row in np.flatnonzero((codes < 0) | (codes >= count)).tolist():
        reach_db = (count - 1) * array.attenuator_step_db
        raise table.refuse(
            row, f"a loss of {losses_db[row]:g} dB is beyond the attenuators' 0 to {reach_db:g} dB."
        )
    return codes


def _codes(table: Table, name: str, count: int, unit: str) -> np.ndarray:
    values = table[name]
    for row in np.flatnonzero(~np.isin(values, np.arange(count))).tolist():
        raise table.refuse(
            row,
            f"{values[row]:g} is not a code from 0 to {count - 1}. For {unit}, add ({unit}) to its heading.",
        )
    return values.astype(int)


def _nearest_codes(table: Table, steps: np.ndarray, what: str) -> np.ndarray:
    codes = np.rint(steps)
    if np.abs(steps - codes).max() > _OFF_THE_STEPS:
        remark(
            table.path, f"Its {what} fall between this array's steps, and were rounded to them.", warn=True
        )
    return codes.astype(int)
