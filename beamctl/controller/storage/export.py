"""A codebook's words for other programs: CSV, JSON and a C header.

The words are in port order and the contract's phase sign, before any board's port map.
"""

import json
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamctl.controller.storage.documents import envelope
from beamctl.controller.storage.encoding import encode_complex
from beamctl.core.errors import InputError
from beamctl.core.textfiles import check_writable, write_atomically
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

KIND, VERSION = "export", 1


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
    blocks = ["beam,azimuth_deg,elevation_deg,chain,digital_re,digital_im,port,phase,attenuation,enabled\n"]
    for beam, (words, (azimuth, elevation)) in enumerate(zip(listed.beams, _directions(listed), strict=True)):
        for chain, (wired, weight) in enumerate(zip(listed.array.wired, words.digital.tolist(), strict=True)):
            start = f"{beam},{azimuth},{elevation},{chain},{weight.real!r},{weight.imag!r}"
            codes = (part[chain, wired] for part in (words.phase, words.attenuation, words.enabled))
            rows = np.column_stack([np.flatnonzero(wired), *codes]).tolist()
            blocks.append("".join(f"{start},{','.join(map(str, row))}\n" for row in rows))
    return "".join(blocks)


def _json(listed: BeamList, _name: str) -> str:
    beams = [
        {
            "azimuth_deg": azimuth,
            "elevation_deg": elevation,
            "phase": words.phase.tolist(),
            "attenuation": words.attenuation.tolist(),
            "enabled": words.enabled.tolist(),
            "digital": encode_complex(words.digital),
        }
        for words, (azimuth, elevation) in zip(listed.beams, _directions(listed), strict=True)
    ]
    return json.dumps(envelope(KIND, VERSION, listed.array) | {"beams": beams}, allow_nan=False) + "\n"


def _c_header(listed: BeamList, name: str) -> str:
    """Its names start with the file's, cut down to an identifier, so that a program can include several."""
    array, beams = listed.array, listed.beams
    name = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
    name = name if name[:1].isalpha() else f"codebook_{name}".rstrip("_")
    macro = name.upper()
    sizes = {
        "FORMAT_VERSION": VERSION,
        "BEAMS": len(beams),
        "CHAINS": array.rf_chains,
        "PORTS": array.ports,
        "PHASE_BITS": array.phase_bits,
        "ATTENUATOR_BITS": array.attenuator_bits,
    }
    per_chain = f"[{macro}_BEAMS][{macro}_CHAINS]"
    tables = [("uint8_t" if array.phase_bits <= 8 else "uint16_t", "phase")]
    # Tables that could only be constant are left out: a small board has little flash.
    tables += [("uint8_t", "attenuation")] * bool(array.attenuator_bits)
    tables += [("uint8_t", "enabled")] * bool(array.switches or not array.wired.all())
    definitions = [
        f"{kind} {name}_{part}{per_chain}[{macro}_PORTS] = "
        + _c_braces(np.array([getattr(words, part) for words in beams], int))
        for kind, part in tables
    ]
    digital = np.array(encode_complex(np.array([words.digital for words in beams])))
    definitions.append(f"float {name}_digital{per_chain}[2] = {_c_braces(digital)}")
    definitions.append(
        f"float {name}_direction_deg[{macro}_BEAMS][2] = {_c_braces(np.array(_directions(listed)))}"
    )
    size, numbering = f"{array.elements} elements", "polarization * elements + element"
    if array.regular:
        size = f"{array.columns} columns, {array.rows} rows"
        numbering = "polarization * columns * rows + column * rows + row"
    return "\n".join(
        [
            f"/* A codebook from beamctl, for {size} and {array.polarizations} polarization(s).",
            f" * port = {numbering}, before any board's port map.",
            " * Phase code k is an advance of k / 2^PHASE_BITS of a turn.",
            f" * Each attenuation code is {array.attenuator_step_db:g} dB of loss.",
            " * digital is {real, imaginary}, and direction_deg is {azimuth, elevation}. */",
            f"#ifndef BEAMCTL_{macro}_H\n#define BEAMCTL_{macro}_H\n\n#include <stdint.h>\n",
            *(f"#define {macro}_{key} {value}" for key, value in sizes.items()),
            *(f"\nstatic const {definition};" for definition in definitions),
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
