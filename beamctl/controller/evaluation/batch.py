"""What a folder of verdicts says of a batch: its yield, each figure's spread, and ports that fail again."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.controller.link.verify.lines import verdict_of
from beamctl.controller.storage.verdict_file import StoredLine, StoredVerdict, load_verdict
from beamctl.core.errors import InputError
from beamctl.core.spreadsheet import csv_text
from beamctl.core.tables import listed

_VERDICTS = ("pass", "fail", "undecided")
_LIMIT_KEYS = ("beam", "point", "figure", "bound", "limit", "unit")
# The spread of fewer units says too little for a capability index.
_FEWEST_FOR_CPK = 5


def summarize(folder: Path) -> dict[str, Any]:
    """A unit counts by its latest result under each specification, and for the first-pass yield its first."""
    notes: list[str] = []
    by_unit: dict[str, list[tuple[Path, StoredVerdict]]] = defaultdict(list)
    for path, verdict in sorted(_verdicts(folder, notes), key=lambda found: found[1].made):
        by_unit[verdict.unit or str(path.relative_to(folder))].append((path, verdict))
    if not by_unit:
        raise InputError(
            " ".join([f"{folder} holds no result of `beamctl verify`. Save some there.", *notes[:1]])
        )
    latest = {unit: _standing(runs) for unit, runs in sorted(by_unit.items())}
    if nameless := sum(verdict.unit is None for verdict in latest.values()):
        notes.append(f"Results with no serial ({nameless}) each count as a unit. Give `verify` a --unit.")
    if (kinds := len({verdict.specification_digest for verdict in latest.values()})) > 1:
        notes.append(f"The units were held to {kinds} different specifications, which the yield mixes.")
    if unfinished := sorted(str(path.relative_to(folder)) for path in folder.rglob("*.json.resume")):
        notes.append(f"Runs that were interrupted are not counted: {listed(unfinished)}.")
    counts = _counts([verdict.verdict for verdict in latest.values()])
    return counts | {
        "yield": counts["pass"] / len(latest),
        "first_pass_yield": sum(_standing(runs[::-1]).verdict == "pass" for runs in by_unit.values())
        / len(latest),
        "figures": _figures(latest),
        "ports": _ports(latest),
        "units": [_unit(unit, latest[unit], by_unit[unit], folder) for unit in latest],
        "notes": notes,
    }


def _verdicts(folder: Path, notes: list[str]) -> Iterator[tuple[Path, StoredVerdict]]:
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Name the one that holds the results of `beamctl verify`."
        )
    for path in sorted(folder.rglob("*.[jJ][sS][oO][nN]")):
        try:
            if path.is_file() and not path.name.startswith(".") and (verdict := load_verdict(path)):
                yield path, verdict
        except InputError as error:
            notes.append(f"One file is left out, so the yield may be wrong. {error}")


def _counts(verdicts: Sequence[str]) -> dict[str, Any]:
    return {name: verdicts.count(name) for name in _VERDICTS}


def _standing(runs: Sequence[tuple[Path, StoredVerdict]]) -> StoredVerdict:
    """The last result under each specification's name, as one. Passing another does not undo a failure."""
    *others, last = {verdict.specification: verdict for _, verdict in runs}.values()
    if not others:
        return last
    each = [*others, last]
    joined: dict[str, Any] = {
        "made": max(verdict.made for verdict in each),
        "specification_digest": " ".join(sorted(verdict.specification_digest for verdict in each)),
        "verdict": verdict_of({"verdict": verdict.verdict} for verdict in each),
        "lines": tuple(line for verdict in each for line in verdict.lines),
    }
    for key in ("dead_ports", "weak_ports"):
        joined[key] = tuple({port for verdict in each for port in getattr(verdict, key)})
    return last.model_copy(update=joined)


def _unit(
    unit: str, last: StoredVerdict, runs: Sequence[tuple[Path, StoredVerdict]], folder: Path
) -> dict[str, Any]:
    path = runs[-1][0]
    return {
        "unit": unit,
        "verdict": last.verdict,
        "made": last.made,
        "runs": len(runs),
        "file": str(path.relative_to(folder)),
        "not_passed": listed(
            list(dict.fromkeys(line.figure for line in last.lines if line.verdict != "pass"))
        ),
    }


def _figures(latest: Mapping[str, StoredVerdict]) -> list[dict[str, Any]]:
    by_limit: dict[tuple[Any, ...], list[StoredLine]] = defaultdict(list)
    for verdict in latest.values():
        for line in verdict.lines:
            by_limit[line.beam, line.point, line.figure, line.bound, line.limit, line.unit].append(line)
    return [
        dict(zip(_LIMIT_KEYS, key, strict=True)) | _counts([line.verdict for line in lines]) | _spread(lines)
        for key, lines in by_limit.items()
    ]


def _spread(lines: Sequence[StoredLine]) -> dict[str, Any]:
    """`cpk` is the mean's margin in units of three standard deviations."""
    values = np.array([line.value for line in lines if line.value is not None])
    if not len(values):
        return dict.fromkeys(("lowest", "mean", "highest", "std", "worst_margin", "cpk")) | {"values": []}
    margins = (values - lines[0].limit) * (1 if lines[0].bound == "min" else -1)
    std = float(values.std(ddof=1)) if len(values) > 1 else None
    cpk = margins.mean() / (3 * std) if std and std > 1e-9 and len(values) >= _FEWEST_FOR_CPK else None
    spread = {"lowest": values.min(), "mean": values.mean(), "highest": values.max(), "std": std}
    spread |= {"worst_margin": margins.min(), "cpk": cpk}
    rounded = {key: None if value is None else round(float(value), 4) + 0.0 for key, value in spread.items()}
    return rounded | {"values": values.tolist()}


def _ports(latest: Mapping[str, StoredVerdict]) -> list[dict[str, Any]]:
    """Most often first. A port that fails on many units points to the design, or to the fixture."""
    units: dict[int, list[str]] = defaultdict(list)
    for unit, verdict in latest.items():
        for port in {*verdict.dead_ports, *verdict.weak_ports}:
            units[port].append(unit)
    return [
        {
            "port": port,
            "dead": (dead := sum(port in latest[unit].dead_ports for unit in names)),
            "weak": len(names) - dead,
            "units": listed(names),
        }
        for port, names in sorted(units.items(), key=lambda pair: (-len(pair[1]), pair[0]))
    ]


def batch_tables(summary: Mapping[str, Any]) -> dict[str, str]:
    """The CSV of the figures, of the units and of the ports, by those names."""
    headings = {
        "figures": [key for key in summary["figures"][0] if key != "values"],
        "units": list(summary["units"][0]),
        "ports": ["port", "dead", "weak", "units"],
    }
    return {
        name: csv_text([keys, *([row[key] for key in keys] for row in summary[name])])
        for name, keys in headings.items()
    }
