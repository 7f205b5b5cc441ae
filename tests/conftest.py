import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def private_state(tmp_path, monkeypatch):
    """No test touches the real state folder."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
