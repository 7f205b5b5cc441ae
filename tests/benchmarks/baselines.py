"""The searches that alignment is compared with. Each takes a rig, and returns the beam that it ends on."""

import numpy as np

from beamctl.calibration.aperture.geometry import polarize, steering
from beamctl.calibration.polarization import pilot_polarizations
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.sky import grid_for
from beamctl.controller.link.pilots import pilot_beams, polarization_of
from beamctl.controller.link.rig import levels_dbm

SLANTS = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
SECTOR_PSI = np.array([np.pi, np.pi / np.sqrt(2)])
PILOTS = 6


def _strongest(rig, shapes, polarizations, repeats=1):
    power = np.zeros(len(shapes))
    for jones in polarizations:
        beams = [rig.device.match(polarize(shape, jones), quick=True) for shape in shapes]
        for _ in range(repeats):
            power += 10 ** (levels_dbm(rig.sweep(beams)) / 10)
    return int(power.argmax())


def _jones(rig, shape):
    pilots = pilot_beams(rig.device, shape, PILOTS)
    return polarization_of(rig.device, pilots, rig.sweep(pilots)).jones


def dft_sweep(rig, oversampling):
    """Every pencil beam of an oversampled grid over the sector, in two polarizations; then pilots."""
    counts = np.ceil(oversampling * np.array([rig.array.columns, rig.array.rows]) * SECTOR_PSI / np.pi)
    axes = [((np.arange(n) + 0.5) / n * 2 - 1) * edge for n, edge in zip(counts, SECTOR_PSI, strict=True)]
    shapes = steering(rig.array, np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
    shape = shapes[_strongest(rig, shapes, SLANTS)]
    return rig.device.match(polarize(shape, _jones(rig, shape)))


def _flat_top(array, centre, half_width):
    """A beam over a rectangle of ψ, by a windowed sinc on each axis."""
    across, down = (
        np.sinc((np.arange(n) - (n - 1) / 2) * half / np.pi)
        for n, half in zip((array.columns, array.rows), half_width, strict=True)
    )
    return np.outer(across, down).ravel() * steering(array, centre)


def hierarchical(rig, repeats):
    """Quarter the sector down to a quarter of a beamwidth, finding the polarization after two steps."""
    array, centre, half_width, polarizations = rig.array, np.zeros(2), SECTOR_PSI, SLANTS
    finest, step = np.pi / 4 / np.array([array.columns, array.rows]), 0
    while (split := half_width > finest).any():
        half_width = np.where(split, half_width / 2, half_width)
        corners = np.unique(np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) * split, axis=0)
        centres = centre + corners * half_width
        shapes = [_flat_top(array, each, half_width) for each in centres]
        best = _strongest(rig, shapes, polarizations, repeats)
        centre, step = centres[best], step + 1
        if step == 2:
            polarizations = [_jones(rig, shapes[best])]
    return rig.device.match(polarize(steering(array, centre), polarizations[0]))


def _best_template(amplitudes, templates):
    """The index of the row of `templates` (n, readings) that correlates best with the amplitudes."""
    centred = templates - templates.mean(axis=1, keepdims=True)
    return int((centred @ amplitudes / np.linalg.norm(centred, axis=1)).argmax())


def compressive(rig, readings):
    """Noncoherent compressive search: fixed probes of random phase, and ever finer template matching."""
    device, rng, grid = rig.device, np.random.default_rng(0), grid_for(rig.array, Sector())
    beams = [
        device.match(np.exp(2j * np.pi * rng.random(rig.array.ports)), quick=True) for _ in range(readings)
    ]
    amplitudes = 10 ** (levels_dbm(rig.sweep(beams)) / 20)
    weights, states = np.array([device.weights(words) for words in beams]), pilot_polarizations(24)
    templates = np.abs(states.conj().astype(np.complex64) @ np.array([grid.spectrum(row) for row in weights]))
    state, cell = divmod(_best_template(amplitudes, templates.reshape(readings, -1).T), len(grid.psi))
    psi, jones = grid.psi[cell], states[state]
    for size in (0.5, 0.25, 0.12):
        steps = size * rng.normal(size=(200, 6)) * (np.arange(200) > 0)[:, None]
        psis, gains = psi + steps[:, :2] * grid.step, jones + (steps[:, 2:4] + 1j * steps[:, 4:]) / 3
        best = _best_template(amplitudes, np.abs(device.aperture.channel(psis, gains).conj() @ weights.T))
        psi, jones = psis[best], gains[best]
    return device.match(device.aperture.channel(psi, jones))
