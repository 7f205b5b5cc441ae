"""One beam: steering it, and its weights, predicted pattern and figure."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from beamctl.controller.bench.runs import fixed
from beamctl.controller.bench.runs.context import Context
from beamctl.controller.bench.runs.numbered import NumberedBeams
from beamctl.controller.link.beam_switch import phased_array_of
from beamctl.controller.link.parts import broadcast_directions
from beamctl.controller.link.rig import Rig
from beamctl.controller.link.shape.prediction import gain_db
from beamctl.controller.link.shape.shaped_beam import design_shaped, shaped_json
from beamctl.controller.link.shape.tapers import Shape
from beamctl.core.errors import BeamctlError, InputError
from beamctl.core.extras import require
from beamctl.drivers.contract.words import Words, check_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def steer(
    context: Context,
    azimuth_deg: float,
    elevation_deg: float,
    polarization: str | float | None,
    shape: Shape,
    read: bool,
) -> dict[str, Any]:
    rig = context.rig
    if context.config.beams:
        result = fixed.steer(
            context, azimuth_deg, elevation_deg, "V" if polarization is None else polarization, shape
        )
    else:
        device = phased_array_of(rig.device)
        steered = design_shaped(device, azimuth_deg, elevation_deg, polarization, shape)
        context.warn_of_unused_nulls()
        rig.keep(steered.words)
        result = shaped_json(device, steered, shape)
    return _with_level(rig, result, read)


def select(context: Context, number: int, read: bool) -> dict[str, Any]:
    numbered = NumberedBeams(context.config, context.rig.device, context.codebook).beam(number)
    context.rig.keep(numbered.words)
    return _with_level(context.rig, numbered.json(), read)


def _with_level(rig: Rig, result: dict[str, Any], read: bool) -> dict[str, Any]:
    """The beam is what was asked for, so a meter that fails costs only the level."""
    result["level_dbm"] = None
    if read and rig.meter is not None:
        try:
            result["level_dbm"] = rig.read().level_dbm
        except BeamctlError as error:
            result["notes"].append(f"The beam is on the air, but its level was not read. {error}")
        else:
            result["notes"] += ["The meter heard nothing."] * (result["level_dbm"] is None)
    return result


def on_air(context: Context) -> Words:
    if context.rig.good is None:
        raise InputError("No beam is on the air. Call align, steer or apply first.")
    return context.rig.good


def playable(context: Context, words: Words) -> Words:
    if not isinstance(words, Words):
        raise InputError(
            f"A beam is given as Words, not as {type(words).__name__}. `quantize` makes Words of weights, "
            "and `select` plays a beam by its number."
        )
    try:
        check_words(context.rig.array, words)
    except ValueError as error:
        raise InputError(f"The array cannot play this beam: {error}.") from None
    return words


def read_iq(context: Context) -> complex | None:
    rig = context.rig
    if not rig.coherent:
        raise InputError(
            "This meter reads only power, so use read_dbm. For phase, use a meter that has read_iq, "
            "or on the simulator set board.coherent = true."
        )
    on_air(context)
    rig.restore()
    return rig.read().iq


def weights(context: Context, words: Words | None) -> np.ndarray:
    device = phased_array_of(context.rig.device)
    return device.weights(on_air(context) if words is None else playable(context, words))


def predict(
    context: Context, words: Words | None, azimuth_deg: ArrayLike, elevation_deg: ArrayLike
) -> np.ndarray:
    directions_deg = broadcast_directions(azimuth_deg, elevation_deg, most_azimuth_deg=180)
    device = phased_array_of(context.rig.device)
    gains_db = gain_db(device, weights(context, words), directions_deg.reshape(-1, 2))
    return gains_db.reshape(directions_deg.shape[:-1])


def figure(context: Context) -> "Figure":
    require("matplotlib", "plot")
    from beamctl.controller.report.beam_figures import beam_figure

    return beam_figure(context.rig.array, weights(context, None), "Predicted beam")
