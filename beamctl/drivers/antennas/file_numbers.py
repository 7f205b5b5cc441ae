"""Whether the names of solvers' files number the ports beyond doubt.

A stray, missing or repeated file would shift every later port, and the beam would be wrong in silence.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from beamctl.core.errors import InputError
from beamctl.core.tables import listed
from beamctl.drivers.antennas.pattern_files import port_name

_RENAME = "Number one file for each port from 0 or 1, as in port1.ffd, and move any others away."


def check_numbers(source: Path, files: Sequence[Path]) -> str | None:
    """Raises InputError unless the names count the ports. Returns a warning if they do so in two numbers."""
    by_name = {port_name(path): path for path in files}
    if len(by_name) == 1:
        return None
    forms = {name: re.sub(r"\d+", "#", name) for name in by_name}
    usual = Counter(forms.values()).most_common(1)[0][0]
    if strays := [path.name for name, path in by_name.items() if forms[name] != usual]:
        model = next(path.name for name, path in by_name.items() if forms[name] == usual)
        raise InputError(f"{source}: {listed(strays)} cannot be numbered along with {model}. {_RENAME}")
    numbered: dict[tuple[int, ...], Path] = {}
    for name, path in by_name.items():
        if (twin := numbered.setdefault(tuple(map(int, re.findall(r"\d+", name))), path)) != path:
            raise InputError(f"{source}: {twin.name} and {path.name} have the same number. Keep one of them.")
    counters = [sorted(set(each)) for each in zip(*numbered, strict=True) if len(set(each)) > 1]
    # A solver may also write the same number twice, as in port3[3].
    in_step = all(len(each) == len(numbered) for each in counters)
    for each in counters[:1] if in_step else counters:
        if missing := [due for due, number in enumerate(each, min(each[0], 1)) if number != due]:
            raise InputError(
                f"{source} has no file numbered {missing[0]}, though its numbers run to {each[-1]}. {_RENAME}"
            )
    if in_step:
        return None
    if math.prod(map(len, counters)) != len(numbered):
        raise InputError(f"{source}: the numbers in the files' names do not fill a grid. {_RENAME}")
    order = ", ".join(path.name for path in list(numbered.values())[:3])
    return (
        f"Each name has several numbers, and ports were taken in the order {order} and so on. If the board "
        "counts otherwise, give each file one number."
    )
