"""The outcome of one check."""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Verdict:
    """`finding` says what was seen and `remedy` what to try. "unknown" means that the check could not tell.

    `figures` holds the finding's numbers for scripts, with units in their names.
    """

    status: Literal["pass", "warn", "fail", "unknown"]
    finding: str
    remedy: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
