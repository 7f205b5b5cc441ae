"""The `bboard` driver: TMYTEK's BBoard, which takes raw steps of phase and attenuation and has no tables."""

from typing import Any

import numpy as np
from pydantic import Field

from beamctl.drivers.boards.bbox_channels import ChannelBoard, ChannelOptions, attenuator_span_db
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words

_STEP_DB, _MOST_STEPS = 0.5, 15


class BBoardOptions(ChannelOptions):
    common_attenuation_db: int | None = Field(
        default=None, ge=0, le=15, description="Attenuation of all four channels; otherwise as set"
    )


class BBoard(ChannelBoard):
    """TMYTEK's four-channel BBoard, through the vendor's tlkcore library."""

    Options = BBoardOptions
    NAME, DEVICE_TYPE, CHANNELS, PHASE_BITS = "BBoard", 12, 4, 6

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = BBoardOptions(**keys)
        super().__init__(array, self._options)

    def _needs(self) -> list[str]:
        needs, span_db = super()._needs(), attenuator_span_db(self._array)
        if span_db and (self._array.attenuator_step_db % _STEP_DB or span_db > _STEP_DB * _MOST_STEPS):
            needs.append(f"attenuators in multiples of {_STEP_DB:g} dB, up to {_STEP_DB * _MOST_STEPS:g} dB")
        return needs

    def _set_up(self) -> None:
        if self._options.common_attenuation_db is not None:
            self._device.call("setComGainStep", self._options.common_attenuation_db)

    def _send(self, words: Words, sent: Words | None) -> None:
        for method, field, scale in (
            ("setChannelGainStep", "attenuation", round(self._array.attenuator_step_db / _STEP_DB)),
            ("setChannelPhaseStep", "phase", 2 ** (self.PHASE_BITS - self._array.phase_bits)),
        ):
            codes = getattr(words, field)[0]
            for channel in np.flatnonzero(codes != (getattr(sent, field)[0] if sent else -1)).tolist():
                self._device.call(method, channel + 1, int(codes[channel]) * scale)
