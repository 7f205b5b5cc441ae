"""What the tests of drivers on emulated wires share."""

from contextlib import closing, contextmanager

import numpy as np

from beamctl.drivers.boards.adar1000.bridge_board import Adar1000Board
from beamctl.drivers.boards.serial_board import SerialBoard
from beamctl.drivers.boards.text_board import TextBoard
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.bench import BenchPlan, serve_bench
from beamctl.sim_hw.emulators.device import LineEmulator

DRIVERS = {"serial": SerialBoard, "text": TextBoard, "adar1000": Adar1000Board}
SMALL = ArraySpec(columns=4, rows=2, polarizations=1, rf_chains=1, phase_bits=5)
LONG_TIMEOUT = {"timeout_s": 30}


def random_beams(array, count, seed=0, fixed_drive=True):
    rng, wired = np.random.default_rng(seed), array.wired
    return [
        Words(
            rng.integers(2**array.phase_bits, size=wired.shape) * wired,
            rng.integers(2**array.attenuator_bits, size=wired.shape) * wired,
            wired & (rng.random(wired.shape) < (0.8 if array.switches else 1)),
            fixed_digital(array) * (1 if fixed_drive else np.exp(2j * np.pi * rng.random(array.rf_chains))),
        )
        for _ in range(count)
    ]


def same_beam(played, words):
    """Equal but for the rounding of the digital weights."""
    return (
        played is not None
        and np.allclose(played.digital, words.digital, rtol=1e-6)
        and Words(played.phase, played.attenuation, played.enabled, words.digital) == words
    )


class Witness(SimBoard):
    """A simulator whose level names the beam on the air: -n dBm for `beams[n]`, and -99 for any other."""

    def __init__(self, array, beams):
        super().__init__(array)
        self.readings, self.played = 0, set()
        self._numbers = {self._key(words): number for number, words in enumerate(beams)}

    @staticmethod
    def _key(words):
        return words and (words.phase.tobytes(), words.attenuation.tobytes(), words.enabled.tobytes())

    def play(self, words):
        super().play(words)
        self.played.add(words and self._numbers.get(self._key(words), 99))

    def read_dbm(self):
        self.readings += 1
        return -float(self._numbers.get(self._key(self.words), 99))


@contextmanager
def wired_board(driver, simulator, wire="pty", tiles=1, **options):
    """A driver on its emulator, and the emulators' servers."""
    with serve_bench(simulator, BenchPlan(driver, wire=wire, tiles=tiles)) as bench:
        keys = {key: value for key, value in bench.board.items() if key != "driver"}
        with closing(DRIVERS[driver](simulator.array, **keys | LONG_TIMEOUT | options)) as board:
            yield board, *bench.servers


class Scripted(LineEmulator):
    """Answers each line with `reply(line)`, and keeps the lines in `heard`."""

    def __init__(self, reply):
        self._reply, self.heard = reply, []

    def answer(self, line):
        self.heard.append(line)
        return self._reply(line)

    def reset(self):
        self.heard.clear()


class Babbler(Scripted):
    """Once it has heard `after` lines, it sends `noise` for ever."""

    def __init__(self, noise, after=0):
        super().__init__(lambda line: None)
        self._noise, self._after = noise, after

    def receive(self, data):
        super().receive(data)
        return [self._noise] if len(self.heard) >= self._after else []
