"""The conformance suite: what beamctl relies on in a driver, as tests that its author runs with pytest.

from beamctl.testing import DriverConformance

class TestMyBoard(DriverConformance):
    config = "bench.toml"
"""

import copy
import inspect
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from beamctl.controller.bench.opening.connect import open_rig
from beamctl.controller.bench.opening.ownership import owning_board
from beamctl.controller.bench.opening.registry import Role, driver_class, open_driver
from beamctl.controller.config.file import Config, load_config
from beamctl.controller.link.beam_switch import BeamSwitch, phased_array_of
from beamctl.controller.link.doctor.contrast import Contrast, amplitudes, find_contrast, visit
from beamctl.controller.link.doctor.level import check_following, check_settling
from beamctl.controller.link.doctor.ports import check_ports
from beamctl.controller.link.doctor.verdict import Verdict
from beamctl.controller.link.meter.study import study
from beamctl.controller.link.meter.trial import Trial
from beamctl.controller.link.rig import Rig, levels_dbm
from beamctl.controller.link.steer import design_steering
from beamctl.core.clock import Clock
from beamctl.core.extras import require
from beamctl.drivers.contract.protocols import BeamTable, Identifiable, Resettable, Switchable
from beamctl.drivers.contract.words import Words, ideal_states

if TYPE_CHECKING:
    import pytest
else:
    pytest = require("pytest", "test")

_READINGS = 8
_MOST_STORED = 1024


class DriverConformance:
    """Subclass it under a name that starts with `Test`. It plays beams on whatever `config` connects to.

    `config` is a configuration file, relative to the test's own. `receiver_deg` is the receiver's azimuth
    and elevation, well off boresight; give it to test the port order and the phase sign too.
    A test is skipped if it needs a meter or a capability that the drivers lack.
    """

    config: ClassVar[str | Path]
    receiver_deg: ClassVar[tuple[float, float] | None] = None
    _clock: ClassVar[Clock | None] = None

    def _load(self) -> Config:
        assert hasattr(self, "config"), 'Name the configuration in your class: config = "bench.toml"'
        return load_config(Path(inspect.getfile(type(self))).parent / self.config)

    @pytest.fixture
    def board_rig(self) -> Iterator[Rig]:
        with open_rig(self._load(), metered=False) as rig:
            yield rig

    @pytest.fixture
    def rig(self) -> Iterator[Rig]:
        config = self._load()
        if config.meter is None and not hasattr(driver_class(config, "board"), "read_dbm"):
            pytest.skip("needs a [meter], or a board with read_dbm")
        with open_rig(config) as rig:
            rig.use_clock(self._clock)
            yield rig

    @pytest.fixture
    def contrast(self, rig: Rig) -> Contrast:
        found = find_contrast(rig)
        if not found.clear:
            _require_pass(check_following(rig, found))
        return found

    def test_every_code_is_accepted_and_the_words_are_left_unchanged(self, board_rig: Rig) -> None:
        for words in _every_code(board_rig):
            original = copy.deepcopy(words)
            board_rig.apply(words)
            assert words == original, "apply changed its words, which beamctl uses again. Change a copy."

    def test_the_drivers_close_and_open_again(self) -> None:
        config = self._load()
        roles: list[Role] = ["board", "meter"] if config.meter else ["board"]
        with owning_board(config):
            for role in roles * 2:
                open_driver(config, role).close()

    def test_the_level_follows_the_beam_and_the_drive(self, rig: Rig, contrast: Contrast) -> None:
        _require_pass(check_following(rig, contrast))

    def test_a_reading_is_of_the_beam_just_applied(self, rig: Rig, contrast: Contrast) -> None:
        study(Trial(rig), contrast.beams[::-1], closely=True)
        _require_pass(verdict := check_settling(rig.meter_response))
        assert rig.meter_response and rig.meter_response.fresh, verdict.finding

    def test_every_port_responds(self, rig: Rig, contrast: Contrast) -> None:
        _require_pass(check_ports(rig))

    def test_the_beam_points_where_it_is_steered(self, rig: Rig) -> None:
        if self.receiver_deg is None:
            pytest.skip("needs receiver_deg")
        device, (azimuth, elevation) = phased_array_of(rig.device), self.receiver_deg
        slants = ["45", "-45"] if rig.array.polarizations == 2 else ["V"]

        def power(azimuth_deg: float, elevation_deg: float) -> float:
            beams = (design_steering(device, azimuth_deg, elevation_deg, slant).words for slant in slants)
            return sum(self._amplitude(rig, words) ** 2 for words in beams)

        # A wrong sign or a reversed row mirrors the beam, and other wrong orders scatter it.
        others = {(-azimuth, elevation), (azimuth, -elevation), (-azimuth, -elevation)} - {
            (azimuth, elevation)
        }
        if rig.array.rows == 1 or rig.array.columns == 1:
            others = {(-azimuth, -elevation)}
        assert others, "Put the receiver well off boresight, where a mirrored beam would miss it."
        assert power(azimuth, elevation) > 4 * max(power(*other) for other in others), (
            "The beam steered at the receiver is not 6 dB above its mirror images. "
            "Check the phase sign and the port order, and calibrate the array."
        )

    def test_stored_beams_play_as_applied_ones_do(self, rig: Rig, contrast: Contrast) -> None:
        board: Any = rig.output
        parts = {name: hasattr(board, name) for name in ("table_size", "store", "select")}
        assert len(set(parts.values())) == 1, "A beam table needs all of table_size, store and select."
        if not (isinstance(board, BeamTable) and board.table_size):
            pytest.skip("the board stores no beams")
        size = min(board.table_size, _MOST_STORED)
        for first in (0, 1):
            visit(rig, contrast.beams[1 - first], 0)
            board.store([contrast.beams[(first + (index == size - 1)) % 2] for index in range(size)])
            assert _on_air(rig, contrast) == 1 - first, "store changed the beam on the air."
            for index in (0, size - 1):
                board.select(index)
                stored = (first + (index == size - 1)) % 2
                assert _on_air(rig, contrast) == stored, (
                    f"select({index}) did not play the beam stored there."
                )

    def test_off_silences_the_array_until_the_next_beam(self, rig: Rig, contrast: Contrast) -> None:
        if not isinstance(rig.board, Switchable):
            pytest.skip("the board has no off")
        rig.apply(contrast.beams[0])
        rig.board.off()
        assert _on_air(rig, contrast) == 1, "The receiver still hears the array after off."
        rig.apply(contrast.beams[0])
        assert _on_air(rig, contrast) == 0, "apply did not turn the array on again."

    def test_coherent_readings_agree_with_levels_and_hold_their_phase(
        self, rig: Rig, contrast: Contrast
    ) -> None:
        if not rig.coherent:
            pytest.skip("the meter has no read_iq")
        strong, meter = contrast.beams[0], rig.meter
        assert meter is not None
        turn = 2**rig.array.phase_bits // 4 or 1
        turned = replace(strong, phase=(strong.phase + turn) % 2**rig.array.phase_bits * rig.array.wired)
        means = []
        for words in (strong, turned, strong):
            rig.apply(words)
            means.append(np.mean([rig.read().iq or 0 for _ in range(_READINGS)]))
        level = amplitudes(np.array([meter.read_dbm() for _ in range(_READINGS)], float)).mean()
        assert abs(means[2] - means[0]) < 0.3 * contrast.means[0] < abs(means[0]) / 2, (
            "read_iq's phase wanders between readings. Without a shared reference, set coherent = False."
        )
        assert abs(level / abs(means[0]) - 1) < 0.3, "read_iq must be in √mW: 20·log10|iq| is read_dbm."
        error = np.angle(means[1] / means[0] / ideal_states(rig.array)[turn])
        assert abs(error) < np.pi / 3, "A larger phase code must advance read_iq's phase. Check both signs."

    def test_identify_and_has_reset_answer(self, board_rig: Rig) -> None:
        board = board_rig.board
        if not isinstance(board, Identifiable | Resettable):
            pytest.skip("the board has neither identify nor has_reset")
        board_rig.apply(next(_every_code(board_rig)))
        if isinstance(board, Identifiable):
            assert isinstance(name := board.identify(), str) and name.strip(), "identify must return text."
        if isinstance(board, Resettable):
            assert not board.has_reset(), "has_reset must be false once a beam has been applied."

    def _amplitude(self, rig: Rig, words: Words) -> float:
        return float(amplitudes(visit(rig, words, _READINGS)).mean())


