"""The `sim` driver: a board that is its own meter, driven by words alone."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from beamctl.core.clock import Clock, SystemClock
from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, check_words, fixed_digital
from beamctl.sim_hw import probe, turntable, weather
from beamctl.sim_hw.channel import Rays
from beamctl.sim_hw.clocks import PROCESS_START_S, virtual_clock
from beamctl.sim_hw.elements import factory_beams
from beamctl.sim_hw.heat import sensor_code
from beamctl.sim_hw.options import SimOptions
from beamctl.sim_hw.radio.link import Beam, Link
from beamctl.sim_hw.truth import Truth, shortfall_db
from beamctl.sim_hw.two_ends import Air, End
from beamctl.sim_hw.world import World

# Virtual time moves only in sleeps, so a reading must take some.
_VIRTUAL_READING_S = 0.001
# Directions times ports in one block, which bounds the memory that a whole sky takes.
_FIELDS_AT_ONCE = 2**18


class SimBoard:
    """The simulator. Its weather runs on `clock` if one is given, and otherwise in real time.

    Only with `virtual_clock` does it have a `clock` attribute, from which the daemon takes its time.
    """

    Options = SimOptions

    def __init__(self, array: ArraySpec, clock: Clock | None = None, **options: Any) -> None:
        self.array, self.options = array, SimOptions(**options)
        if array.polarizations == 1 and self.options.distance_m and "probe_deg" not in options:
            # Nobody sets up a range for one polarization with the probe at 45° to it.
            self.options = self.options.model_copy(update={"probe_deg": 0.0})
        self.coherent, self.fixed_drive = self.options.coherent, self.options.fixed_drive
        self._reading_s = self.options.reading_s
        if self.options.virtual_clock:
            if self.options.air and not clock:
                raise InputError(
                    "Two processes cannot share a clock. Remove board.virtual_clock or board.air."
                )
            clock = self.clock = clock or virtual_clock(self.options.model_dump_json())
            self._reading_s = self._reading_s or _VIRTUAL_READING_S
        self._clock, self._started_s = (clock, 0.0) if clock else (SystemClock(), PROCESS_START_S)
        self._check_driver()
        self._words: Words | None = None
        self._applied_s = self._time_s()
        self.fixed_beams: list[Words] = []
        channel_rng, _, *noise_rngs = np.random.default_rng(self.options.seed).spawn(4)
        self._world = World(array, self.options, channel_rng)
        self._air = self.options.air and Air(self.options.air, End(array, self.options, self._started_s))
        noise_rng = noise_rngs[self.options.end == "b"]
        self._link = Link(self.options, noise_rng, self._world.calm.best_power, self._applied_s)

    @property
    def words(self) -> Words | None:
        """The beam on the air, or None while the array is off."""
        return None if self._lost_beam() else self._words

    @property
    def frequency_hz(self) -> float:
        return self._world.frequency_hz

    @property
    def chip_temperature_c(self) -> float:
        """The truth, whatever the board's thermometer says."""
        return self._world.temperature_c(self._time_s())

    @property
    def transmit_db(self) -> float:
        """What power control has added to the transmit power."""
        return self._link.transmit_db(self._time_s())

    def truth(self, time_s: float | None = None) -> Truth:
        """The channel at a time, by default now. With two ends, it is through the far end's present beam."""
        time_s = self._time_s() if time_s is None else time_s
        if not self._air:
            return self._world.truth(time_s)
        if heard := self._air.listen():
            rays = heard[0].rays(self._started_s + time_s, heard[1])
        else:
            rays = Rays(self._world.calm.rays.angles_deg, 0 * self._world.calm.rays.gains)
        return self._world.truth_of(rays, self._world.impairments(time_s))

    def mean_truth(self, time_s: float | None = None) -> Truth:
        """One end's channel as it would be without wind: what a bolted-down beam is aimed at."""
        return self._world.truth(self._time_s() if time_s is None else time_s, windy=False)

    def pair_loss_db(self) -> float:
        """How far the two ends' beams fall below the best pair of beams, up to 90 dB."""
        heard, words = self._air.listen() if self._air else None, self.words
        if not heard or words is None:
            return shortfall_db(0.0, 1.0)
        return shortfall_db(abs(self.truth().response(words)) ** 2, heard[0].best_power(self._clock.now()))

    def fields(self, angles_deg: np.ndarray) -> np.ndarray:
        """Each port's true V and H field toward each direction, errors included: (directions, 2, ports)."""
        return self._world.fields(angles_deg) * self._world.impairments(self._time_s()).ports

    def eirp_dbm(self, words: Words, angles_deg: ArrayLike) -> np.ndarray:
        """A beam's true EIRP far away, both polarizations added, toward (..., 2) azimuths and elevations."""
        drive_dbm = probe.drive_dbm(self.options, self.array.frequency)
        if drive_dbm is None:
            raise InputError("The simulator has no absolute level. Set board.drive_dbm or board.distance_m.")
        angles, impairments = np.asarray(angles_deg, float), self._world.impairments(self._time_s())
        sent, flat = impairments.ports * impairments.feed(self.array, words), angles.reshape(-1, 2)
        blocks = np.array_split(flat, 1 + len(flat) * self.array.ports // _FIELDS_AT_ONCE)
        powers = np.concatenate(
            [(np.abs(self._world.fields(each) @ sent) ** 2).sum(axis=1) for each in blocks]
        )
        return drive_dbm + 10 * np.log10(np.maximum(powers, 1e-30)).reshape(angles.shape[:-1])

    def heat_to(self, temperature_c: float) -> None:
        """Set the oven, in place of the `temperature_c` key. The chips follow at once."""
        self._world.heat_to(temperature_c)
        self._radiate()

    def set_source(self, level_db: float | None) -> None:
        """Set the source this far above its nominal level. None switches it off."""
        self._world.set_source(0.0 if level_db is None else 10 ** (level_db / 20))
        self._radiate()

    def switch_to(self, mode: Literal["tx", "rx"]) -> None:
        """Throw the chips' switches, in place of the `mode` key."""
        self._world.switch(mode)
        self._radiate()

    def turn_to(self, azimuth_deg: float, elevation_deg: float, elevation_on_top: bool = False) -> None:
        """Set the turntable, which turns the array to its right and tilts it up.

        By default the azimuth stage rides on the tilt, and sees a boresight probe at (azimuth, -elevation).
        """
        self._world.turn(turntable.attitude(azimuth_deg, elevation_deg, elevation_on_top))

    def roll_probe(self, slant_deg: float) -> None:
        """Set the chamber probe's slant, from V toward H. Other channels have no probe."""
        self._world.roll_probe(slant_deg)

    def fix_beams(self, directions_deg: np.ndarray) -> None:
        """Give the board factory beams for `select`, toward these azimuths and elevations, shape (n, 2)."""
        self.fixed_beams = factory_beams(self.array, self._world.elements, np.asarray(directions_deg, float))

    def fixed_beam_loss_db(self, index: int | None = None) -> float:
        """How far a factory beam, by default the one on the air, falls below the best of them."""
        truth, words = self.truth(), self.words if index is None else self.fixed_beams[index]
        return shortfall_db(truth.power(words) if words else 0.0, max(map(truth.power, self.fixed_beams)))

    def fixed_beam_gains_db(self, angles_deg: np.ndarray) -> np.ndarray:
        """Each factory beam's gain toward each direction, down to -90 dB, shape (beams, directions)."""
        impairments = self._world.impairments(self._time_s())
        feeds = np.array([impairments.feed(self.array, words) for words in self.fixed_beams])
        powers = (np.abs(self.fields(angles_deg) @ feeds.T) ** 2).sum(axis=1)
        return 10 * np.log10(np.maximum(powers.T, 1e-9))

    def identify(self) -> str:
        return f"beamctl simulator, {self.options.channel} channel, seed {self.options.seed}"

    def tune(self, frequency_hz: float) -> None:
        """Move the board, its source and its receiver together. The elements stay where they are."""
        self._check_driver()
        if frequency_hz != self.frequency_hz:
            self._world.tune(frequency_hz)
            end = End(self.array, self.options, self._started_s, frequency_hz / self.array.frequency)
            self._air = self.options.air and Air(self.options.air, end)
            self._radiate()

    def temperature_c(self) -> float | None:
        self._check_driver()
        return self.chip_temperature_c if self.options.thermometer == "celsius" else None

    def temperature_code(self) -> float | None:
        self._check_driver()
        return sensor_code(self.chip_temperature_c) if self.options.thermometer == "code" else None

    def apply(self, words: Words) -> None:
        self._check_driver()
        try:
            check_words(self.array, words)
            if self.fixed_drive and not np.allclose(words.digital, fixed_digital(self.array)):
                raise ValueError("this board cannot set its drive level")
        except ValueError as error:
            raise HardwareError(f"The simulated board refused a beam: {error}.") from None
        self.play(words)

    def select(self, index: int) -> None:
        self._check_driver()
        if not 0 <= index < len(self.fixed_beams):
            raise HardwareError(
                f"The simulated board has {len(self.fixed_beams)} fixed beams, and no {index}."
            )
        self.play(self.fixed_beams[index])

    def play(self, words: Words | None) -> None:
        """Set the array without any check, as an emulated device does."""
        self._words, self._applied_s = words, self._time_s()
        self._link.change(Beam(words, self._applied_s, self.truth))
        self._radiate()

    def off(self) -> None:
        self._check_driver()
        self.play(None)

    def has_reset(self) -> bool:
        self._check_driver()
        return self._lost_beam()

    def read_dbm(self) -> float | None:
        return self._link.rssi_dbm(self._dwell())

    def read_iq(self) -> complex:
        return self._link.iq(self._dwell())

    def close(self) -> None:
        """Nothing to release."""

    def _radiate(self) -> None:
        """Tell the far end, if there is one, what the ports now send."""
        if self._air:
            impairments, words = self._world.impairments(self._time_s()), self.words
            self._air.radiate(impairments.ports * (impairments.feed(self.array, words) if words else 0.0))

    def _time_s(self) -> float:
        return self._clock.now() - self._started_s

    def _lost_beam(self) -> bool:
        return weather.last_reset_s(self.options, self._time_s()) > self._applied_s

    def _check_driver(self) -> None:
        if weather.is_faulty(self.options, self._time_s()):
            raise HardwareError(
                "The simulated board does not answer. Wait for the fault in board.events to end."
            )

    def _dwell(self) -> float:
        """Take a reading's time, and return when it ends."""
        self._clock.sleep(self._reading_s)
        self._check_driver()
        return self._time_s()
