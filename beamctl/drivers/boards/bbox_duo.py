"""The `bbox-duo` driver: TMYTEK's BBox 8x8 Duo, through the public interface of tlkcore."""

import logging
from contextlib import suppress
from types import ModuleType
from typing import Any, Literal

import numpy as np
from pydantic import Field

from beamctl.core.clock import SystemClock
from beamctl.core.errors import HardwareError, InputError
from beamctl.core.settings import Carrier, FilePath
from beamctl.drivers.boards.bbox_channels import TmytekOptions, attenuator_span_db, whole_degrees
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.board_options import PortMap
from beamctl.drivers.contract.tuning import require_band
from beamctl.drivers.contract.words import Words
from beamctl.drivers.transports.tlkcore_device import TlkcoreDevice, load_tlkcore

_DEVICE_TYPE = 32
_CHIPS, _CHANNELS_PER_CHIP = 16, 4
_MOST_PHASE_BITS = 8
_BAND_HZ = (26e9, 29e9)
_LOCK_POLL_S = 0.05

_log = logging.getLogger(__name__)


class BBoxOptions(TmytekOptions):
    port_map: tuple[int, ...] | FilePath = Field(
        description="Each port's channel, as a list or a table of port and channel: 0 to 63 are pol_1's, "
        "four to a chip, and 64 to 127 pol_2's. The maker publishes no map"
    )
    pol_2_first_chip: int = Field(default=17, ge=1, description="The number of pol_2's first chip: 17, or 1")
    common_gain_db: float = Field(default=1.5, ge=0, le=30, description="Each chip's gain")
    element_gain_db: float = Field(default=5.0, ge=0, le=30, description="A channel's gain at no attenuation")
    converter_gain_db: float | None = Field(
        default=None, ge=0, le=30, description="The frequency converters' gain; otherwise as set"
    )
    lo_frequency: Carrier | None = Field(
        default=None, ge=18e9, le=24e9, description="The converters' oscillator; otherwise as set"
    )
    reference: Literal["internal", "external"] | None = Field(
        default=None, description="The source of the 10 MHz reference; otherwise as set"
    )
    lock_s: float = Field(default=2.0, ge=0, le=600, description="How long the oscillator may take to lock")
    locks_in_standby: bool = Field(
        default=True, description="Wait for lock before leaving standby; false if it locks only afterwards"
    )


