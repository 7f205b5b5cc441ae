"""The flags that stand for the keys of `[calibration]` which make levels absolute."""

from typing import Annotated

import typer

Distance = Annotated[
    float | None,
    typer.Option(
        "--distance",
        metavar="LENGTH",
        help="From the array to the probe antenna, such as 0.3m or 30cm; by default as "
        "configured, or the far field.",
    ),
]
ProbeGain = Annotated[
    float | None,
    typer.Option(
        "--probe-gain", metavar="DBI", help="The probe antenna's gain. With --distance, it gives EIRP."
    ),
]
CableLoss = Annotated[
    float | None,
    typer.Option(
        "--cable-loss",
        metavar="DB",
        help="The loss between the probe antenna and the meter; by default as configured, or 0.",
    ),
]
