"""Which codes each Touchstone file of a folder holds, as far as the files' names say so."""

import re
from collections.abc import Mapping
from pathlib import Path

from beamctl.core.errors import InputError
from beamctl.core.tables import remark
from beamctl.drivers.contract.array import ArraySpec

SUFFIXES = (".s2p", ".ts")

_NUMBER = r"(?:(?<![^_ =])-)?\d+(?:[.,p]\d+)?"
_CODE = re.compile(
    r"(?<![a-z])(?:phase)?(?:code|state|step|setting|word)[-_ =#]*(0x[\da-f]+|\d+)(?![.,]?\d|m?v)"
)
_VOLTS = re.compile(rf"({_NUMBER})[_ ]?(m?)v(?:olts?)?(?![a-z])(\d*)")
_DEGREES = re.compile(rf"({_NUMBER})[_ ]?(?:deg|°)")
_OTHER_QUANTITY = re.compile(rf"{_NUMBER}[_ ]?(?:[kmg]?hz|dbm?)|(?<![a-z\d])s21(?!\d)|\d{{4}}-?\d\d-?\d\d")
_PART = re.compile(
    r"(?<![a-z])(port|p|channel|chan|ch|element|elem|el|antenna|ant|chip|tx|rx|unit|dut|sn)[-_ #]*$"
)
_ATTENUATION = re.compile(
    r"(?<![a-z])(?:att(?:n|en|enuator|enuation)?|dsa)[-_ ]?(?:code|state)?[-_ =#]*"
    r"(\d+(?:[.,p]\d+(?=[_ ]?db))?)([_ ]?db)?"
)
_RENAME = "Name each file after its state, as in state_12.s2p or 2.5V.s2p."


def files_by_codes(folder: Path, array: ArraySpec) -> dict[tuple[int, int], Path]:
    """The file of each pair of phase code and attenuator code. A code that a name does not give is 0."""
    names, count = _names(folder), 2**array.phase_bits
    marks = {path: match for path, name in names.items() if (match := _ATTENUATION.search(name))}
    losses = {p: round(_value(m[1]) / (array.attenuator_step_db if m[2] else 1)) for p, m in marks.items()}
    if len(set(losses.values())) < 2:
        return {(code, 0): path for code, path in files_by_code(folder, count).items()}
    rests = {path: _ATTENUATION.sub("", name).strip("-_ ") for path, name in names.items()}
    # Files of one phase state have the same name but for the attenuation, so one stands for them all.
    firsts = {rest: path for path, rest in reversed(rests.items()) if re.search(r"\d", rest)}
    states = _coded(folder, {path: rest for rest, path in firsts.items()}, count) if len(firsts) > 1 else {}
    phases = {rests[path]: code for code, path in states.items()}
    files: dict[tuple[int, int], Path] = {}
    for path, rest in rests.items():
        if rest in phases or (path in losses and (rest not in firsts or not states)):
            files.setdefault((phases.get(rest, 0), losses.get(path, 0)), path)
    remark(folder, f"{len(losses)} files name an attenuator code.", anew=not states)
    return files


def files_by_code(folder: Path, count: int) -> dict[int, Path]:
    """The file of each phase state that was measured, out of `count`. Those that are left out are named."""
    return _coded(folder, _names(folder), count)


def _names(folder: Path) -> dict[Path, str]:
    names = {
        path: path.stem.lower() for path in sorted(folder.glob("[!.]*")) if path.suffix.lower() in SUFFIXES
    }
    if not names:
        raise InputError(f"{folder} has no .s2p or .ts files. Put one there for each phase state.")
    return names


def _coded(folder: Path, names: Mapping[Path, str], count: int) -> dict[int, Path]:
    for reading in (_by_code, _by_voltage, _by_angle, _by_bare_number):
        codes, how = reading(names, count)
        if len(codes) > 1:
            break
    else:
        raise InputError(f"{folder}: the files' names do not say which state each holds. {_RENAME}")
    files: dict[int, Path] = {}
    for path, code in codes.items():
        if files.setdefault(code, path) != path:
            raise InputError(f"{files[code]} and {path.name} are the same state. Keep one file for each.")
    beyond = [code for code in files if code >= count]
    if len(beyond) > 1 or (beyond and reading is _by_voltage):
        raise InputError(
            f"{folder} has states up to {max(beyond)}, and the array has only {count} codes. "
            f"Set array.phase_bits to {max(beyond).bit_length()} or remove states."
        )
    files = {code: path for code, path in files.items() if code < count}
    remark(folder, f"{len(files)} files, {how}.", anew=True)
    if strays := [path.name for path in names if path not in files.values()]:
        remark(folder, f"Left out {', '.join(strays)}, as no state from 0 to {count - 1}.", warn=True)
    return files


def _value(text: str) -> float:
    return float(re.sub("[,p]", ".", text))


def _ranks(values: Mapping[Path, float]) -> dict[Path, int]:
    order = sorted(set(values.values()))
    return {path: order.index(value) for path, value in values.items()}


def _by_code(names: Mapping[Path, str], _count: int) -> tuple[dict[Path, int], str]:
    found = {path: match[1] for path, name in names.items() if (match := _CODE.search(name))}
    return {
        path: int(text, 16 if "x" in text else 10) for path, text in found.items()
    }, "each named by its code"


def _by_voltage(names: Mapping[Path, str], _count: int) -> tuple[dict[Path, int], str]:
    volts = {
        path: _value(f"{match[1]}.{match[3]}" if match[3] and match[1].isdigit() else match[1])
        / (1000 if match[2] else 1)
        for path, name in names.items()
        if (match := _VOLTS.search(name))
    }
    # One voltage in every name is the supply's.
    return _ranks(volts) if len(set(volts.values())) > 1 else {}, "with codes from 0 by rising voltage"


def _by_angle(names: Mapping[Path, str], count: int) -> tuple[dict[Path, int], str]:
    steps = {p: _value(m[1]) * count / 360 for p, name in names.items() if (m := _DEGREES.search(name))}
    whole = all(abs(step - round(step)) < 0.2 for step in steps.values())
    return {
        path: round(step) % count for path, step in steps.items() if whole
    }, "each named by its nominal phase"


def _by_bare_number(names: Mapping[Path, str], count: int) -> tuple[dict[Path, int], str]:
    """The one number in which the names differ, if nothing marks it as something else."""
    stems = {path: _OTHER_QUANTITY.sub("", name) for path, name in names.items()}
    found = {path: list(re.finditer(_NUMBER, stem)) for path, stem in stems.items()}
    patterns = [re.sub(_NUMBER, "#", stem) for stem in stems.values()]
    usual = max(patterns, key=patterns.count)
    found = {path: found[path] for path, pattern in zip(stems, patterns, strict=True) if pattern == usual}
    varying = [each for each in zip(*found.values(), strict=True) if len({match[0] for match in each}) > 1]
    if len(varying) != 1:
        return {}, ""
    first = varying[0][0]
    if part := _PART.search(first.string[: first.start()]):
        raise InputError(
            f"{next(iter(found)).parent} has a file for each '{part[1]}', and calibration.states needs one "
            f"for each phase state of a single shifter. {_RENAME}"
        )
    values = {path: _value(match[0]) for path, match in zip(found, varying[0], strict=True)}
    if all(value.is_integer() and 0 <= value < count for value in values.values()):
        return {path: int(value) for path, value in values.items()}, "each numbered by its code"
    return _ranks(values) if len(values) == count else {}, "one for every code, in the order of their numbers"
