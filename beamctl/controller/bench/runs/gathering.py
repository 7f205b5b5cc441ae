"""`calibrate --add`: which measurements may join a saved calibration, and the result of a run that did."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamctl.calibration.operating.point import MODE_NAMES, OperatingPoint, gigahertz, temperature_text
from beamctl.calibration.ports.views import View
from beamctl.controller.config.file import Config
from beamctl.controller.storage.calibration_file import (
    Entry,
    StoredCalibration,
    load_calibration,
    stands_for_mode,
)
from beamctl.core.errors import InputError


def to_add_to(path: Path | None, config: Config) -> StoredCalibration:
    """The saved calibration, as one of the configured array and board."""
    if path is None:
        raise InputError("`add` combines this calibration with a saved one. Name that as `out`.")
    if not path.exists():
        raise InputError(
            "There is no calibration to add to. Name an earlier one with --out, or leave out --add."
        )
    stored = load_calibration(path, config)
    if differences := stored.board_differences(config):
        raise InputError(f"{path} was made {differences}, so nothing can be added to it. Leave out --add.")
    if other := config.calibration.other_unit_note(str(path), stored.unit):
        raise InputError(f"{other} Leave out --add, and name another file.")
    stored = replace(stored, unit=stored.unit or config.calibration.unit)
    model = stored.model(config.array)
    if config.mode is None and None not in model.modes:
        held = " and ".join(MODE_NAMES[mode] for mode in model.modes if mode)
        raise InputError(
            f"{path} was measured in {held}. Say which this measurement is, with --mode tx or rx."
        )
    unknown_is = config.mode if stands_for_mode(config) and config.mode not in model.modes else None
    entries = (
        replace(
            entry, response=each.response, point=replace(entry.point, mode=entry.point.mode or unknown_is)
        )
        for entry, each in zip(stored.entries, model.measurements, strict=True)
    )
    return replace(StoredCalibration.begun(config), entries=tuple(entries), unit=stored.unit)


def earlier_views(stored: StoredCalibration, config: Config, point: OperatingPoint) -> tuple[View, ...]:
    """What a measurement at this point is combined with. Refuses one that would lose a temperature."""
    model = stored.model().in_mode(point.mode)
    if (
        model.measurements
        and model.scales
        and all(point.temperature.on(each) is None for each in model.scales)
    ):
        scale = model.scales[0]
        known = temperature_text(
            scale, *(each.point.temperature.on(scale) or 0.0 for each in model.measurements)
        )
        remedy = "Give it with --temperature" if scale == "celsius" else "Use the board's sensor again"
        raise InputError(
            f"The saved calibration was measured at {known}, and this measurement's temperature is not known "
            f"on that scale. {remedy}, or leave out --add."
        )
    direction_deg = (config.calibration.azimuth_deg, config.calibration.elevation_deg)
    if (entry := stored.entry_at(point, direction_deg)) is None:
        return ()
    if (
        config.operating.temperature_c is not None
        and not entry.point.temperature
        and entry.has(direction_deg)
    ):
        raise InputError(
            "The saved calibration does not know its own temperature, so no other can be added to it. Start "
            "again with --temperature and without --add."
        )
    return entry.views


def gathered(
    stored: StoredCalibration, entries: Sequence[Entry], config: Config
) -> tuple[StoredCalibration, dict[str, Any]]:
    """With this run's `entries`, and its JSON object: that of the one nearest the operating frequency."""
    notes = [
        *_merged_notes(entries),
        *dict.fromkeys(note for new in entries for note in _unlike(stored, new)),
    ]
    shown = min(entries, key=lambda entry: abs(entry.point.frequency_hz - config.array.frequency))
    for entry in sorted(entries, key=lambda entry: entry is shown):
        stored = stored.with_entry(_with_saved_table(stored, entry))
    notes += stored.model().in_mode(shown.point.mode).doubts()
    totals = {key: sum(entry.summary[key] for entry in entries) for key in ("readings", "resumed")}
    return stored, shown.summary | totals | {"points": stored.points_json(), "notes": notes}


def _with_saved_table(stored: StoredCalibration, new: Entry) -> Entry:
    """A run that had no readings to spare for the attenuators keeps the table of the one that it replaces."""
    old, effects = stored.entry_at(new.point, new.views[-1].direction_deg), new.summary.get("effects", {})
    tested = effects.get("attenuator_table", {}).get("status") in ("learned", "dropped")
    if old is None or old.response.attenuators is None or tested:
        return new
    kept = {
        name: found for name, found in old.summary.get("effects", {}).items() if name == "attenuator_table"
    }
    response = replace(new.response, attenuators=old.response.attenuators)
    return replace(new, response=response, summary=new.summary | {"effects": effects | kept})


def _merged_notes(entries: Sequence[Entry]) -> Iterator[str]:
    """One that is not true of every frequency names those that it is true of."""
    for note in dict.fromkeys(note for entry in entries for note in entry.summary["notes"]):
        where = [gigahertz(entry.point.frequency_hz) for entry in entries if note in entry.summary["notes"]]
        yield note if len(where) == len(entries) else f"At {', '.join(where)}: {note}"


def _unlike(stored: StoredCalibration, new: Entry) -> Iterator[str]:
    """Ways in which the saved measurements differ from the new one, besides their operating points."""
    saved = [entry for entry in stored.entries if entry.point.mode == new.point.mode]
    direction_deg = new.views[-1].direction_deg
    replaced = stored.entry_at(new.point, direction_deg)
    if replaced and replaced.has(direction_deg):
        lost = new.point.temperature and not replaced.point.temperature
        yield "This replaces the saved measurement at the same operating point and direction." + (
            " That one did not know its temperature, so it could not be kept as another." * bool(lost)
        )
    if saved and not replaced and not any(entry.has(direction_deg) for entry in saved):
        yield (
            "The probe's direction is new as well as the operating point, so what differs between the two "
            "directions will pass for the band or the temperature. Measure every point from the same ones."
        )
    if new.summary.get("distance_m") is None and any(entry.summary.get("distance_m") for entry in saved):
        yield (
            "The saved measurements were given the probe's distance, and this one was not. If the probe is "
            "near, repeat this with --distance."
        )
    elif new.response.level is None and any(entry.response.level for entry in saved):
        yield (
            "The saved measurements have an absolute level and this one has none, so there is no EIRP near "
            "it. Repeat it with --probe-gain."
        )