def _require_pass(verdict: Verdict) -> None:
    if verdict.status == "unknown":
        pytest.skip(f"{verdict.finding} {verdict.remedy}")
    assert verdict.status == "pass", f"{verdict.finding} {verdict.remedy}"


def _on_air(rig: Rig, contrast: Contrast) -> int:
    """Which of the contrast's beams the meter's level is nearer to."""
    levels = levels_dbm([rig.read() for _ in range(_READINGS)])
    return int(np.abs(contrast.means - amplitudes(levels).mean()).argmin())


def _every_code(rig: Rig) -> Iterator[Words]:
    """Beams within the power limit that use every phase and attenuation code, and each switch both ways.

    A board with fixed beams has no such codes, and gets each of its beams.
    """
    if isinstance(rig.device, BeamSwitch):
        yield from rig.device.words
        return
    array, wired = rig.array, rig.array.wired
    shifters = np.cumsum(wired).reshape(wired.shape) - 1
    count = int(wired.sum())
    for beam in range(max(-(-(2 ** max(array.phase_bits, array.attenuator_bits)) // count), 2)):
        phase, attenuation = (
            (shifters + beam * count) % 2**bits * wired for bits in (array.phase_bits, array.attenuator_bits)
        )
        enabled = wired & ((shifters + beam) % 2 == 0) if array.switches else wired
        digital = np.exp(1j * (beam + np.arange(array.rf_chains)))
        yield rig.device.at_full_drive(Words(phase, attenuation, enabled, digital))
