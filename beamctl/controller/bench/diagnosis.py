"""Checking a configured bench step by step, from opening its drivers on."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from beamctl.controller.bench.opening.connect import open_rig, recording
from beamctl.controller.bench.outputs import refuse_overwriting
from beamctl.controller.config.file import Config
from beamctl.controller.link.doctor.procedure import CHECKS, examine
from beamctl.controller.link.doctor.verdict import Verdict
from beamctl.core.clock import Clock
from beamctl.core.errors import HardwareError
from beamctl.core.tables import understood


@dataclass(frozen=True)
class Diagnosis:
    """A verdict for each check, by name and in order."""

    verdicts: dict[str, Verdict]

    @property
    def failed(self) -> list[str]:
        return [name for name, verdict in self.verdicts.items() if verdict.status == "fail"]


def diagnose(
    config: Config,
    calibration: Path | None = None,
    record: Path | None = None,
    ports: bool = True,
    clock: Clock | None = None,
    on_verdict: Callable[[str, Verdict], None] = lambda _name, _verdict: None,
    on_reading: Callable[[], None] = lambda: None,
) -> Diagnosis:
    """Run the checks. A hardware fault fails the one that it interrupts. `ports` is by far the longest."""
    refuse_overwriting(config, [record], [calibration])
    names = [name for name in CHECKS if ports or name != "ports"]
    verdicts: dict[str, Verdict] = {}

    def conclude(verdict: Verdict) -> None:
        verdicts[name := names[len(verdicts)]] = verdict
        on_verdict(name, verdict)

    try:
        with open_rig(config, calibration) as rig, recording(rig, config, record, "doctor"):
            if tables := understood(config.files):
                names.insert(0, "files")
                finding = " ".join(f"{Path(path).name}: {text}" for path, text in tables.items())
                conclude(Verdict("pass", finding, figures={"tables": tables}))
            rig.use_clock(clock)
            rig.on_reading.append(lambda _words, _reading: on_reading())
            for _, verdict in zip(names[len(verdicts) :], examine(rig), strict=False):
                conclude(verdict)
    except HardwareError as error:
        if len(verdicts) == len(names):
            raise
        conclude(Verdict("fail", str(error).replace(", then run `beamctl doctor`", "")))
    while len(verdicts) < len(names):
        conclude(Verdict("unknown", "Not checked, because of the failure above."))
    return Diagnosis(verdicts)


def diagnosis_json(diagnosis: Diagnosis) -> dict[str, Any]:
    checks = {
        name: {"status": verdict.status, "finding": verdict.finding, "remedy": verdict.remedy or None}
        | verdict.figures
        for name, verdict in diagnosis.verdicts.items()
    }
    return {"ok": not diagnosis.failed, "checks": checks}
