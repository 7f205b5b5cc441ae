"""Altair Feko: far fields (.ffe)."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import read_text
from beamctl.core.units import plain
from beamctl.drivers.antennas.solvers.far_field import FarField, frame_of, from_parts, numbers

_COLUMNS = ("theta", "phi", "reetheta", "imetheta", "reephi", "imephi")


def read_ffe(path: Path) -> list[FarField]:
    """Each block is `#Key: value` lines, quoted column names and rows. A frequency's n-th block is port n."""
    text = re.sub(r"(?m)^[ \t]*(\*\*|##).*\n?", "", read_text(path, MAX_STORED_BYTES))
    _, *blocks = re.split(r"(?m)((?:^[ \t]*#.*\s*)+)", text)
    if not blocks:
        raise InputError(f"{path} holds no far field. Export it again from Feko.")
    found, seen = [], Counter[float | None]()
    requests: dict[str, str | None] = {}
    for header, body in zip(blocks[::2], blocks[1::2], strict=True):
        keys = {plain(key): value.strip(" ()") for key, value in re.findall(r"#([^:\n]+):(.*)", header)}
        names = [plain(name) for name in re.findall(r'"([^"\n]+)"?', header.strip().rpartition("\n")[2])]
        names = [name for name in names if name]
        if not set(_COLUMNS) <= set(names):
            raise InputError(f"{path} lacks Theta, Phi, Etheta or Ephi. Export spherical fields from Feko.")

        configuration, request = keys.get("configurationname"), keys.get("requestname")
        if configuration and requests.setdefault(configuration, request) != request:
            raise InputError(
                f"{path} has several far-field requests for {configuration.strip()}, which would each pass "
                "for a port. Export only the one that covers the sphere."
            )

        def value(key: str, usual: list[float], keys: dict[str, str] = keys) -> np.ndarray:
            return numbers(path, keys[key], len(usual), 1)[0] if key in keys else np.array(usual, float)

        promised = int(value("noofthetasamples", [0])[0] * value("noofphisamples", [0])[0])
        rows = numbers(path, body, len(names), promised or None)[:, [names.index(name) for name in _COLUMNS]]
        hertz, x = float(value("frequency", [0])[0]) or None, value("uvector", [1, 0, 0])
        frame = frame_of(path, x, np.cross(x, value("vvector", [0, 1, 0])))
        fields, origin_m = from_parts(rows[:, 2:]), value("origin", [0, 0, 0])
        found.append(FarField(path, hertz, rows[:, :2], fields, str(seen[hertz]), origin_m, frame))
        seen[hertz] += 1
    return found
