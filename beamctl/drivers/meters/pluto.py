"""The `pluto` meter: the level of a tone in an ADALM-Pluto's samples."""

from typing import Any, Literal

from pydantic import Field

from beamctl.core.settings import Carrier
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.tuning import MixerOptions, require_band
from beamctl.drivers.meters.pluto_radio import PlutoRadio, RadioOptions
from beamctl.drivers.meters.pluto_tone import Follower
from beamctl.drivers.transports.iio_context import IioAddress

# Of its transceiver as an AD9364. As sold, it is an AD9363, and itself refuses the ends of this.
_BAND_HZ = (70e6, 6e9)


class PlutoOptions(MixerOptions, RadioOptions):
    address: IioAddress = Field(description='The Pluto: "ip:192.168.2.1" on this computer\'s USB')
    frequency: Carrier = Field(
        description='The frequency at which the tone reaches the Pluto; "2.2 GHz" is usual on a Phaser'
    )
    receivers: Literal[1, 2] = Field(default=2, description="Inputs to add together; a Phaser feeds two")


class PlutoMeter:
    """An ADALM-Pluto SDR, reading the strongest tone."""

    Options = PlutoOptions
    needs_source = True

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = PlutoOptions(**keys)
        self._array_hz, self._tuned_hz = array.frequency, options.frequency
        self._radio = PlutoRadio(options.address, options.receivers, options, "meter")
        self._follower = Follower(self._radio.tune, self._radio.look, options.frequency, options.sample_rate)

    def identify(self) -> str:
        options, gigahertz = self._options, self._follower.frequency_hz / 1e9
        return f"Pluto at {options.address}, {options.receivers} receivers at {gigahertz:g} GHz"

    def tune(self, frequency_hz: float) -> None:
        wanted_hz = self._options.instrument_hz(frequency_hz, self._array_hz, "meter")
        if wanted_hz != self._tuned_hz:
            require_band(wanted_hz, _BAND_HZ, "A Pluto", "Check meter.frequency and meter.mixer")
            self._radio.tune(wanted_hz)
            self._tuned_hz = self._follower.frequency_hz = wanted_hz

    def read_dbm(self) -> float | None:
        return self._radio.level_dbm(
            self._follower.read() if self._options.follow_drift else self._radio.look()
        )

    def close(self) -> None:
        self._radio.close()
