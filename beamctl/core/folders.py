"""Where beamctl keeps what the user did not name."""

import os
from pathlib import Path

import platformdirs


def state_folder() -> Path:
    """Under XDG_STATE_HOME where that is set, on any system. The folder may not exist yet."""
    if base := os.environ.get("XDG_STATE_HOME"):
        return Path(base, "beamctl")
    return platformdirs.user_state_path("beamctl", appauthor=False)
