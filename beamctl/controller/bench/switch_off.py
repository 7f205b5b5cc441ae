"""Making an array stop radiating, by whatever means its board has."""

from dataclasses import dataclass

import numpy as np

from beamctl.controller.bench.opening.connect import connect
from beamctl.controller.bench.opening.ownership import board_key
from beamctl.controller.config.file import Config
from beamctl.controller.design.eirp import NO_LIMITS
from beamctl.controller.link.beam_switch import BeamSwitch, phased_array_of
from beamctl.controller.link.beam_tables.player import TablePlayer
from beamctl.controller.link.rig import Rig, driver_faults
from beamctl.controller.storage.last_beam import LastBeam
from beamctl.core.errors import InputError
from beamctl.drivers.contract.protocols import Switchable
from beamctl.drivers.contract.words import Words, fixed_digital


@dataclass(frozen=True)
class SwitchedOff:
    """`method` is "board" for the board's own way, and else "switches" or "drive", which leave it powered."""

    method: str


def switch_off(config: Config) -> SwitchedOff:
    """Stop radiating, and forget the last good beam so that no later run puts it back."""
    # No calibration is read, so that a damaged one cannot keep an array on. Silence breaks no limit.
    unlimited = (config.steered or config).model_copy(update={"limits": NO_LIMITS})
    with connect(unlimited, metered=False, tuned=False) as rig:
        _require_a_way(rig)
        LastBeam(board_key(config), config.array).forget()
        return silence(rig)


def silence(rig: Rig) -> SwitchedOff:
    """Stop an open rig radiating."""
    if isinstance(rig.output, TablePlayer):
        rig = rig.output.steered
    _require_a_way(rig)
    if isinstance(rig.board, Switchable):
        with driver_faults("switching the array off"):
            rig.board.off()
        return SwitchedOff("board")
    array = rig.array
    zeros = np.zeros(array.wired.shape, int)
    most_loss = (2**array.attenuator_bits - 1) * array.wired
    digital = fixed_digital(array) * phased_array_of(rig.device).fixed_drive
    rig.apply(Words(zeros, most_loss, array.wired & (not array.switches), digital))
    return SwitchedOff("switches" if array.switches else "drive")


def _require_a_way(rig: Rig) -> None:
    by_words = not isinstance(rig.device, BeamSwitch) and (rig.array.switches or not rig.device.fixed_drive)
    if not (by_words or isinstance(rig.board, Switchable)):
        raise InputError(
            "The array is still on: this board has no off command, no switches and no drive level to "
            "set. Turn off its RF source or its supply."
        )
