"""`beamctl history`, on state files and on a running node, and the routes that it reads."""

import csv
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from beamctl.controller.report.history_words import length_text, share_text
from tests.controller.daemon.running import Daemon, scripted_config, wait_for
from tests.support import run, run_json, write_config

OLD = Path(__file__).parents[2] / "fixtures" / "state-v1-release-1.1.sqlite"


def metric(daemon, name):
    return float(re.search(rf"(?m)^beamctl_{re.escape(name)} (.*)", daemon.http.get("/metrics").text)[1])


def test_it_prints_and_writes_what_happened(tmp_path):
    outputs = ("--csv", "a.csv", "--levels", "b.csv", "--plot", "c.svg", "--report", "d.html")
    printed = run("history", "--state-file", OLD, *outputs, cwd=tmp_path).stdout
    assert re.search(r"5\.\d s +outage +30 dB +sudden-fall +returned", printed)
    assert re.search(r"Available +6\d\.\d+% of the time, and 8\d\.\d+% of the measured time", printed)
    spells, levels = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("a.csv", "b.csv")
    )
    assert [row["cause"] for row in spells if row["kind"] == "outage"] == [
        "sudden-fall",
        "sudden-fall",
        "fault",
    ]
    assert len(levels) == 82 and {row["condition"] for row in levels} >= {"up", "down", "held", "unknown"}
    assert "3 outages" in (tmp_path / "c.svg").read_text()
    assert re.search(r"(?s)<img.*A fault of the board", (tmp_path / "d.html").read_text())


def test_a_window_takes_in_only_its_own_time():
    start_s = run_json("history", "--state-file", OLD)["outages"][0]["start_s"]
    found = run_json("history", "--state-file", OLD, "--from", f"{start_s - 5}", "--for", "10s")
    assert (found["availability"], found["outage_count"]) == pytest.approx((0.5, 1))


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--from", "teusday"], "'teusday' is not a date"),
        (["--to", "03/04/2026"], "--to"),
        (["--for", "a while"], "'a while'"),
        (["--from", "2026-03-02", "--to", "2026-03-01"], "is not after"),
        (["--from", "2h", "--to", "1h", "--for", "1h"], "Leave one out"),
        (["--state-file", OLD, "--from", "2900-01-01"], "2900-01-01"),
        (["--state-file", OLD, "--to", "2001-01-01"], "before the record begins"),
        (["--state-file", "missing.sqlite"], "no state file at missing.sqlite"),
        (["--state-file", "notes.txt"], "notes.txt is damaged"),
        (["--state-file", "newer.sqlite"], "Upgrade beamctl"),
        (["--state-file", "newer.sqlite", "--csv", "newer.sqlite"], "is the state file"),
        (["newer.sqlite"], "--state-file newer.sqlite"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, arguments, named):
    (tmp_path / "notes.txt").write_text("Not a database. " * 20)
    with closing(sqlite3.connect(shutil.copy(OLD, tmp_path / "newer.sqlite"))) as newer:
        newer.execute("PRAGMA user_version = 99")
    done = run("history", *arguments, status=2, cwd=tmp_path)
    assert named in " ".join(done.stderr.replace("│", " ").split()) and not done.stdout


def test_figures_never_flatter_the_link():
    assert [share_text(share) for share in (1, 0.9999999, 0.5, 0)] == ["100%", "99.999%", "50%", "0%"]
    lengths_s = (0.0002, 59.96, 3599.6, 90_000)
    assert [length_text(length_s) for length_s in lengths_s] == ["1 ms", "1 min", "1 h", "1 d 1 h"]


def test_status_readiness_metrics_and_history_all_show_a_job(daemon):
    wait_for(lambda: daemon.status()["condition"] == "up")
    outages = metric(daemon, "outages_total")
    daemon.cue("slow")
    job = daemon.call("POST", "calibrate", restart=True)
    status = wait_for(lambda: (status := daemon.status())["cause"] == "job" and status)
    assert (status["condition"], status["state"]) == ("measuring", "acquiring")
    assert daemon.http.get("/readyz").status_code == 503
    assert metric(daemon, 'condition{condition="measuring"}') == 1
    assert metric(daemon, "outages_total") == outages + 1
    outage = run_json("history", daemon.url, "--for", "5s")["outages"][-1]
    assert (outage["cause"], outage["ended_by"]) == ("job", None)
    assert outage["start_s"] == pytest.approx(status["condition_since_s"], abs=1e-3)
    daemon.call("DELETE", f"jobs/{job['id']}")
    daemon.ended(job)
    daemon.cue()
    wait_for(lambda: daemon.http.get("/readyz").status_code == 200)
    assert daemon.call("GET", "acceptance?span_s=30")["passed"] is False


@pytest.mark.parametrize("query", ["from_s=5&to_s=4", "from_s=1&to_s=2&span_s=1", "from_s=nan", "steps=0"])
def test_the_route_refuses_a_bad_window(daemon, query):
    assert daemon.http.get(f"/v1/history?{query}").status_code == 422


@pytest.mark.slow
def test_a_simulated_night_reads_the_same_from_the_node_and_from_the_file_that_it_is_writing(tmp_path):
    events = [{"kind": "blockage", "at_s": 100, "duration_s": 20, "loss_db": 35, "every_s": 200}]
    board = {"virtual_clock": True, "reading_s": 0.1, "nlos_paths": 0, "snr_db": 30, "events": events}
    tables = {"array": {"columns": 4, "rows": 4}, "daemon": {"state_file": "state.sqlite"}, "board": board}
    config = write_config(tmp_path / "node.toml", **tables)
    with Daemon(tmp_path, config) as daemon:
        wait_for(lambda: daemon.status()["uptime_s"] > 1100)
        assert daemon.call("POST", "hold")["saved"] and daemon.call("POST", "resume")["saved"]
        window = ("--from", run_json("history", daemon.url)["from_s"] + 50, "--for", 1000)
        live, stored = (
            run_json("history", *source, *window) for source in ([daemon.url], ["--config", config])
        )
    assert [round(each["duration_s"] / 20) for each in live["outages"] if each["cause"] != "search"] == [
        1
    ] * 5
    assert live["availability"] == pytest.approx(0.9, abs=0.02)
    assert stored["seconds"] == pytest.approx(live["seconds"], abs=0.01)


@pytest.mark.slow
def test_a_daemon_carries_on_the_history_of_an_earlier_release(tmp_path):
    shutil.copy(OLD, tmp_path / "state.sqlite")
    before = run_json("history", "--state-file", OLD)
    with Daemon(tmp_path, scripted_config(tmp_path, daemon={"state_file": "state.sqlite"})) as daemon:
        daemon.reach("tracking")
        wait_for(lambda: daemon.call("GET", "history?whole=true")["outage_count"] >= 3)
        after = run_json("history", daemon.url)
    lengths_s = [[each["duration_s"] for each in found["outages"][:3]] for found in (before, after)]
    assert lengths_s[1] == pytest.approx(lengths_s[0], abs=1e-3)
    assert after["seconds"]["up"] > before["seconds"]["up"]
