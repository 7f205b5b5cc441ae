"""A beam that is named by its number: a fixed beam, a row of a table of words, or a codeword."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beamctl.calibration.aperture.geometry import direction_deg
from beamctl.controller.bench.opening.word_tables import codebook_table
from beamctl.controller.config.file import Config
from beamctl.controller.design.codebook import Codebook
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch
from beamctl.controller.link.beam_tables.word_table import WordTable
from beamctl.controller.link.steer import parse_polarization
from beamctl.core.errors import InputError
from beamctl.drivers.contract.words import Words


@dataclass(frozen=True)
class NumberedBeam:
    number: int
    words: Words
    aim_deg: tuple[float, float] | None

    def json(self) -> dict[str, Any]:
        azimuth_deg, elevation_deg = self.aim_deg or (None, None)
        return {"beam": self.number, "azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg, "notes": []}


class NumberedBeams:
    """Files are read, and a codebook is designed by `codebook`, only once a beam is asked for."""

    def __init__(self, config: Config, device: Device | BeamSwitch, codebook: Callable[[], Codebook]) -> None:
        self._config, self._device, self._get_codebook = config, device, codebook

    def beam(self, number: int, polarization: str | float | None = None) -> NumberedBeam:
        """Only a designed codebook's beams can be given a polarization."""
        device = self._device
        if table := self._table:
            if polarization is not None:
                raise InputError(f"Beam {number} is played as it is stored. Leave out the polarization.")
            place = table.place(number)
            return NumberedBeam(number, table.words[place], table.aim_deg(place))
        assert isinstance(device, Device)
        codebook, array = self._codebook, device.array
        if not 0 <= number < len(codebook):
            raise InputError(f"There is no beam {number}. Give a number from 0 to {len(codebook) - 1}.")
        if polarization is None:
            words = codebook.codeword(device, number)
        else:
            codebook.require_any_polarization()
            words = codebook.beam(device, number, parse_polarization(str(polarization), array.polarizations))
        azimuth_deg, elevation_deg = np.round(direction_deg(array, codebook.centres[number]), 3).tolist()
        return NumberedBeam(number, words, (azimuth_deg, elevation_deg))

    @cached_property
    def _table(self) -> WordTable | None:
        if isinstance(self._device, BeamSwitch):
            return WordTable(self._device.beams, self._device.words)
        table = codebook_table(self._config)
        return table and table.played_by(self._device)

    @cached_property
    def _codebook(self) -> Codebook:
        return self._get_codebook()
