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
from beamctl.sim_hw.paths.source import PathSource

_AXES = ("azimuth_deg", "elevation_deg")
# A file's links are sampled down to this many, since each is looked at before the first trial.
_MOST_LINKS = 2000


@dataclass(frozen=True)
class Channels:
    """`links` are those of a file of paths that the seeds take in turn, if there are any."""

    site: Site
    links: tuple[int, ...] = ()

    def open(self, seed: int) -> Rig:
        """A new rig, at time zero. Rigs of one seed have the same channel, and the same sequence of noise."""
        return self.site_of(seed).open(ManualClock(), seed)[0]

    def site_of(self, seed: int) -> Site:
        return replace(self.site, options=self.site.options.model_copy(update=self._peer(seed)))

    def _peer(self, seed: int) -> dict[str, float]:
        """The simulator draws its peer within the default sector, so within any other it is drawn here."""
        config, options = self.site.config, self.site.options
        if self.links:
            return {"link": self.links[seed % len(self.links)]}
        if options.orientation_deg or not (options.channel == "rician" or options.is_cdl):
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
    links: list[int] = []
    if options.paths is not None and "link" not in options.model_fields_set:
        source = PathSource(options, config.nominal_array.frequency)
        sampled = np.random.default_rng(0).permutation(source.links)[:_MOST_LINKS].tolist()
        links = [number for number in sampled if source.link(number).usable_power]
        if len(links) > 1:
            notes.append(
                f"The trials take in turn {len(links)} of the {source.count} links of {options.paths}, "
                "each with a path in front of the array. Set board.link to keep to one."
            )
    notes += _cautions(Channels(site, tuple(links)))
    return Channels(replace(site, notes=tuple(notes)), tuple(links))


def _cautions(channels: Channels) -> list[str]:
    """What would make the figures mean less than they seem to. Without a peer they mean nothing."""
    site, options = channels.site, channels.site.options
    first, second = (channels.site_of(seed).open(ManualClock(), seed)[1].truth() for seed in (0, 1))
    if not first.best_power:
        raise InputError(
            f"{site.name}: this channel has no peer to find. Check board.channel, and any board.link or "
            "board.orientation_deg."
        )
    cautions = []
    if len(channels.links) < 2 and np.array_equal(first.rays.angles_deg[0], second.rays.angles_deg[0]):
        cautions.append(
            "The peer is in the same direction in every trial, which may suit one method by chance. With "
            'board.channel = "rician" and no board.azimuth_deg, each trial draws another.'
        )
    if (options.lag_s or options.average_s or options.refresh_s) and not site.wiring.settle_s:
        cautions.append(
            "The meter is slow, and only align tests for that. Set board.settle_s to make all methods wait."
        )
    return cautions
