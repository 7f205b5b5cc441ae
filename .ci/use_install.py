"""Use the beamctl beside this interpreter: align, plot, rehearse, sim, serve and its page."""

import json
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import httpx

BEAMCTL = Path(sys.executable).with_name("beamctl")


def run(*arguments):
    return subprocess.run([BEAMCTL, *arguments], check=True, stdout=subprocess.PIPE, timeout=300).stdout


@contextmanager
def running(*arguments):
    with subprocess.Popen([BEAMCTL, *arguments], stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.terminate()


def wait_for_link(node):
    for _ in range(600):
        try:
            if node.get("/v1/status").json()["state"] == "tracking":
                return
        except httpx.TransportError:
            pass
        time.sleep(0.1)
    sys.exit("The daemon found no link.")


assert Path(sys.prefix) in Path(str(files("beamctl"))).parents
assert (files("beamctl") / "py.typed").is_file()
assert json.loads(run("align", "--json", "--report", "link.html"))["simulator"]["gap_db"] < 1

run("plot", "coverage", "--out", "coverage.png")
assert Path("coverage.png").read_bytes().startswith(b"\x89PNG")

assert json.loads(run("rehearse", "--site", "lamp-post", "--for", "1min", "--json"))["runs"]

with running("sim", "--meter", "x-series-marker", "--json") as simulator:
    config = json.loads(simulator.stdout.readline())["config"]
    assert json.loads(run("align", "--config", config, "--json"))["readings"] > 0

with socket.create_server(("127.0.0.1", 0)) as spare:
    address = f"127.0.0.1:{spare.getsockname()[1]}"
with (
    running("serve", "--listen", address),
    httpx.Client(base_url=f"http://{address}", trust_env=False) as node,
):
    wait_for_link(node)
    assets = re.findall(r'(?:src|href)="([^"#]+)"', node.get("/").raise_for_status().text)
    assert assets
    for asset in assets:
        node.get(asset).raise_for_status()
