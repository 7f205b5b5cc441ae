"""The emulated instrument that each of the `scpi` meter's built-in profiles is for."""

from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.instruments.analyzers import Fsv, XSeries
from beamctl.sim_hw.emulators.instruments.instrument import Instrument
from beamctl.sim_hw.emulators.instruments.sensors import U2000, Nrp
from beamctl.sim_hw.emulators.instruments.vnas import Pna, Zna

INSTRUMENTS: dict[str, type[Instrument]] = {
    "x-series-marker": XSeries,
    "x-series-channel-power": XSeries,
    "fsv-marker": Fsv,
    "fsv-channel-power": Fsv,
    "u2000": U2000,
    "nrp": Nrp,
    "pna": Pna,
    "zna": Zna,
}


def instrument(profile: str, board: SimBoard) -> Instrument:
    """An instrument at its power-on settings, fed by `board`."""
    return INSTRUMENTS[profile](board)
