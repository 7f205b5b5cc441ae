"""Fixed-beam boards of several kinds, each drawn at random, and a rig on any of them."""

from dataclasses import dataclass

import numpy as np

from beamctl import NoLinkError
from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.controller.bench.opening.adapters import Selector
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.beam_switch import BeamSwitch, switched_array
from beamctl.controller.link.fixed.procedure import find
from beamctl.controller.link.rig import Rig
from beamctl.drivers.contract.board_options import BoardOptions


class Clock:
    time_s = 0.0

    def now(self):
        return self.time_s

    def sleep(self, seconds):
        self.time_s += max(seconds, 0)


@dataclass
class Board:
    """Each beam has a true level. The meter adds jitter, and one sample of noise if there is `noise_dbm`.

    It may be `late` by some readings, keep a `memory` of its last value in dB, or be `lag_s` behind.
    """

    aims_deg: np.ndarray
    levels_dbm: np.ndarray
    rng: np.random.Generator
    jitter_db: float = 0.25
    step_db: float = 0.25
    noise_dbm: float | None = None
    drift_db: float = 0.0
    glitch_share: float = 0.0
    late: int = 0
    memory: float = 0.0
    lag_s: float = 0.0

    def __post_init__(self):
        self.clock, self.beam, self.readings = Clock(), 0, 0
        self._selected, self._shown, self._drift_db = [(-np.inf, 0)], [], 0.0

    def select(self, index):
        self.beam = index
        self._selected.append((self.clock.now(), index))

    def read_dbm(self):
        self.readings += 1
        self.clock.sleep(0.005)
        then_s, rng = self.clock.now() - self.lag_s, self.rng
        level = self.levels_dbm[next(beam for time_s, beam in reversed(self._selected) if time_s <= then_s)]
        if self.noise_dbm is not None:
            noise = 10 ** (self.noise_dbm / 20) * complex(*rng.normal(size=2)) / 2**0.5
            level = 20 * np.log10(abs(10 ** (level / 20) + noise))
        self._drift_db += self.drift_db * rng.normal()
        level += self._drift_db + self.jitter_db * rng.normal() + 12 * (rng.random() < self.glitch_share)
        self._shown.append(level + self.memory * ((self._shown or [level])[-1] - level))
        return float(self.step_db * np.rint(self._shown[-1 - self.late :][0] / self.step_db))

    def close(self):
        pass

    def loss_db(self, beam):
        return self.levels_dbm.max() - self.levels_dbm[beam]


@dataclass(frozen=True)
class Run:
    """`loss_db` is infinite if no link was found. `said` has the notes, or the error."""

    loss_db: float
    readings: int
    said: str

    @property
    def found(self):
        return self.loss_db < np.inf


def runs_on(kind, count, readings=None, aimed=True, seed=0):
    """One search on each of so many boards of a kind."""
    runs = []
    for index in range(count):
        board = kind(np.random.default_rng([seed, index]))
        unknown = BeamSet(np.arange(len(board.aims_deg)), board.aims_deg * np.nan)
        try:
            choice = find(rig_on(board, None if aimed else unknown), Sector(), readings)
            runs.append(Run(board.loss_db(choice.beam), board.readings, " ".join(choice.notes)))
        except NoLinkError as error:
            runs.append(Run(np.inf, board.readings, str(error)))
    return runs


def rig_on(board, beams=None):
    beams = beams or BeamSet(np.arange(len(board.aims_deg)), board.aims_deg)
    switch = BeamSwitch(switched_array(beams, 60e9), beams)
    return Rig(switch, board, board, Selector(board, switch, BoardOptions()))


def fan_deg(count):
    return np.c_[np.linspace(-45, 45, count), np.zeros(count)]


def line_gains(rng, aims_deg, elements, phase_error_rad, peer_deg):
    """The power gains of a line array's beams, relative to a perfect one's peak."""
    slopes = np.sin(np.radians(aims_deg[:, 0])) - np.sin(np.radians(peer_deg))
    errors = np.exp(1j * phase_error_rad * rng.normal(size=elements))
    return np.abs(np.exp(1j * np.pi * np.outer(slopes, np.arange(elements))) @ errors / elements) ** 2


def low_contrast(rng, count=64, **meter):
    """A power meter whose floor is only 2 to 6 dB under the best beam, and ripples from beam to beam."""
    aims_deg = fan_deg(count)
    gains = line_gains(rng, aims_deg, int(rng.integers(10, 17)), 0.4, rng.uniform(-42, 42))
    peak = 10 ** (rng.uniform(2, 6) / 10) - 1
    levels = 10 * np.log10(1 + peak * gains / gains.max()) + 0.1 * rng.normal(size=count) - 60
    return Board(aims_deg, levels, rng, **{"jitter_db": rng.uniform(0.03, 0.2), "step_db": 0.1} | meter)


def narrow(rng, **meter):
    """Beams under two pitches wide from a poorly calibrated array, whose sidelobes are high."""
    aims_deg = fan_deg(64)
    gains = line_gains(rng, aims_deg, 42, rng.uniform(0.4, 0.9), rng.uniform(-42, 42))
    return Board(aims_deg, 10 * np.log10(gains + 1e-3) - 55, rng, **meter)


def ordinary(rng, count=64, snr_db=25, **meter):
    """Sixteen elements, an echo 5 to 12 dB down, and a meter that takes one sample."""
    aims_deg = fan_deg(count)
    direct, echo = (line_gains(rng, aims_deg, 16, 0.2, rng.uniform(-42, 42)) for _ in range(2))
    levels = 10 * np.log10(direct + 10 ** -rng.uniform(0.5, 1.2) * echo) - 55
    return Board(aims_deg, levels, rng, **{"noise_dbm": -55 - snr_db, "step_db": 0.5} | meter)


def large(rng, **meter):
    """640 beams in 16 rows, from a square array of 1,024 elements."""
    aims_deg = np.stack(np.meshgrid(np.linspace(-45, 45, 40), np.linspace(-18, 18, 16)), -1).reshape(-1, 2)
    across = line_gains(rng, aims_deg, 32, 0.1, rng.uniform(-42, 42))
    up = line_gains(rng, aims_deg[:, ::-1], 32, 0.1, rng.uniform(-16, 16))
    return Board(aims_deg, 10 * np.log10(across * up) - 55, rng, **{"noise_dbm": -90} | meter)


def silent(rng, count=64, **meter):
    """No peer: the meter shows its own floor, or the noise if it has `noise_dbm`."""
    return Board(fan_deg(count), np.full(count, -200.0 if "noise_dbm" in meter else -70.1), rng, **meter)