class BBoxDuo:
    """TMYTEK's dual-polarized BBox 8x8 Duo, through the vendor's tlkcore library."""

    Options = BBoxOptions
    fixed_drive = True

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._array, self._options = array, BBoxOptions(**keys)
        _check_array(array, self._options)
        self._port_map = PortMap(array, self._options)
        self._tlkcore = load_tlkcore()
        _check_gains(array, self._options, self._tlkcore)
        self._mode = self._tlkcore.CellRFMode[self._options.mode.upper()]
        self._is_set_up, self._carrier_hz = False, array.frequency
        self._device = TlkcoreDevice(self._tlkcore, self._options.serial_number, self._options.timeout_s)
        self._device.connect(self._options.address, _DEVICE_TYPE)

    def identify(self) -> str:
        return f"BBox 8x8 Duo {self._options.serial_number}, firmware {self._device.call('queryFWVer')}"

    def tune(self, frequency_hz: float) -> None:
        """It waits in standby for the next beam, since the one that it holds was made for the old carrier."""
        if frequency_hz != self._carrier_hz:
            require_band(frequency_hz, _BAND_HZ, "The BBox Duo")
            if self._is_set_up:
                self.off()
            self._carrier_hz = frequency_hz

    def apply(self, words: Words) -> None:
        was_set_up, self._is_set_up = self._is_set_up, False
        afresh = not was_set_up or self._left_mode()
        if afresh:
            self._set_up()
        self._device.call("setBficConfig", {self._options.mode: self._chip_settings(words)})
        if afresh:
            self._go_on_air()
        else:
            self._require_lock(0.0)
        self._is_set_up = True
        SystemClock().sleep(self._options.settle_s)

    def off(self) -> None:
        self._is_set_up = False
        self._device.call("setRFMode", self._tlkcore.CellRFMode.STANDBY)

    def has_reset(self) -> bool:
        return self._is_set_up and (self._left_mode() or self._trouble() is not None)

    def close(self) -> None:
        self._device.close()

    def _left_mode(self) -> bool:
        return int(self._device.call("getRFMode")) != int(self._mode)

    def _set_up(self) -> None:
        options, call = self._options, self._device.call
        if options.reference:
            call("setRefSource", int(options.reference == "external"))
        call("setRFFreq", round(self._carrier_hz / 1e3))
        if options.lo_frequency:
            call("setLoFreq", round(options.lo_frequency / 1e3))
        if options.converter_gain_db is not None:
            for port in (self._tlkcore.POLARIZATION_TYPE.POL_1, self._tlkcore.POLARIZATION_TYPE.POL_2):
                call("setUdGain", port, self._mode, options.converter_gain_db)

    def _go_on_air(self) -> None:
        """Only once it has a beam, since it would otherwise send whichever it held."""
        if self._options.locks_in_standby:
            self._require_lock(self._options.lock_s)
        self._device.call("setRFMode", self._mode)
        self._require_lock(self._options.lock_s)

    def _trouble(self) -> str | None:
        if self._device.call("getLoStatus") != self._tlkcore.UD_PLO.LOCK:
            return "its oscillator is not locked. Check board.reference, and an external one's 10 MHz cable"
        if self._device.call("getSysStatus") != self._tlkcore.DUT_SYSTEM_STATE.NORMAL:
            return "it reports a system error. Check its supply and cooling, and restart it"
        return None

    def _require_lock(self, wait_s: float) -> None:
        """Unlocked, it is on some other frequency, so it is taken off the air."""
        clock = SystemClock()
        deadline_s = clock.now() + wait_s
        while trouble := self._trouble():
            if clock.now() >= deadline_s:
                with suppress(HardwareError):
                    self.off()
                raise HardwareError(f"{self._options.serial_number} was sent to standby: {trouble}.")
            clock.sleep(_LOCK_POLL_S)

    def _chip_settings(self, words: Words) -> dict[str, dict[str, Any]]:
        """One direction of a `setBficConfig` document: by polarization, then by chip number."""
        array, options, words = self._array, self._options, self._port_map.to_board(words)

        def by_chip(values: np.ndarray) -> list[Any]:
            return values[self._port_map.shifters].reshape(2, _CHIPS, _CHANNELS_PER_CHIP).tolist()

        enable = by_chip(words.enabled.astype(int))
        gain_db = by_chip(np.round(options.element_gain_db - array.attenuator_step_db * words.attenuation, 6))
        phase_deg = by_chip(whole_degrees(array, words))
        return {
            f"pol_{side + 1}": {
                str(first + chip): {
                    "enable": enable[side][chip],
                    "com_gain_db": options.common_gain_db,
                    "ele_gain_db": gain_db[side][chip],
                    "phase_deg": phase_deg[side][chip],
                }
                for chip in range(_CHIPS)
            }
            for side, first in enumerate((1, options.pol_2_first_chip))
        }


def _check_array(array: ArraySpec, options: BBoxOptions) -> None:
    span_db, needs = attenuator_span_db(array), []
    if (array.columns, array.rows, array.polarizations) != (8, 8, 2):
        needs.append("columns = 8, rows = 8 and polarizations = 2")
    if array.rf_chains > 1 and (array.rf_chains, array.wiring) != (2, "sub-array"):
        needs.append('rf_chains = 1, or 2 with wiring = "sub-array"')
    if array.phase_bits > _MOST_PHASE_BITS:
        needs.append(f"phase_bits of {_MOST_PHASE_BITS} or less, as it takes whole degrees")
    if not _BAND_HZ[0] <= array.frequency <= _BAND_HZ[1]:
        needs.append("a frequency from 26 GHz to 29 GHz")
    if span_db > options.element_gain_db:
        needs.append(f"attenuators that span no more than board.element_gain_db, not {span_db:g} dB")
    if needs:
        raise InputError(f"The BBox Duo does not fit [array]. It needs {'; '.join(needs)}.")


def _check_gains(array: ArraySpec, options: BBoxOptions, tlkcore: ModuleType) -> None:
    """The limits differ between versions of the library, so they are taken from the installed one."""
    for key, (least_db, most_db) in (
        ("common_gain_db", tlkcore.BBOXDUO_COM_GAIN_MIN_MAX_DB),
        ("element_gain_db", tlkcore.BBOXDUO_ELE_GAIN_MIN_MAX_DB),
    ):
        if not least_db <= getattr(options, key) <= most_db:
            raise InputError(
                f"This tlkcore allows {least_db:g} to {most_db:g} dB. Set board.{key} in that range."
            )
    least_db, most_db = tlkcore.BBOXDUO_RESTRICTED_COM_ELE_GAIN_MIN_MAX_DB
    top_db = options.common_gain_db + options.element_gain_db
    if not least_db + attenuator_span_db(array) <= top_db <= most_db:
        _log.warning(
            "board.common_gain_db and board.element_gain_db, less any attenuation, add up to gains outside "
            "tlkcore's restricted range of %g to %g dB. Adjust them unless you know that to be safe.",
            least_db,
            most_db,
        )
