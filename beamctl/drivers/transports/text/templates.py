"""A beam as lines of text, from the configuration's command templates."""

import string
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import PortMap
from beamctl.drivers.contract.words import Words

# A template with a field of the first kind is sent once for each shifter. The second kind lists them all.
_EACH = ("chain", "channel", "phase", "phase_deg", "attenuation", "attenuation_db", "enabled")
_LISTS = {
    "phases": "phase",
    "phases_deg": "phase_deg",
    "attenuations": "attenuation",
    "attenuations_db": "attenuation_db",
    "enables": "enabled",
}


@dataclass(frozen=True)
class _Joined:
    """A list in which a format such as `02X` applies to each item."""

    items: list[float]
    separator: str

    def __format__(self, spec: str) -> str:
        return self.separator.join(format(item, spec) for item in self.items)


class BeamCommands:
    """Templates checked against an array. Chains and channels count from `first`."""

    def __init__(
        self, array: ArraySpec, port_map: PortMap, templates: Sequence[str], first: int, separator: str
    ) -> None:
        self._array, self._first, self._separator = array, first, separator
        self._port_map = port_map
        self._templates = [(template, _fields(template)) for template in templates]
        self._check_complete()
        # A trial beam shows up a wrong format before any hardware is opened.
        zeros = np.zeros(array.wired.shape, int)
        self.lines(Words(zeros, zeros, array.wired, np.zeros(array.rf_chains, complex)))

    def lines(self, words: Words) -> list[str]:
        array, shifters, words = self._array, self._port_map.shifters, self._port_map.to_board(words)
        phase, attenuation = words.phase[shifters].astype(int), words.attenuation[shifters].astype(int)
        columns = {
            "chain": shifters[0] + self._first,
            "channel": shifters[1] + self._first,
            "phase": phase,
            "phase_deg": phase * (360 / 2**array.phase_bits),
            "attenuation": attenuation,
            "attenuation_db": np.round(attenuation * array.attenuator_step_db, 6),
            "enabled": words.enabled[shifters].astype(int),
        }
        values = {name: column.tolist() for name, column in columns.items()}
        return [line for template, fields in self._templates for line in self._fill(template, fields, values)]

    def _fill(self, template: str, fields: set[str], values: dict[str, list[float]]) -> Iterator[str]:
        lists = {name: _Joined(values[_LISTS[name]], self._separator) for name in fields & set(_LISTS)}
        each = fields & set(_EACH)
        try:
            for shifter in range(len(values["phase"]) if each else 1):
                yield template.format(**lists, **{name: values[name][shifter] for name in each})
        except (ValueError, LookupError) as error:
            raise InputError(
                f"board.beam: {template!r}: {error}. Use a format such as :02X or :.1f."
            ) from None

    def _check_complete(self) -> None:
        """A setting that no command carries would leave the array with another beam than the one believed."""
        array = self._array
        used = {_LISTS.get(name, name) for _, fields in self._templates for name in fields}
        shared = array.wiring == "fully-connected" and array.rf_chains > 1
        for needed, names, remedy in (
            (True, ("phase", "phase_deg"), ""),
            (array.attenuator_bits, ("attenuation", "attenuation_db"), ", or set array.attenuator_bits = 0"),
            (array.switches, ("enabled",), ", or set array.switches = false"),
            (shared and "channel" in used, ("chain",), ", or set array.rf_chains = 1"),
        ):
            if needed and used.isdisjoint(names):
                raise InputError(
                    f"board.beam never sends the {names[0]}. Put {{{names[0]}}} in a command{remedy}."
                )


def _fields(template: str) -> set[str]:
    try:
        fields = {name for _, name, _, _ in string.Formatter().parse(template) if name is not None}
    except ValueError as error:
        raise InputError(f"board.beam: {template!r}: {error}. Write a literal brace twice.") from None
    for name in sorted(fields - {*_EACH, *_LISTS}):
        raise InputError(
            f"board.beam: {template!r}: there is no {{{name}}}. Use {', '.join([*_EACH, *_LISTS])}."
        )
    return fields
