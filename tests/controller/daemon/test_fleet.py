"""`beamctl status` on many nodes."""

import json
import resource
import subprocess
import threading

import pytest

from tests.controller.daemon.fleet import Fleet
from tests.controller.daemon.running import TIMEOUT_S, wait_for
from tests.support import BEAMCTL, run, run_json

NEW_KEYS = ("condition", "condition_since_s", "cause", "cause_text")


@pytest.fixture
def status(daemon):
    """A real node's, for stand-ins to repeat."""
    return wait_for(lambda: (status := daemon.status())["condition"] == "up" and status)


@pytest.fixture
def fleet(monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    with Fleet() as fleet:
        yield fleet


def listed(folder, lines):
    (folder / "nodes.csv").write_text("\n".join(lines))
    return folder / "nodes.csv"


def test_two_hundred_nodes_are_asked_at_once(fleet, status, tmp_path):
    everyone = threading.Barrier(200, timeout=TIMEOUT_S)
    addresses = [fleet.answering(status | {"name": f"mast-{n}"}, everyone.wait) for n in range(200)]
    nodes = run_json("status", listed(tmp_path, addresses), "--timeout", TIMEOUT_S)["nodes"]
    assert [node["status"]["name"] for node in nodes] == [f"mast-{n}" for n in range(200)]


def test_more_nodes_than_open_files_are_asked_in_turns(fleet, status, tmp_path):
    pause = threading.Event()
    file = listed(tmp_path, [fleet.answering(status, lambda: pause.wait(0.3)) for _ in range(100)])
    done = subprocess.run(
        [*BEAMCTL, "status", file, "--json", "--timeout", str(TIMEOUT_S)],
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (80, 80)),
    )
    assert [node["error"] for node in json.loads(done.stdout)["nodes"]] == [None] * 100


@pytest.mark.slow
def test_a_fleet_with_every_kind_of_trouble(fleet, status, tmp_path):
    down = {"condition": "down", "condition_since_s": status["time_s"] - 200, "cause_text": "A blockage."}
    addresses = {
        "well": fleet.answering(status),
        "blocked": fleet.answering(status | down),
        "old": fleet.answering({key: value for key, value in status.items() if key not in NEW_KEYS}),
        "printer": fleet.answering({"toner": "low"}),
        "stopped": fleet.refusing(),
        "hung": fleet.silent(),
        "slow": fleet.trickling(),
    }
    file = listed(tmp_path, ["name,address", *map(",".join, addresses.items())])
    done = run("status", "--file", file, "--timeout", "3s", status=4)
    assert [line.split()[:3] for line in done.stdout.splitlines()[1:]] == [
        ["well", "tracking", "up"],
        ["blocked", "tracking", "down"],
        ["old", "tracking", "-"],
        *([name, "unknown"] for name in ("printer", "stopped", "hung", "slow")),
    ]
    assert "blocked: The link has been down for 3 min. A blockage." in done.stderr
    assert f"Cannot reach http://{addresses['hung']}, http://{addresses['slow']}: timed out" in done.stderr
    assert "7 nodes: 1 up, 1 down, 1 too old to tell, 4 gave no status." in done.stderr


@pytest.mark.parametrize(
    ("state", "condition", "cause", "exit_status"),
    [
        ("degraded", "degraded", "fade", 0),
        ("held", "held", "held", 0),
        ("held", "down", "held", 4),
        ("acquiring", "measuring", "job", 4),
        ("held", "unknown", "no-reference", 4),
        ("degraded", "unknown", "peer-unreachable", 3),
        ("held", None, None, 0),
        ("recovering", None, None, 4),
    ],
)
def test_the_exit_status_follows_the_timeline(fleet, status, state, condition, cause, exit_status):
    node = fleet.answering(status | {"state": state, "condition": condition, "cause": cause})
    run("status", node, status=exit_status)


def test_a_bad_file_is_named_and_no_node_is_asked(fleet, status, tmp_path):
    asked = threading.Event()
    file = listed(tmp_path, [fleet.answering(status, asked.set), "mast 8"])
    (message,) = run("status", file, status=2).stderr.splitlines()
    assert f"{file}, line 2: 'mast 8'" in message and not asked.is_set()
    assert "Cannot read absent.txt" in run("status", "absent.txt", status=2, cwd=tmp_path).stderr
