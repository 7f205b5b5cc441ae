"""What a beam sends toward the protected directions, and the best wanted weights that send little enough.

Toward direction d a feed c sends the field B_d c, in V and H, whose norm may not pass r. The feed that
delivers most through a channel h within those limits is the plain match to h − Bᴴλ, where λ minimizes

    ‖h − Bᴴλ‖ + r·Σ_d ‖λ_d‖.

The first norm is the 2-norm if power can move between ports, and the 1-norm over √ports if only phases can
change. Both are solved by reweighted least squares. Quantization then spoils the null, which `repair` mends.
"""

import numpy as np

from beamctl.calibration.aperture.choice import aperture_of, outside_patterns
from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.design.protect.settings import ProtectSettings
from beamctl.drivers.contract.array import ArraySpec

# Words are made this much quieter than asked (1 dB), for the error of interpolated patterns.
MARGIN = 0.79
# The share of the allowed amplitude that wanted weights use. The rest is left to quantization.
_AIM = 0.7
_MOST_ROUNDS = 12
# Reweighting takes half of Newton's step when only phases change. Much nearer 2 than this, it oscillates.
_PHASE_STEP = 1.7
# Breaks the tie when a beam is wanted exactly toward a protected direction, where every null is as bad.
_TIE_BREAK = 1e-3


class Protection:
    """`rows` (directions, parts, ports) turn a feed into fields, in units of the most that is allowed."""

    def __init__(self, array: ArraySpec, response: ArrayResponse, settings: ProtectSettings) -> None:
        self.settings, self._array = settings, array
        aperture = aperture_of(array)
        self.psi = spatial_frequency(array, *np.transpose(settings.directions_deg))
        for index in np.flatnonzero(~aperture.covers(self.psi)).tolist():
            raise outside_patterns(array, f"the protected {self.name(index)}")
        states = np.abs(response.states[response.states != 0])
        full = np.abs(response.ports).mean() * np.abs(response.chains).mean() * states.mean()
        fields = aperture.response(self.psi) if aperture.plain else aperture.radiation(self.psi)
        self.rows = fields.conj() * response.ports / (full * 10 ** (-settings.depth_db / 20))
        self._flat = self.rows.reshape(-1, array.ports)
        self._adjoint = np.ascontiguousarray(self._flat.conj().T)
        self._gram = self._flat @ self._adjoint
        _, sizes, spans = np.linalg.svd(fields.reshape(-1, array.ports), full_matrices=False)
        self._loud = spans[sizes > 10 ** (-settings.depth_db / 20)]
        self._dither = _TIE_BREAK * np.exp(2j * np.pi * np.random.default_rng(0).random(array.ports))

    def name(self, index: int) -> str:
        return "azimuth {:g}°, elevation {:g}°".format(*self.settings.directions_deg[index])

    def loads(self, feed: np.ndarray) -> np.ndarray:
        """The power that `feed` (ports,) sends each way over the most allowed, shape (directions,)."""
        fields = self.rows @ feed
        return (fields.real**2 + fields.imag**2).sum(axis=1)

    def shortfall(self, feed: np.ndarray) -> str:
        """Where `feed` is loudest, in words."""
        loads, asked_db = self.loads(feed), self.settings.depth_db
        depth_db = max(asked_db - 10 * np.log10(loads.max()), 0)
        return (
            f"only {depth_db:.1f} dB below full gain toward {self.name(int(loads.argmax()))}, "
            f"and protect.depth_db is {asked_db:g}"
        )

    def projected(self, weights: np.ndarray) -> np.ndarray:
        """Radiated `weights` (..., ports) with exact nulls."""
        loud = self._loud.astype(np.result_type(weights, np.complex64))
        return weights - (weights @ loud.conj().T) @ loud

    def nulled(self, channel: np.ndarray, phases_only: bool) -> np.ndarray:
        """h − Bᴴλ for h = `channel` (ports,), at any scale."""
        ports, parts = len(channel), self.rows.shape[1]
        left = channel = channel * (np.sqrt(ports) / (np.linalg.norm(channel) + 1e-300)) + self._dither
        multipliers = np.zeros(len(self._flat), complex)
        for done in range(_MOST_ROUNDS):
            scale = 1 / ((np.abs(left) + 1e-9) * np.sqrt(ports) if phases_only else np.linalg.norm(left))
            loads = self.loads(scale * left)
            if loads.max() <= MARGIN:
                break
            gram = (self._flat * scale) @ self._adjoint if phases_only else self._gram * scale
            if done:
                sizes = np.linalg.norm(multipliers.reshape(-1, parts), axis=1)
            else:
                reach = gram.diagonal().real.reshape(-1, parts).max(axis=1) + 1e-300
                sizes = np.maximum(np.sqrt(loads) - _AIM, _AIM) / reach
            ridge = np.diag(np.repeat(_AIM / (sizes + 1e-300), parts))
            step = np.linalg.solve(gram + ridge, self._flat @ (scale * channel)) - multipliers
            multipliers = multipliers + step * (_PHASE_STEP if phases_only else 1)
            left = channel - self._adjoint @ multipliers
        return left
