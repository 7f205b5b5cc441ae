"""The rate of a link with an array at each end: with one stream, with two, and the channel's capacity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamctl.controller.design.device import Device
from beamctl.controller.evaluation import streams
from beamctl.controller.evaluation.channels import Channels, Terminal
from beamctl.controller.evaluation.rate import SNRS_DB, Rate
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.paths.path_list import PathList


@dataclass(frozen=True)
class PairRates:
    """`two_streams` is None if the hardware cannot carry two. It uses one wherever that is better."""

    channels: Channels
    one_stream: Rate
    two_streams: Rate | None
    capacity: Rate
    trials: int
    seed: int
    notes: list[str]


def modes_of(paths: PathList, near: Terminal, far: Terminal) -> streams.Modes:
    """The channel between the two arrays' ports, at the carrier."""
    assert paths.far
    kept = paths.usable
    if not kept.any():
        return streams.Modes.of_product(np.zeros((1, far.array.ports)), np.zeros((1, near.array.ports)))
    leaving = paths.couplings[kept].mT @ near.elements.fields(paths.near.angles_deg[kept])
    arriving = far.elements.fields(paths.far.angles_deg[kept])
    return streams.Modes.of_product(
        arriving.reshape(-1, far.array.ports), leaving.reshape(-1, near.array.ports)
    )


def pair_rates(
    channels: Channels, trials: int, seed: int, advance: Callable[[], None] = lambda: None
) -> PairRates:
    """The near end sends. Both arrays are free of errors, and know each channel exactly."""
    near, far, snrs = channels.near, channels.far, 10 ** (np.array(SNRS_DB) / 10)
    assert far
    sender = Device(near.array, fixed_drive=near.options.fixed_drive)
    # A limit on the amplifiers' power does not bind an array that listens.
    receiver = Device(
        far.array.model_copy(update={"power_limit": "total"}), fixed_drive=far.options.fixed_drive
    )
    obstacles = [
        f"the {name} end {why}" for name, end in (("near", near), ("far", far)) if (why := _obstacle(end))
    ]
    rows = []
    for paths in channels.links or channels.draw(trials, np.random.default_rng(seed)):
        modes = modes_of(paths, near, far)
        one = streams.one_stream(modes, sender, receiver, snrs)
        two = one if obstacles else np.maximum(one, streams.two_streams(modes, near.array, far.array, snrs))
        rows.append([one, two, streams.capacity(modes, snrs)])
        advance()
    one_stream, two_streams, capacity = (
        Rate.of_rates(each, channels.link_count) for each in np.swapaxes(rows, 0, 1)
    )
    notes = [f"Two streams are not possible: {', and '.join(obstacles)}."] if obstacles else []
    return PairRates(
        channels,
        one_stream,
        None if obstacles else two_streams,
        capacity,
        len(rows),
        seed,
        channels.notes + notes,
    )


def _obstacle(end: Terminal) -> str | None:
    """Why this end cannot carry two streams."""
    if end.array.rf_chains == 1 or end.array.ports == 1:
        return "has one RF chain" if end.array.rf_chains == 1 else "has one port"
    return "cannot set its chains' digital weights" if end.options.fixed_drive else None


def pair_json(rates: PairRates) -> dict[str, Any]:
    """Each list in a rate runs along `snr_db`."""
    channels = rates.channels
    assert channels.far
    return {
        "near": _array_json(channels.near.array),
        "far": _array_json(channels.far.array),
        "channel": channels.name,
        "links": channels.link_count,
        "trials": rates.trials,
        "seed": rates.seed,
        "snr_db": list(SNRS_DB),
        "one_stream": rates.one_stream.as_json(),
        "two_streams": rates.two_streams and rates.two_streams.as_json(),
        "capacity": rates.capacity.as_json(),
        "notes": rates.notes,
    }


def _array_json(array: ArraySpec) -> dict[str, Any]:
    return {key: getattr(array, key) for key in ("elements", "polarizations", "rf_chains")}
