"""The `pluto` meter: the level of a tone in an ADALM-Pluto's samples."""

from typing import Any, Literal

from pydantic import Field

from beamctl.core.settings import Carrier
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.meters.pluto_radio import PlutoRadio, RadioOptions
from beamctl.drivers.meters.pluto_tone import Follower
from beamctl.drivers.transports.iio_context import IioAddress


class PlutoOptions(RadioOptions):
    address: IioAddress = Field(description='The Pluto: "ip:192.168.2.1" on this computer\'s USB')
    frequency: Carrier = Field(description='Where the tone reaches the Pluto; "2.2 GHz" is usual on a Phaser')
    receivers: Literal[1, 2] = Field(default=2, description="Inputs to add together; a Phaser feeds two")


class PlutoMeter:
    """An ADALM-Pluto SDR, reading the strongest tone."""

    Options = PlutoOptions

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = PlutoOptions(**keys)
        self._radio = PlutoRadio(options.address, options.receivers, options, "meter")
        self._follower = Follower(self._radio.tune, self._radio.look, options.frequency, options.sample_rate)

    def identify(self) -> str:
        options, gigahertz = self._options, self._follower.frequency_hz / 1e9
        return f"Pluto at {options.address}, {options.receivers} receivers at {gigahertz:g} GHz"

    def read_dbm(self) -> float | None:
        return self._radio.level_dbm(
            self._follower.read() if self._options.follow_drift else self._radio.look()
        )

    def close(self) -> None:
        self._radio.close()
