"""A codebook's words for other programs: CSV, JSON and a C header.

The words are in port order and the contract's phase sign, before any board's port map.
"""

import json
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.controller.storage.documents import envelope
from beamctl.controller.storage.encoding import encode_complex
from beamctl.core.errors import InputError
from beamctl.core.textfiles import check_writable, write_atomically
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

KIND, VERSION = "export", 1
COLUMNS = (
    *("beam", "azimuth_deg", "elevation_deg", "chain", "digital_re", "digital_im"),
    *("port", "phase", "attenuation", "enabled"),
)


@dataclass(frozen=True)
class BeamList:
    """Beams, with the azimuth and elevation that each is centred on, shape (beams, 2)."""

    array: ArraySpec
    beams: Sequence[Words]
    directions_deg: np.ndarray


def check_export(path: Path) -> None:
    """Refuse an output file before a codebook is designed for it."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"The name {path} chooses no format. End it in {' or '.join(_WRITERS)}.")
    check_writable(path)


def export_beams(path: Path, listed: BeamList) -> None:
    """Write the format that the file's extension names."""
    check_export(path)
    write_atomically(path, _WRITERS[path.suffix.lower()](listed, path.stem))


def _directions(listed: BeamList) -> list[list[float]]:
    return (listed.directions_deg.round(3) + 0.0).tolist()


def _csv(listed: BeamList, _name: str) -> str:
    """One row for each phase shifter in each beam. Every cell is a number."""
    blocks, wired = [",".join(COLUMNS) + "\n"], listed.array.wired
    for beam, (words, direction_deg) in enumerate(zip(listed.beams, _directions(listed), strict=True)):
        blocks += csv_rows(beam, direction_deg, words, wired, np.zeros((listed.array.ports, 0), int), "\n")
    return "".join(blocks)


def csv_rows(
    beam: int, direction_deg: Sequence[object], words: Words, wired: np.ndarray, more: np.ndarray, ending: str
) -> Iterator[str]:
    """The `COLUMNS` of one beam, then each port's whole numbers from `more` (ports, n), then `ending`."""
    for chain, (reached, weight) in enumerate(zip(wired, words.digital.tolist(), strict=True)):
        start = f"{beam},{direction_deg[0]},{direction_deg[1]},{chain},{weight.real!r},{weight.imag!r}"
        ports = np.flatnonzero(reached)
        codes = (part[chain, ports] for part in (words.phase, words.attenuation, words.enabled))
        rows = np.column_stack([ports, *codes, more[ports]]).tolist()
        yield "".join(f"{start},{','.join(map(str, row))}{ending}" for row in rows)


def _json(listed: BeamList, _name: str) -> str:
    beams = list(map(beam_json, _directions(listed), listed.beams))
    return json.dumps(envelope(KIND, VERSION, listed.array) | {"beams": beams}, allow_nan=False) + "\n"


def beam_json(direction_deg: Sequence[object], words: Words) -> dict[str, Any]:
    return {
        "azimuth_deg": direction_deg[0],
        "elevation_deg": direction_deg[1],
        "phase": words.phase.tolist(),
        "attenuation": words.attenuation.tolist(),
        "enabled": words.enabled.tolist(),
        "digital": encode_complex(words.digital),
    }


def _c_header(listed: BeamList, name: str) -> str:
    header = CHeader(name)
    header.define_beams(listed.array, listed.beams, np.array(_directions(listed)))
    return header.text("A codebook", listed.array)


class CHeader:
    """Its names start with the file's, cut down to an identifier, so that a program can include several."""

    def __init__(self, stem: str) -> None:
        name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")
        self._name = name if name[:1].isalpha() else f"codebook_{name}".rstrip("_")
        self.macros: dict[str, object] = {"FORMAT_VERSION": VERSION}
        self._definitions: list[str] = []

    def define(self, kind: str, name: str, sizes: Sequence[str | int], values: np.ndarray) -> None:
        """A constant array. Each of its `sizes` is a number, or one of the `macros`."""
        shape = "".join(
            f"[{size if isinstance(size, int) else f'{self._name.upper()}_{size}'}]" for size in sizes
        )
        self._definitions.append(f"{kind} {self._name}_{name}{shape} = {_c_braces(values)}")

    def define_beams(self, array: ArraySpec, beams: Sequence[Words], directions_deg: np.ndarray) -> None:
        self.macros |= {
            "BEAMS": len(beams),
            "CHAINS": array.rf_chains,
            "PORTS": array.ports,
            "PHASE_BITS": array.phase_bits,
            "ATTENUATOR_BITS": array.attenuator_bits,
        }
        tables = [("uint8_t" if array.phase_bits <= 8 else "uint16_t", "phase")]
        # Tables that could only be constant are left out: a small board has little flash.
        tables += [("uint8_t", "attenuation")] * bool(array.attenuator_bits)
        tables += [("uint8_t", "enabled")] * bool(array.switches or not array.wired.all())
        for kind, part in tables:
            codes = np.array([getattr(words, part) for words in beams], int)
            self.define(kind, part, ["BEAMS", "CHAINS", "PORTS"], codes)
        digital = np.array(encode_complex(np.array([words.digital for words in beams])))
        self.define("float", "digital", ["BEAMS", "CHAINS", 2], digital)
        self.define("float", "direction_deg", ["BEAMS", 2], directions_deg)

    def text(
        self, title: str, array: ArraySpec, board_order: bool = False, remarks: Sequence[str] = ()
    ) -> str:
        macro = self._name.upper()
        size, numbering = f"{array.elements} elements", "polarization * elements + element"
        if array.regular:
            size = f"{array.columns} columns, {array.rows} rows"
            numbering = "polarization * columns * rows + column * rows + row"
        order = [
            f"port = {numbering}, before any board's port map.",
            "Phase code k is an advance of k / 2^PHASE_BITS of a turn.",
        ]
        comment = [
            f"{title} from beamctl, for {size} and {array.polarizations} polarization(s).",
            *(["Ports are the board's channels, and phase codes have its sign."] if board_order else order),
            f"Each attenuation code is {array.attenuator_step_db:g} dB of loss.",
            *remarks,
            "digital is {real, imaginary}, and direction_deg is {azimuth, elevation}.",
        ]
        return "\n".join(
            [
                "/* " + "\n * ".join(comment) + " */",
                f"#ifndef BEAMCTL_{macro}_H\n#define BEAMCTL_{macro}_H\n\n#include <stdint.h>\n",
                *(f"#define {macro}_{key} {value}" for key, value in self.macros.items()),
                *(f"\nstatic const {definition};" for definition in self._definitions),
                "\n#endif\n",
            ]
        )


def _c_braces(values: np.ndarray, indent: str = "") -> str:
    inner = indent + "  "
    if values.ndim > 1:
        rows = "".join(f"{inner}{_c_braces(row, inner)},\n" for row in values)
        return f"{{\n{rows}{indent}}}"
    numbers = map(str, values.tolist()) if values.dtype.kind == "i" else (f"{x:.9f}f" for x in values)
    return "{" + f"\n{indent} ".join(textwrap.wrap(", ".join(numbers), 100, break_on_hyphens=False)) + "}"


_WRITERS: dict[str, Callable[[BeamList, str], str]] = {".csv": _csv, ".json": _json, ".h": _c_header}
