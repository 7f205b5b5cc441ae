"""The simulated channel of each trial. No driver of the configuration is looked up or opened."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from beamctl.controller.bench.opening.registry import board_options, driver_options
from beamctl.controller.config.file import Config, DriverSettings, load_config
from beamctl.controller.design.regions import sector_spans
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.rig import Rig
from beamctl.controller.rehearsal.site import Site
from beamctl.controller.storage.applied_calibration import load_applied
from beamctl.core.errors import InputError
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.channel import stream
from beamctl.sim_hw.clocks import ManualClock
from beamctl.sim_hw.options import SimOptions

_AXES = ("azimuth_deg", "elevation_deg")


@dataclass(frozen=True)
class Channels:
    site: Site

    def open(self, seed: int) -> Rig:
        """A new rig, at time zero. Rigs of one seed have the same channel, and the same sequence of noise."""
        options = self.site.options.model_copy(update=self._peer(seed))
        return replace(self.site, options=options).open(ManualClock(), seed)[0]

    def _peer(self, seed: int) -> dict[str, float]:
        """The simulator draws its peer within the default sector, so within any other it is drawn here."""
        config, options = self.site.config, self.site.options
        if options.channel != "rician":
            return {}
        spans = sector_spans(config.array, config.sector)
        drawn = stream(seed, "peer").uniform(*spans.T).tolist()
        return {
            axis: angle_deg
            for axis, span, angle_deg in zip(_AXES, spans, drawn, strict=True)
            if getattr(options, axis) is None and tuple(span) != getattr(Sector(), axis)
        }


def load_channels(config_file: Path | None) -> Channels:
    """The configured simulator, or else a default one with the configured array. The notes say which."""
    config, notes = Config() if config_file is None else load_config(config_file), []
    if config.beams:
        raise InputError(
            f"{config.label}: the methods that are compared set each port's weight, so they cannot run on "
            "fixed beams. Give a configuration with [array] and no [beams]."
        )
    simulated = config
    if config.board.driver != "sim":
        kept = {key: value for key, value in config.board.options.items() if key == "fixed_drive"}
        simulated = config.model_copy(update={"board": DriverSettings.model_validate(kept)})
        notes.append(
            f"The board '{config.board.driver}' is not used, nor any calibration of it. This is its [array], "
            "free of errors, on the simulator's default channel."
        )
    elif config.meter:
        notes.append("The [meter] is not used. The readings are the simulator's.")
    options = SimOptions(**driver_options(simulated, "board", SimBoard))
    if options.air:
        raise InputError(f"{config.label}: a comparison runs one end of a link. Remove board.air.")
    if options.coherent:
        options = options.model_copy(update={"coherent": False})
        notes.append("board.coherent is not used, so that every method gets levels alone.")
    calibration = load_applied(config) if simulated is config else None
    site = Site(config.label, config, options, board_options(simulated), calibration, ())
    return Channels(replace(site, notes=(*notes, *_cautions(site))))


def _cautions(site: Site) -> list[str]:
    """What would make the figures mean less than they seem to. Without a peer they mean nothing."""
    options = site.options
    first, second = (site.open(ManualClock(), options.seed + step)[1].truth() for step in (0, 1))
    if not first.best_power:
        raise InputError(f"{site.name}: this channel has no peer to find. Choose another board.channel.")
    cautions = []
    if np.array_equal(first.rays.angles_deg[0], second.rays.angles_deg[0]):
        cautions.append(
            "The peer is in the same direction in every trial, which may suit one method by chance. With "
            'board.channel = "rician" and no board.azimuth_deg, each trial draws another.'
        )
    if (options.lag_s or options.average_s or options.refresh_s) and not site.wiring.settle_s:
        cautions.append(
            "The meter is slow, and only align tests for that. Set board.settle_s to make all methods wait."
        )
    return cautions
