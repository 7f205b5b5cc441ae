"""What a calibration depends on besides the array: the board's driver, port map and phase sign."""

import hashlib
import re
from typing import Any

from beamctl.controller.config.file import Config
from beamctl.core.errors import InputError
from beamctl.core.settings import validate
from beamctl.drivers.contract.board_options import BoardOptions, PortMap


def board_record(config: Config) -> dict[str, Any]:
    """It stays the same when files move, or a port map is written another way."""
    options = config.board.options
    try:
        given = validate(BoardOptions, {"port_map": options.get("port_map")}, config.source)
        channels: Any = PortMap(config.array, given).channels.tolist()
    except InputError:  # A user's driver may mean something of its own by the key.
        channels = options["port_map"]
    plain = channels == list(range(config.array.ports))
    return {
        "driver": re.split(r"[/\\]", config.board.driver.strip())[-1],
        "port_map": None if plain else hashlib.sha256(str(channels).encode()).hexdigest()[:16],
        "phase_sign": str(options.get("phase_sign", 1)),
    }


def board_differences(stored: dict[str, Any] | None, config: Config) -> str:
    """Words to follow "was made", or nothing if the records agree or none was kept."""
    if stored is None:
        return ""
    here = board_record(config)
    phrases = {
        "driver": "on the simulator" if stored["driver"] == "sim" else f"with the driver {stored['driver']}",
        "port_map": "with another port_map",
        "phase_sign": f"with phase_sign = {stored['phase_sign']}",
    }
    return " and ".join(phrase for key, phrase in phrases.items() if stored[key] != here[key])
