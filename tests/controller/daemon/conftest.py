import pytest

from tests.controller.daemon.running import PEER_TOKEN, READ_TOKEN, TOKEN, Daemon, scripted_config, wait_for

AWKWARD_NAME = "Mast <img src=x> [bold]7"


@pytest.fixture(scope="session")
def shared_daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("daemon")
    settings = {"name": AWKWARD_NAME, "host_names": ["Mast7.test"], "target_dbm": -52}
    # It runs until the last test ends, so it is set to idle cheaply.
    config = scripted_config(folder, daemon=settings, tracking={"check_s": 0.2})
    tokens = {"BEAMCTL_READ_TOKEN": READ_TOKEN, "BEAMCTL_PEER_TOKEN": PEER_TOKEN}
    with Daemon(folder, config, TOKEN, tokens) as daemon:
        yield daemon


@pytest.fixture
def daemon(shared_daemon, monkeypatch):
    """A daemon with a token, tracking. Tests share it, as each start costs seconds."""
    monkeypatch.setenv("BEAMCTL_TOKEN", TOKEN)
    shared_daemon.cue()
    wait_for(lambda: not shared_daemon.status()["job"])
    shared_daemon.call("POST", "resume")
    shared_daemon.reach("tracking")
    return shared_daemon
