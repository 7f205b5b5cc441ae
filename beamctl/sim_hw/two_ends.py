"""A link with an array at each end. Each end leaves its beam in a shared folder for the other to hear."""

import json
import logging
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from beamctl.core.errors import HardwareError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw import weather
from beamctl.sim_hw.channel import Rays, draw_angles, draw_couplings, listed_paths, placed_cdl
from beamctl.sim_hw.elements import Elements, true_elements
from beamctl.sim_hw.options import SimOptions
from beamctl.sim_hw.paths.path_list import PathEnd, PathList

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class End:
    """One node, whose weather counts from `started_s` on the clock that both ends read.

    It works at `scale` times its array's frequency.
    """

    array: ArraySpec
    options: SimOptions
    started_s: float
    scale: float = 1.0

    def drawn_angles(self, channel: SimOptions) -> np.ndarray:
        """Where a model's paths lie at this end, the direct one first, shape (paths, 2)."""
        own = channel.model_copy(update=self.options.model_dump(include={"azimuth_deg", "elevation_deg"}))
        return draw_angles(own, np.random.default_rng([channel.seed, ord(self.options.end)]))

    def paths_at(self, now_s: float, calm_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The paths' angles (paths, 2), and each one's roll and loss as a matrix (paths, 2, 2)."""
        options, time_s = self.options, now_s - self.started_s
        amplitudes = 10 ** (weather.losses_db(options, time_s, len(calm_deg)) / -20)
        turned_deg = calm_deg + weather.turn_deg(options, time_s)
        return turned_deg, amplitudes[:, None, None] * weather.roll(options, time_s)

    def port_fields(self, angles_deg: np.ndarray) -> np.ndarray:
        """The V and H field that each port sends along each path, shape (paths, 2, ports)."""
        return self._elements.fields(angles_deg, self.scale)

    @cached_property
    def _elements(self) -> Elements:
        return true_elements(self.array, self.options)


@dataclass(frozen=True)
class Span:
    """The reciprocal channel between two ends, seen from the near one."""

    near: End
    far: End

    @cached_property
    def _paths(self) -> PathList:
        """In calm weather, from the near end."""
        from_a = self.near.options.end == "a"
        a, b = (self.near, self.far) if from_a else (self.far, self.near)
        paths = _shared_paths(a, b, self.near.options)
        assert paths.far
        return paths if from_a else PathList(paths.far, paths.near, paths.couplings.mT, paths.delays_ns)

    def _to_far_ports(self, now_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The near angles, and the gain from each path's V and H to each far port (paths, 2, ports)."""
        paths = self._paths
        assert paths.far
        angles_deg, near_turn = self.near.paths_at(now_s, paths.near.angles_deg)
        far_angles_deg, far_turn = self.far.paths_at(now_s, paths.far.angles_deg)
        return angles_deg, near_turn @ paths.couplings @ far_turn.mT @ self.far.port_fields(far_angles_deg)

    def rays(self, now_s: float, far_weights: np.ndarray) -> Rays:
        """The paths that leave the near array, through the far end's beam to its receiver."""
        angles_deg, gains = self._to_far_ports(now_s)
        return Rays(angles_deg, gains @ far_weights, delays_ns=self._paths.delays_ns)

    def matrix(self, now_s: float) -> np.ndarray:
        """The gain from each near port to each far port at the carrier, on arrays without errors."""
        angles_deg, gains = self._to_far_ports(now_s)
        if self._paths.delays_ns is not None:
            turns = (self.near.scale - 1) * self.near.array.frequency * 1e-9 * self._paths.delays_ns
            gains = gains * np.exp(-2j * np.pi * turns)[:, None, None]
        return np.tensordot(self.near.port_fields(angles_deg), gains, axes=([0, 1], [0, 1]))

    def best_power(self, now_s: float) -> float:
        """The power gain of the best unquantized pair of beams within the power limits."""
        matrix = self.matrix(now_s)
        far = np.linalg.svd(matrix, full_matrices=False).Vh[0].conj()
        for _ in range(50):
            near = _best_weights(self.near.array, matrix @ far)
            far = _best_weights(self.far.array, near @ matrix)
        return float(abs(near @ matrix @ far) ** 2)


def _shared_paths(a: End, b: End, listener: SimOptions) -> PathList:
    """From end a, whose keys choose the channel, to end b. Each end's own keys say how it is turned."""
    channel, rng = a.options, np.random.default_rng(a.options.seed)
    if b.options.channel != "rician" and b.options.choice != channel.choice:
        _log.warning("The two ends name different channels, and end a's is used. Remove end b's.")
    if channel.paths is not None:
        return listed_paths(channel, a.array.frequency, listener, b.options)
    at_a, at_b = a.drawn_angles(channel), b.drawn_angles(channel)
    if channel.is_cdl:
        return placed_cdl(channel, rng, (channel, at_a[0]), (b.options, at_b[0]))
    if b.options.orientation_deg:
        _log.warning("End a's channel is the Rician one, so end b's orientation_deg is not used.")
    return PathList(PathEnd(at_a), PathEnd(at_b), draw_couplings(channel, rng))


def _best_weights(array: ArraySpec, gains: np.ndarray) -> np.ndarray:
    if array.power_limit == "total":
        return gains.conj() / (np.linalg.norm(gains) or 1.0)
    return np.exp(-1j * np.angle(gains)) / np.sqrt(array.ports)


class Air:
    """One end's side of the folder. Its file is a line of JSON, then the weights that it radiates."""

    def __init__(self, folder: Path, near: End) -> None:
        self._near = near
        self._own_path = folder / f"{near.options.end}.beam"
        self._far_path = folder / f"{'b' if near.options.end == 'a' else 'a'}.beam"
        # The far end may run in another folder.
        options = near.options.model_copy(
            update={"paths": near.options.paths and near.options.paths.resolve()}
        )
        parts = {"array": near.array.model_dump(), "options": options.model_dump(mode="json")}
        self._header = json.dumps(parts | {"started_s": near.started_s, "scale": near.scale}).encode()
        self._spans: dict[bytes, Span] = {}
        self.radiate(np.zeros(near.array.ports, complex))

    def radiate(self, weights: np.ndarray) -> None:
        partial = self._own_path.with_suffix(".partial")
        try:
            partial.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(self._header + b"\n" + weights.astype(complex).tobytes())
            partial.replace(self._own_path)
        except OSError as error:
            raise HardwareError(
                f"Cannot write {self._own_path}: {error.strerror}. Set board.air to a writable folder."
            ) from None

    def listen(self) -> tuple[Span, np.ndarray] | None:
        """The link and the far end's weights, or None while there is no far end."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            header, _, weights = self._far_path.read_bytes().partition(b"\n")
            if header not in self._spans:
                parts = json.loads(header)
                array, options = ArraySpec(**parts["array"]), SimOptions(**parts["options"])
                far = End(array, options, parts["started_s"], parts.get("scale", 1.0))
                self._spans = {header: Span(self._near, far)}
            span = self._spans[header]
            return span, np.frombuffer(weights, complex).reshape(span.far.array.ports)
        return None
