"""What is rehearsed: the operator's array and settings, on a simulated site.

No driver of the configuration is ever looked up here, since even importing a user's driver may reach its
hardware. The only board that a `Site` can open is the simulator.
"""

from dataclasses import dataclass
from pathlib import Path

from beamctl.calibration.operating.point import UNKNOWN, Temperature
from beamctl.calibration.ports.response import ArrayResponse
from beamctl.controller.bench.opening.connect import rig_of
from beamctl.controller.bench.opening.registry import board_options, driver_options
from beamctl.controller.bench.opening.simulated_beams import simulated_aims_deg, simulated_array
from beamctl.controller.bench.opening.tuning import tune
from beamctl.controller.config.file import Config, DriverSettings, load_config
from beamctl.controller.daemon.node.keeping import check_tracking
from beamctl.controller.link.rig import Rig
from beamctl.controller.storage.applied_calibration import AppliedCalibration, load_applied
from beamctl.core.clock import Clock
from beamctl.core.errors import InputError
from beamctl.core.settings import did_you_mean
from beamctl.drivers.contract.board_options import BoardOptions
from beamctl.sim_hw import weather
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.clocks import ManualClock
from beamctl.sim_hw.options import SimOptions, WeatherOptions

EXAMPLES = {path.stem: path for path in sorted(Path(__file__).with_name("sites").glob("*.toml"))}
_DEFAULT_EXAMPLE = "rooftop"
# These keys of a real board change how it tracks, and mean the same on the simulator.
_KEYS_KEPT = ("settle_s", "fixed_drive")


@dataclass(frozen=True)
class Site:
    """`options` are the simulator's, and `wiring` the keys of `[board]` that beamctl applies itself.

    `notes` say what was assumed.
    """

    name: str
    config: Config
    options: SimOptions
    wiring: BoardOptions
    calibration: AppliedCalibration | None
    notes: tuple[str, ...]

    def response(self, temperature: Temperature = UNKNOWN) -> ArrayResponse | None:
        return self.calibration.at(temperature).response if self.calibration else None

    def open(self, clock: Clock, seed: int, calm: bool = False) -> tuple[Rig, SimBoard]:
        """With `calm`, the same array and paths have no wind, creep, events or drift."""
        config, options = self.config, dict(self.options) | {"seed": seed, "virtual_clock": True}
        if calm:
            options |= dict(WeatherOptions()) | {"drift_deg": 0.0, "drift_db": 0.0}
        # A calibration is true of one array, so the other seeds must keep that array's errors.
        if self.calibration and self.options.array_seed is None:
            options["array_seed"] = self.options.seed
        if config.beams and not config.steered:
            board = SimBoard(
                simulated_array(config.beams.beam_set, config.nominal_array.frequency), clock, **options
            )
            board.fix_beams(simulated_aims_deg(config.beams.beam_set))
        else:
            board = SimBoard((config.steered or config).nominal_array, clock, **options)
        tune(board, "board", config.array.frequency)
        return rig_of(config, self.response(), board, board, self.wiring), board


def site_file(name: str) -> Path:
    """A shipped example, or a file of the user's."""
    if name.lower() in EXAMPLES:
        return EXAMPLES[name.lower()]
    if Path(name).suffix or Path(name).name != name:
        return Path(name)
    raise InputError(
        f"No example site is named '{name}'.{did_you_mean(name, EXAMPLES)} Use {', '.join(EXAMPLES)}, "
        "or a file such as site.toml."
    )


def load_site(config_file: Path | None, site_name: str | None) -> Site:
    """Either is a whole configuration. Given both, the site's `[board]` replaces the configured hardware."""
    notes = []
    if config_file is None and site_name is None:
        site_name = _DEFAULT_EXAMPLE
        notes.append(f"This is the example site {site_name}. Give your own with --config or --site.")
    simulated = load_config(config_file if site_name is None else site_file(site_name))
    sites = f"{', '.join(EXAMPLES)}, or a file of your own"
    remedy = f"Give this file as --config, with a simulated site as --site: {sites}."
    require_simulator(simulated, "a rehearsal", remedy)
    _require_one_end(simulated)
    options = SimOptions(**driver_options(simulated, "board", SimBoard))
    config, wiring, name = simulated, board_options(simulated), site_name or simulated.label
    if config_file and site_name:
        config = load_config(config_file)
        kept = {key: value for key, value in config.board.options.items() if key in _KEYS_KEPT}
        # Checked as part of the user's file, so that a wrong value is blamed on that.
        board = config.model_copy(update={"board": DriverSettings.model_validate(kept)})
        options = options.model_copy(update=driver_options(board, "board", SimBoard))
        wiring = BoardOptions(settle_s=max(wiring.settle_s, board_options(board).settle_s))
        name, config = f"{config.label} at {site_name}", config.model_copy(update={"meter": None})
        notes.append(f"The radio and the array's errors are those of {site_name}. No hardware is used.")
        if config.calibration.file or config.calibration.states:
            notes.append("The calibration is left out, since it is not of this simulated array.")
    check_tracking(config)
    calibration = load_applied(config) if config is simulated else None
    site = Site(name, config, options, wiring, calibration, (*notes, *_assumptions(config, options)))
    site.open(ManualClock(-1.0), options.seed)  # Wrong files and ports are refused before any work.
    return site


def simulated_site(config: Config) -> Site:
    """A configuration of the simulator, just as it is."""
    require_simulator(config, "a simulated node", "Give it a configuration without that table.")
    _require_one_end(config)
    check_tracking(config)
    options = SimOptions(**driver_options(config, "board", SimBoard))
    return Site(config.label, config, options, board_options(config), load_applied(config), ())


def require_simulator(
    config: Config, user: str, remedy: str, roles: tuple[str, ...] = ("board", "meter")
) -> None:
    """`roles` are the tables that `user` would open."""
    for role in roles:
        if (table := config.table(role)) and table.driver != "sim":
            raise InputError(
                f"{config.label}: [{role}] names the driver '{table.driver}', and {user} uses only the "
                f"simulator. {remedy}"
            )


def _require_one_end(config: Config) -> None:
    if "air" in config.board.options:
        raise InputError(f"{config.label}: this runs only one end of a link. Remove board.air.")


def _assumptions(config: Config, options: SimOptions) -> list[str]:
    drawn = options.channel == "rician" and None in (options.azimuth_deg, options.elevation_deg)
    assumptions = {
        "Each seed puts the peer somewhere else. Set board.azimuth_deg and board.elevation_deg.": drawn,
        "A reading is taken to last 1 ms. Set board.reading_s to your radio's.": not options.reading_s,
        "The site has no wind, creep or events, so there is nothing to follow.": weather.is_calm(options),
        "The simulator shapes the fixed beams from their directions, and does not use beams.patterns.": (
            config.beams and config.beams.patterns and not config.steered
        ),
        "The far end is taken to stand still, and never to probe.": config.tracking.end,
    }
    return [text for text, applies in assumptions.items() if applies]
