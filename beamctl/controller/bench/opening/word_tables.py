"""A configuration's table of words, and the wiring by which a board's own order is told from ours."""

from pathlib import Path

from beamctl.controller.config.file import Config
from beamctl.controller.link.beam_tables.listing import lists_words, read_listing
from beamctl.controller.link.beam_tables.word_table import Conditions, WordTable, word_table
from beamctl.core.settings import validate
from beamctl.core.tables import Table
from beamctl.drivers.boards.adar1000.channels import ChannelMap
from beamctl.drivers.boards.adar1000.options import Adar1000Options
from beamctl.drivers.contract.board_options import BoardOptions, PortMap

_ADAR1000_BOARDS = {"adar1000": {}, "adar1000-iio": {}, "phaser": {"layout": "phaser"}}


def adar1000_channels(config: Config) -> ChannelMap | None:
    """None for a board of any other kind."""
    if config.board.driver not in _ADAR1000_BOARDS:
        return None
    keys = {key: value for key, value in config.board.options.items() if key in Adar1000Options.model_fields}
    options = validate(Adar1000Options, keys | _ADAR1000_BOARDS[config.board.driver], config.source, "board")
    return ChannelMap(config.nominal_array, options)


def port_map_of(config: Config) -> PortMap:
    """From `port_map` and `phase_sign`, or the `layout` of a known board."""
    if channels := adar1000_channels(config):
        return channels.port_map
    keys = {key: value for key, value in config.board.options.items() if key in ("port_map", "phase_sign")}
    return PortMap(config.nominal_array, validate(BoardOptions, keys, config.source, "board"))


def table_for(config: Config, listing: Table) -> WordTable:
    """The words of a file for the configured array, at its operating point."""
    conditions = Conditions(config.array.frequency, config.operating.temperature_c, config.mode)
    table = word_table(listing, config.array, port_map_of(config), conditions)
    config.calibration.warn_of_another_unit(str(listing.path), table.unit)
    return table


def codebook_table(config: Config, file: Path | None = None) -> WordTable | None:
    """The table in `file`, or else in `codebook.file`. None if that is a designed codebook, or is not set."""
    path = file or config.codebook.file
    return table_for(config, read_listing(path)) if path and not config.beams and lists_words(path) else None
