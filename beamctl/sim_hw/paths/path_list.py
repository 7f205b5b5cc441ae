"""The one form that every source of paths is brought to."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from beamctl.sim_hw.paths.frames import in_front, seen_from


@dataclass(frozen=True)
class PathEnd:
    """Azimuth and elevation of the paths at one end, pointing away from it, shape (paths, 2).

    They are in the frame of an array whose `axes` in the scene are the columns. Unless both of its
    polarizations are known (`dual`), turning that array moves the paths and leaves their gains alone.
    """

    angles_deg: np.ndarray
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    dual: bool = True

    def turned(self, axes: np.ndarray) -> tuple[Self, np.ndarray]:
        """This end for an array with other axes, and what that does to V and H, shape (paths, 2, 2)."""
        angles_deg, mixing = seen_from(self.angles_deg, self.axes.T @ axes)
        return replace(self, angles_deg=angles_deg, axes=axes), mixing if self.dual else np.eye(2)[None]


@dataclass(frozen=True)
class PathList:
    """One link. `far` is None where the far end is a single antenna, which hears from all sides.

    `couplings` is the complex gain between the arrays' centres, shape (paths, near V and H, far V and H).
    V is along rising elevation and H along rising azimuth, each in its own array's frame.
    """

    near: PathEnd
    far: PathEnd | None
    couplings: np.ndarray
    delays_ns: np.ndarray | None = None

    @property
    def powers(self) -> np.ndarray:
        """Each path's power from both near polarizations, as a mean over the far ones that hear anything."""
        powers = (np.abs(self.couplings) ** 2).sum(axis=1)
        return powers.sum(axis=1) / max(int(powers.any(axis=0).sum()), 1)

    @property
    def usable(self) -> np.ndarray:
        """Whether each path is in front of every array."""
        return in_front(self.near.angles_deg) & (in_front(self.far.angles_deg) if self.far else True)

    @property
    def usable_power(self) -> float:
        return float(self.powers[self.usable].sum())

    def scaled(self, gains: float | np.ndarray) -> Self:
        """With one amplitude gain for all paths, or one for each."""
        return replace(self, couplings=self.couplings * np.reshape(gains, (-1, 1, 1)))

    def moved_by(self, offset_hz: float) -> Self:
        """With the phase that each path's delay gives it at a carrier this much higher."""
        if self.delays_ns is None or not offset_hz:
            return self
        return self.scaled(np.exp(-2j * np.pi * offset_hz * 1e-9 * self.delays_ns))

    def turned(self, near_axes: np.ndarray | None, far_axes: np.ndarray | None) -> Self:
        """For arrays with these axes in the scene. None leaves an array as it is."""
        near, far, couplings = self.near, self.far, self.couplings
        if near_axes is not None:
            near, mixing = near.turned(near_axes)
            couplings = mixing @ couplings
        if far and far_axes is not None:
            far, mixing = far.turned(far_axes)
            couplings = couplings @ mixing.mT
        return replace(self, near=near, far=far, couplings=couplings)

    def to_one_antenna(self) -> Self:
        """With the far end's V antenna alone, or its H if that is the only one."""
        kept = int(not self.couplings[:, :, 0].any())
        return replace(self, far=None, couplings=self.couplings[:, :, [kept]] * np.array([1, 0]))


@dataclass(frozen=True)
class PathFile:
    """What a reader found. `links` are the numbers of those that have a path, and `link` reads one.

    `count` includes those that have none. `has_carrier_phase` and `frequency_hz` are None where the file
    does not say. `notes` are the conventions that the user should know were applied.
    """

    links: np.ndarray
    count: int
    link: Callable[[int], PathList]
    has_carrier_phase: bool | None
    frequency_hz: float | None = None
    notes: tuple[str, ...] = ()
