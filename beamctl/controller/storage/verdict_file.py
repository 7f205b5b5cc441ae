"""What `verify` found: as a JSON file, which a batch reads back, and as JUnit XML for a test system."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

from pydantic import BaseModel, ConfigDict, Field

from beamctl.controller.link.verify.lines import Verdict, cells_of, subject_of
from beamctl.controller.storage.documents import check_envelope, damage_reported, parse_json, save_document
from beamctl.core.limits import MAX_STORED_BYTES
from beamctl.core.textfiles import read_text, write_atomically
from beamctl.drivers.contract.array import ArraySpec

KIND, VERSION = "verdict", 1


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class StoredLine(_Stored):
    beam: str | None
    point: str | None
    figure: str
    value: float | None
    bound: Literal["min", "max"]
    limit: float
    unit: str
    verdict: Verdict


class StoredVerdict(_Stored):
    """The part of a file that a batch needs."""

    unit: str | None
    made: str
    specification: str
    specification_digest: str
    verdict: Verdict
    lines: tuple[StoredLine, ...] = Field(min_length=1)
    dead_ports: tuple[int, ...]
    weak_ports: tuple[int, ...]


def save_verdict(path: Path, array: ArraySpec, result: dict[str, Any]) -> None:
    save_document(path, KIND, VERSION, array, result)


def load_verdict(path: Path) -> StoredVerdict | None:
    """None for JSON of another kind, such as the calibration that may lie beside a verdict."""
    with damage_reported(path, KIND):
        document = parse_json(read_text(path, MAX_STORED_BYTES))
        if not isinstance(document, dict) or document.get("format") != f"beamctl-{KIND}":
            return None
        check_envelope(path, document, KIND, VERSION)
        return StoredVerdict.model_validate(document)


def save_junit(path: Path, result: Mapping[str, Any]) -> None:
    """An undecided line is an error, since test systems count a skipped one as no obstacle."""
    verdicts = [line["verdict"] for line in result["lines"]]
    counts = {
        "tests": len(verdicts),
        "failures": verdicts.count("fail"),
        "errors": verdicts.count("undecided"),
    }
    totals = {name: str(count) for name, count in counts.items()} | {"time": f"{result['elapsed_s']:.3f}"}
    root = ElementTree.Element("testsuites", totals)
    name = result["unit"] or result["specification"]
    suite = ElementTree.SubElement(
        root, "testsuite", totals, name=name, timestamp=result["made"].partition(".")[0]
    )
    properties = ElementTree.SubElement(suite, "properties")
    for key in ("unit", "specification", "calibration", "release"):
        if result[key] is not None:
            ElementTree.SubElement(properties, "property", name=key, value=result[key])
    for line in result["lines"]:
        case = ElementTree.SubElement(
            suite, "testcase", classname=subject_of(line), name=f"{line['figure']} ({line['bound']})"
        )
        value, limit, margin, uncertainty = cells_of(line)
        text = f"{value}, limit {limit}" + f", margin {margin}, uncertainty {uncertainty}" * bool(margin)
        if line["verdict"] == "fail":
            ElementTree.SubElement(case, "failure", message=text)
        elif line["verdict"] == "undecided":
            ElementTree.SubElement(case, "error", message=f"{text}. {line['reason']}")
        ElementTree.SubElement(case, "system-out").text = text
    ElementTree.indent(root)
    write_atomically(path, ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")
