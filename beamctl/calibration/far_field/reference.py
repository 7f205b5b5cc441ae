"""One phase reference for all directions, for gains that are known only up to a phase in each.

Levels cannot tell the gains g(d) toward a direction from exp(jθ(d))·g(d). No beam depends on θ, but a table
can be interpolated only if θ is smooth. So each port is likened to a plain element,

    g_p(d) ≈ exp(jθ(d))·a_p·exp(j2π·s(d)·x_p),    s = (sin az·cos el, sin el),

with the places x_p centred on their mean, and θ is taken out. The places come from each port's phase against
one loud port, and then against all of them, so that one port's nulls and noise do not enter the rest. This
refers the phase to the array's centre, wherever the table's axis is, and removes a coherent meter's drift.
"""

from dataclasses import dataclass

import numpy as np

from beamctl.drivers.antennas.centre_search import search_centres

_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Likeness:
    """The plain elements' `places` (ports, 3) in wavelengths, and their `gains` (directions, ports).

    Multiplying the measured gains by `turns` (directions,) gives them the reference that these have.
    """

    places: np.ndarray
    gains: np.ndarray
    turns: np.ndarray


def fit_plain_elements(gains: np.ndarray, towards: np.ndarray) -> Likeness:
    """For `gains` (directions, ports) toward unit vectors (elevations, azimuths, 3), flattened."""
    turns = np.exp(-1j * np.angle(gains[:, np.quantile(np.abs(gains), 0.25, axis=0).argmax()]))
    power, rays = (np.abs(gains) ** 2).sum(axis=0) + 1e-300, 2 * np.pi * towards.reshape(-1, 3)
    for _ in range(_ROUNDS):
        turned = gains * turns[:, None]
        places = search_centres(turned.reshape(*towards.shape[:2], -1).T[..., None], towards.swapaxes(0, 1))
        sizes = (turned * np.exp(-1j * rays @ places.T)).mean(axis=0)
        places -= np.average(places, axis=0, weights=power)
        plain = sizes * np.exp(1j * rays @ places.T)
        turns = np.exp(-1j * np.angle((plain.conj() * gains).sum(axis=1)))
    return Likeness(places, plain, turns)
