"""A beam as lines of text, from the configuration's command templates."""

import string
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import BoardOptions, PortMap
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


Templates = Annotated[
    tuple[str, ...], BeforeValidator(lambda each: [each] if isinstance(each, str) else each)
]
"""A list of commands, of which one alone needs no brackets."""


@dataclass(frozen=True)
class _Joined:
    """A list in which a format such as `02X` applies to each item."""

    items: list[float]
    separator: str

    def __format__(self, spec: str) -> str:
        return self.separator.join(format(item, spec) for item in self.items)


class TemplateOptions(BoardOptions):
    """The keys of a board that is described by templates, besides `beam` and `select` themselves."""

    count_from: Literal[0, 1] = Field(default=0, description="The number of the first {channel} and {chain}")
    separator: str = Field(default=",", description="What stands between the items of a list")


class Commands:
    """What to send for a beam: by its words with `beam`, or by its index with `select`."""

    def __init__(
        self, array: ArraySpec, options: TemplateOptions, beam: Sequence[str], select: Sequence[str]
    ) -> None:
        if not (beam or select):
            raise InputError("board.beam is needed; or board.select, for a board with fixed beams.")
        self._select = select
        self._beam = _BeamCommands(array, options, beam) if beam else None
        if select:
            if not set().union(*(_fields(template, "select", ["index"]) for template in select)):
                raise InputError("board.select never sends the index. Put {index} in a command.")
            self.for_index(0)

    def for_words(self, words: Words) -> list[str]:
        if self._beam is None:
            raise InputError("This board only selects fixed beams. List them in [beams], or set board.beam.")
        return self._beam.lines(words)

    def for_index(self, index: int) -> list[str]:
        if not self._select:
            raise InputError("This board has no command for a fixed beam. Set board.select.")
        try:
            return [template.format(index=int(index)) for template in self._select]
        except (ValueError, LookupError) as error:
            raise InputError(f"board.select: {error}. Use a format such as {{index:02X}}.") from None


class _BeamCommands:
    """Templates checked against an array."""

    def __init__(self, array: ArraySpec, options: TemplateOptions, templates: Sequence[str]) -> None:
        self._array, self._first, self._separator = array, options.count_from, options.separator
        self._port_map = PortMap(array, options)
        self._templates = [(each, _fields(each, "beam", [*_EACH, *_LISTS])) for each in templates]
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


def _fields(template: str, key: str, known: Sequence[str]) -> set[str]:
    try:
        fields = {name for _, name, _, _ in string.Formatter().parse(template) if name is not None}
    except ValueError as error:
        raise InputError(f"board.{key}: {template!r}: {error}. Write a literal brace twice.") from None
    for name in sorted(fields - set(known)):
        raise InputError(f"board.{key}: {template!r}: there is no {{{name}}}. Use {', '.join(known)}.")
    return fields
