"""A calibration from someone else's readings: any weights, in any number that determines the ports' gains."""

from collections.abc import Sequence

import numpy as np

from beamctl.calibration.amplitudes import Amplitudes
from beamctl.calibration.ports.port_errors import predicts
from beamctl.calibration.ports.retrieval import misfit_rms, retrieve
from beamctl.calibration.ports.source_level import loudest_level
from beamctl.calibration.ports.views import View
from beamctl.controller.design.device import Device
from beamctl.controller.link.calibrate.conclusion import Fitted, calibration_from
from beamctl.controller.link.calibrate.probe import probe_channel
from beamctl.controller.link.calibrate.result import Calibration
from beamctl.controller.link.calibrate.settings import CalibrationSettings
from beamctl.core.errors import InputError, NoLinkError
from beamctl.drivers.contract.words import drive

# Readings beyond the unknowns, without which a fit cannot be told from chance.
_FEWEST_SPARE = 5
_MOST_PORTS = 2048
_SECOND_OPINIONS = 3
# Another answer fits as well if it misses by no more than this factor, and differs if it is this many
# standard errors away and far enough to cost a beam something.
_AS_WELL, _APART_SIGMAS, _APART = 1.15, 3.0, 0.25
# Levels that the fit explains this poorly, against their own spread, are not of this array.
_UNEXPLAINED = 0.7
_MORE = "Log more beams, with phases that differ at random from port to port; 6 a port is enough."


def calibration_from_log(
    device: Device,
    probe: CalibrationSettings,
    weights: np.ndarray,
    levels_dbm: np.ndarray,
    earlier: Sequence[View] = (),
) -> Calibration:
    """`weights` (readings, ports) gave `levels_dbm`, which are NaN where nothing was detected."""
    ports, detected = device.array.ports, int(np.count_nonzero(~np.isnan(levels_dbm)))
    unknowns = 2 * ports - 1
    if not 2 <= ports <= _MOST_PORTS:
        raise InputError(f"A log can calibrate from 2 to {_MOST_PORTS} ports, and [array] has {ports}.")
    if detected < unknowns + _FEWEST_SPARE:
        raise InputError(f"{detected} levels cannot determine {ports} ports' gains and phases. {_MORE}")
    through = probe_channel(device.array, probe)
    weights = weights / max(drive(device.array, beam) for beam in weights)
    measured = Amplitudes.of(levels_dbm)
    patterns = weights / measured.scale
    gains = retrieve(weights, measured)
    residual = max(
        misfit_rms(patterns, measured, gains) * np.sqrt(len(weights) / (detected - unknowns)), 1e-3
    )
    fields = patterns @ gains
    if residual > _UNEXPLAINED * measured.values.std() or not predicts(np.abs(fields), measured.values):
        raise NoLinkError(
            "The levels do not follow the logged weights, so no calibration was made. Check the phases' "
            "unit, that each level is in the row of its beam, and that the probe stood still and was heard."
        )
    std = residual * _sensitivity(patterns[measured.exact], fields[measured.exact])
    # Real weights cannot tell any gains from their conjugates. The smaller errors are the likelier.
    mirrored = bool(np.allclose(np.abs(fields), np.abs(patterns @ gains.conj())))
    _require_one_answer(weights, measured, gains, std, mirrored)
    if mirrored:
        gains = max((gains, gains.conj()), key=lambda image: abs(image @ through))
    chains = np.ones(device.array.rf_chains, complex)
    # The weights are what each port was fed, through however many chains.
    feed = chains / device.array.wired.sum(axis=0)[0]
    fitted = Fitted(
        gains,
        std,
        chains,
        feed,
        residual,
        "log",
        len(weights),
        mirrored=mirrored,
        source=loudest_level(np.abs(fields), measured),
    )
    return calibration_from(device, probe, fitted, earlier)


def _sensitivity(patterns: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Each gain's standard error (ports,) for readings of unit error, with the common phase set aside."""
    slopes = patterns * np.exp(-1j * np.angle(fields))[:, None]
    jacobian = np.hstack([slopes.real, -slopes.imag])
    strengths, modes = np.linalg.eigh(jacobian.T @ jacobian)
    if strengths[1] < 1e-8 * strengths[-1]:
        raise InputError(f"These beams do not determine every port's gain and phase. {_MORE}")
    return np.sqrt((modes[:, 1:] ** 2 / strengths[1:]).sum(axis=1).reshape(2, -1).sum(axis=0))


def _require_one_answer(
    weights: np.ndarray, measured: Amplitudes, gains: np.ndarray, std: np.ndarray, mirrored: bool
) -> None:
    """Steered beams alone, for one, fit many arrays perfectly. Fits from other starts show that."""
    rng, patterns = np.random.default_rng(0), weights / measured.scale
    bar = _AS_WELL * misfit_rms(patterns, measured, gains) + 1e-3
    others = [gains[::-1].conj()]
    for turns in np.exp(2j * np.pi * rng.random((_SECOND_OPINIONS, len(gains)))):
        others.append(turns * retrieve(weights * turns, measured))
    for other in others:
        likeness = max(abs(np.vdot(image, other)) for image in [gains, gains.conj()][: 1 + mirrored])
        apart = np.sqrt(max(np.vdot(gains, gains).real + np.vdot(other, other).real - 2 * likeness, 0))
        differs = apart > max(_APART_SIGMAS * np.linalg.norm(std), _APART * np.linalg.norm(gains))
        if differs and misfit_rms(patterns, measured, other) < bar:
            raise InputError(f"Several different calibrations fit this log equally well. {_MORE}")
