"""A real daemon process on loopback, for tests and benchmarks."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import httpx
import pytest

from tests.support import BEAMCTL, write_config

TOKEN = "a-token-that-only-tests-use"
READ_TOKEN, PEER_TOKEN = "a-token-that-only-reads", "a-token-for-the-far-end"
SMALL = {"columns": 4, "rows": 4, "rf_chains": 1, "phase_bits": 6}
TIMEOUT_S = 90

needs_openssl = pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl package")


def wait_for(condition, timeout_s=TIMEOUT_S):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return value


def json_lines(path):
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def scripted_config(folder, board=None, **tables):
    """A small array on the scripted board, with a clean probe at boresight."""
    driver = f"{Path(__file__).with_name('scripted_board.py')}:ScriptedBoard"
    board = {"driver": driver, "folder": str(folder), "channel": "chamber", "snr_db": 30} | (board or {})
    tables = {"array": SMALL, "codebook": {"method": "dft", "regions": [4, 4]}, "board": board} | tables
    return write_config(folder / "node.toml", **tables)


def make_certificate(folder):
    """A self-signed one for 127.0.0.1. Returns the keys of `[daemon]` that name it."""
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out node.pem"
    subject = ["-subj", "/CN=node", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", *request.split(), *subject], cwd=folder, check=True, capture_output=True)
    return {"tls_certificate": "node.pem", "tls_key": "key.pem"}


class Daemon:
    """Starts at once, with its state and log in `folder`. Entering it waits until it serves."""

    def __init__(self, folder, config=None, token=None, environment=None, listen="127.0.0.1:0"):
        self.folder, self.config, self.log_path = folder, config, folder / "daemon.log"
        variables = {"XDG_STATE_HOME": str(folder), "BEAMCTL_TOKEN": token or ""} | (environment or {})
        command = [*BEAMCTL, "serve", "--listen", listen, *(["--config", str(config)] if config else [])]
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | variables)
        self.http = httpx.Client(
            headers={"Authorization": f"Bearer {token}"} if token else {},
            verify=False,
            timeout=TIMEOUT_S,
            trust_env=False,
        )

    def __enter__(self):
        try:
            self.url = self.http.base_url = wait_for(self._logged_url)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.http.close()

    def _logged_url(self):
        assert self.process.poll() is None, self.log_path.read_text()
        return next((line["url"] for line in json_lines(self.log_path) if "url" in line), None)

    def stop(self):
        self.process.terminate()
        return self.process.wait(TIMEOUT_S)

    def reload(self):
        """Send SIGHUP, and return the event that answers it."""

        def answers():
            return [line for line in json_lines(self.log_path) if line.get("event", "").startswith("reload")]

        earlier = len(answers())
        self.process.send_signal(signal.SIGHUP)
        return wait_for(lambda: answers()[earlier:])[0]

    def cue(self, word=""):
        (self.folder / "cue").write_text(word)

    def call(self, method, path, /, **body):
        response = self.http.request(method, f"/v1/{path}", json=body or None)
        assert response.is_success, response.text
        return response.json()

    def status(self):
        return self.call("GET", "status")

    def reach(self, state):
        return wait_for(lambda: (status := self.status())["state"] == state and status)

    def ended(self, job):
        return wait_for(lambda: (now := self.call("GET", f"jobs/{job['id']}"))["state"] != "running" and now)

    def job(self, name, **arguments):
        return self.ended(self.call("POST", name, **arguments))
