"""The channel and the ends that a configuration gives `evaluate`."""

from beamctl.controller.bench.opening.connect import declares_fixed_drive
from beamctl.controller.bench.opening.registry import driver_options
from beamctl.controller.config.file import Config
from beamctl.controller.design.sector import Sector
from beamctl.controller.evaluation.channels import Channels, Terminal
from beamctl.controller.link.beam_switch import needs_weights
from beamctl.core.errors import InputError
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.options import SimOptions


def one_end_channels(config: Config, sector: Sector, trials: int, seed: int) -> Channels | None:
    """None where the paper's own channel is to be used."""
    if not _names_a_channel(config):
        return None
    near = Terminal(config.array, sector, _options(config))
    return Channels(near, None, config.nominal_array.frequency, trials, seed)


def pair_channels(config: Config, far_config: Config | None, trials: int, seed: int) -> Channels:
    """With no `far_config`, the far end is another array of the same kind."""
    near = _terminal(config)
    if near.options.channel in ("chamber", "none"):
        raise InputError(
            f'{config.label}: board.channel = "{near.options.channel}" has no array at its far end. Remove '
            'the key, or set it to "paths", "cdl-d" or "cdl-e".'
        )
    if far_config is None:
        far = Terminal(near.array, near.sector, near.options.model_copy(update={"orientation_deg": None}))
    else:
        board = far_config.board.model_copy(update={"end": "b"} if far_config.board.driver == "sim" else {})
        far = _terminal(far_config.model_copy(update={"board": board}))
        if far.array.frequency != near.array.frequency:
            raise InputError(
                f"{far_config.label} works at {far.array.frequency / 1e9:g} GHz, and {config.label} at "
                f"{near.array.frequency / 1e9:g} GHz. Give both the same operating.frequency."
            )
    channels = Channels(near, far, config.nominal_array.frequency, trials, seed)
    if far_config and far.options.channel != "rician" and far.options.choice != near.options.choice:
        channels.notes.append(f"The near end chooses the channel, so that of {far_config.label} is not used.")
    if far.options.orientation_deg and near.options.channel == "rician":
        channels.notes.append("On the Rician channel, the far end's orientation_deg is not used.")
    if any(each and _is_constrained(each) for each in (config, far_config)):
        channels.notes.append(
            "These rates are for ideal arrays: no calibration, [protect] or [limits] applies."
        )
    return channels


def _terminal(config: Config) -> Terminal:
    if config.beams:
        raise needs_weights()
    options = _options(config).model_copy(update={"fixed_drive": declares_fixed_drive(config)})
    return Terminal(config.array, config.sector, options)


def _options(config: Config) -> SimOptions:
    """Real hardware has no keys for a channel, and so gets the defaults."""
    return SimOptions(**driver_options(config, "board", SimBoard) if config.board.driver == "sim" else {})


def _names_a_channel(config: Config) -> bool:
    keys = config.board.options
    return config.board.driver == "sim" and (
        "paths" in keys or keys.get("channel", "rician") not in ("rician", "chamber", "none")
    )


def _is_constrained(config: Config) -> bool:
    calibration = config.calibration.file or config.calibration.states
    return bool(calibration or config.protect.directions_deg or config.limits.eirp_dbm is not None)
