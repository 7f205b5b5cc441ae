import pytest

from tests.controller.daemon.running import TOKEN, Daemon, scripted_config, wait_for

AWKWARD_NAME = "Mast <img src=x> [bold]7"


@pytest.fixture(scope="session")
def shared_daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("daemon")
    config = scripted_config(folder, daemon={"name": AWKWARD_NAME, "host_names": ["Mast7.test"]})
    with Daemon(folder, config, TOKEN) as daemon:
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
