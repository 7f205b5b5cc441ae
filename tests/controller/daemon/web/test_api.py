import json

import pytest

from beamctl.controller.config.file import load_config
from beamctl.controller.storage.applied_calibration import load_response
from tests.controller.daemon.conftest import AWKWARD_NAME
from tests.controller.daemon.running import PEER_TOKEN, READ_TOKEN, TOKEN, json_lines, wait_for


def test_status_shows_the_link(daemon):
    status = wait_for(lambda: (status := daemon.status())["level_dbm"] and status)
    assert status["name"] == AWKWARD_NAME
    assert status["level_dbm"] == pytest.approx(-48, abs=2)
    assert status["beam"] == pytest.approx({"azimuth_deg": 0, "elevation_deg": 0}, abs=5)
    assert status["polarization"]["tilt_deg"] == pytest.approx(45, abs=15)
    assert status["storage_problem"] is None


def test_a_hold_is_acknowledged_once_saved_and_shows_at_once(daemon):
    assert daemon.call("POST", "hold") == {"state": "held", "held": True, "saved": True}
    assert daemon.status()["state"] == "held"
    assert not daemon.call("POST", "resume")["held"]
    assert not daemon.status()["held"]


@pytest.mark.parametrize("method", ["model", "sweep"])
def test_align_keeps_to_its_budget_and_reports_the_direction(daemon, method):
    job = daemon.job("align", method=method, readings=48)
    assert (job["state"], job["exit_status"], job["total_readings"]) == ("done", 0, 48), job
    assert job["readings"] == job["result"]["readings"] <= 48
    assert abs(job["result"]["azimuth_deg"]) < 20


def test_sweep_reads_every_beam(daemon):
    job = daemon.job("sweep")
    assert job["readings"] == job["total_readings"] == 2 * len(job["result"]["beams"]) == 32


def test_steer_holds_the_beam_off_the_peer(daemon):
    assert daemon.job("steer", azimuth_deg=30, polarization=45)["result"]["azimuth_deg"] == 30
    assert daemon.status()["state"] == "held"
    wait_for(lambda: (daemon.status()["level_dbm"] or 0) < -60)


def test_a_calibration_is_applied_served_as_a_file_and_forgotten(daemon, tmp_path):
    assert daemon.job("calibrate")["saved"]
    assert daemon.status()["calibrated"]
    (file := tmp_path / "cal.json").write_text(json.dumps(daemon.call("GET", "calibration")))
    assert abs(load_response(load_config(daemon.config), file).ports) == pytest.approx(1, abs=0.2)
    assert daemon.call("DELETE", "calibration")["saved"]
    assert not daemon.status()["calibrated"]
    assert daemon.http.get("/v1/calibration").status_code == 404


def test_a_calibration_in_doubt_is_adopted_only_by_force(daemon):
    job = daemon.job("calibrate", slant_deg=20)
    assert (job["state"], job["exit_status"]) == ("failed", 4)
    assert "dB weaker" in job["error"] and "--force" in job["error"]
    assert not daemon.status()["calibrated"]
    assert daemon.job("calibrate", slant_deg=20, force=True)["saved"] and daemon.status()["calibrated"]
    daemon.call("DELETE", "calibration")


def test_a_timed_steer_ends_by_itself(daemon):
    assert daemon.job("steer", azimuth_deg=30, beamwidth_deg=[50, 40], duration_s=1)["state"] == "done"
    assert not daemon.reach("tracking")["held"]


def test_off_cancels_a_job_and_ends_readiness(daemon):
    daemon.cue("slow")
    job = daemon.call("POST", "calibrate")
    assert daemon.call("POST", "off") == {"state": "held", "held": True, "saved": True, "method": "board"}
    assert daemon.ended(job)["state"] == "cancelled"
    assert (
        daemon.http.get("/readyz").status_code == 503 and "beamctl_off 1" in daemon.http.get("/metrics").text
    )
    assert daemon.http.post("/v1/hold").status_code == 409 and daemon.job("align")["exit_status"] == 2


@pytest.mark.parametrize("token", [READ_TOKEN, PEER_TOKEN])
def test_a_lesser_token_opens_only_its_own_routes(daemon, token):
    headers, paths = {"Authorization": f"Bearer {token}"}, daemon.call("GET", "openapi.json")["paths"]
    for path in paths.keys() - {"/healthz", "/readyz"}:
        for method in paths[path]:
            for_peer = path.startswith("/v1/peer/")
            allowed = for_peer if token == PEER_TOKEN else method == "get" and not for_peer
            with daemon.http.stream(method, path, headers=headers) as answer:
                assert answer.status_code != 401 and (answer.status_code != 403) == allowed, (method, path)
    assert not daemon.status()["held"]


def test_a_job_shows_progress_excludes_others_and_can_be_cancelled(daemon):
    daemon.cue("slow")
    job = daemon.call("POST", "calibrate")
    wait_for(lambda: daemon.status()["job"]["readings"] > 0)
    for path in ("align", "hold"):
        refusal = daemon.http.post(f"/v1/{path}")
        assert refusal.status_code == 409 and job["id"] in refusal.json()["detail"]
    daemon.call("DELETE", f"jobs/{job['id']}")
    job = daemon.ended(job)
    assert job["state"] == "cancelled" and job["readings"] < job["total_readings"]
    assert not daemon.status()["calibrated"]


@pytest.mark.slow
@pytest.mark.parametrize("restart", [False, True])
def test_an_interrupted_calibration_resumes_unless_told_not_to(daemon, restart):
    daemon.cue("slow")
    job = daemon.call("POST", "calibrate", restart=True)
    wait_for(lambda: daemon.status()["job"]["readings"] > 8)
    daemon.cue("fault")
    job = daemon.ended(job)
    daemon.cue()
    daemon.reach("tracking")
    assert "--restart" in str(daemon.job("calibrate", method="rev")["error"])
    assert daemon.job("calibrate", restart=restart)["result"]["resumed"] == (
        0 if restart else job["readings"]
    )
    daemon.call("DELETE", "calibration")


def test_a_failed_job_carries_the_commands_message_and_exit_status(daemon):
    job = daemon.job("steer", polarization="sideways")
    assert (job["state"], job["exit_status"]) == ("failed", 2)
    assert "not a polarization" in job["error"]
    assert not daemon.status()["held"]


def test_a_fault_fails_jobs_and_readiness_but_not_health(daemon):
    daemon.cue("fault")
    status = daemon.reach("fault")
    assert "cable" in status["reason"] and status["level_dbm"] is None and status["level_age_s"] > 0
    assert "\nbeamctl_level_dbm" not in daemon.http.get("/metrics").text
    assert daemon.job("align")["exit_status"] == 3
    assert [daemon.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
    daemon.cue()
    wait_for(lambda: daemon.http.get("/readyz").json()["ok"])


def test_events_reach_the_stream_the_history_and_the_log(daemon):
    seen = {}
    with daemon.http.stream("GET", "/v1/events") as stream:
        lines = filter(None, stream.iter_lines())
        while len(seen) < 3:
            name, data = next(lines).removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))
            if not seen:
                daemon.call("POST", "hold")
            if name != "event" or data["kind"] == "hold":
                seen[name] = data
    history = daemon.call("GET", "history?span_s=3600")
    assert seen["event"] in history["events"] and seen["sample"] in history["samples"]
    wait_for(lambda: any(line.get("event") == "hold" for line in json_lines(daemon.log_path)))


@pytest.mark.parametrize(
    ("path", "body", "named"),
    [
        ("align", '{"driver": "x.py:X"}', "driver"),
        ("sweep", '{"codebook": "book.json"}', "codebook"),
        ("calibrate", '{"out": "cal.json"}', "out"),
        ("align", '{"readings": 0}', "readings"),
        ("steer", '{"azimuth_deg": NaN}', "azimuth_deg"),
        ("steer", '{"azimuth_deg": 91}', "azimuth_deg"),
        ("hold", '{"duration_s": 0}', "duration_s"),
        ("steer", "{", "JSON"),
        ("steer", "[]", "JSON"),
    ],
)
def test_bad_bodies_get_one_sentence(daemon, path, body, named):
    refusal = daemon.http.post(f"/v1/{path}", content=body, headers={"Content-Type": "application/json"})
    assert refusal.status_code == 422 and named in refusal.json()["detail"]


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Authorization": ""}, 401),
        ({"Authorization": f"Bearer {TOKEN}x"}, 401),
        ({"Authorization": "Bearer clé".encode()}, 401),
        ({"Host": "elsewhere.test"}, 421),
        ({"Host": "127.0.0.1.elsewhere.test"}, 421),
        ({"Host": "[::1"}, 421),
        ({"Origin": "http://elsewhere.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "mast7.test:8470", "Origin": "https://mast7.test:8470"}, 200),
        ({"Host": "[::1]:8470"}, 200),
        ({"Host": "localhost"}, 200),
    ],
)
def test_only_requests_that_pass_the_guards_take_effect(daemon, headers, code):
    assert daemon.http.post("/v1/hold", headers=headers).status_code == code
    assert daemon.status()["held"] == (code == 200)


def test_bodies_are_capped(daemon):
    assert daemon.http.post("/v1/hold", content=b" " * 20_000).status_code == 413
    assert daemon.http.post("/v1/hold", content=iter([b" "])).status_code == 411
    assert not daemon.status()["held"]


def test_every_route_but_health_needs_the_token(daemon):
    schema = daemon.call("GET", "openapi.json")
    unguarded = {
        path
        for path, methods in schema["paths"].items()
        for method in methods
        if daemon.http.request(method, path, headers={"Authorization": ""}).status_code != 401
    }
    assert unguarded == {"/healthz", "/readyz"}


def test_the_schema_types_requests_and_answers(daemon):
    schema = daemon.call("GET", "openapi.json")
    steer = schema["paths"]["/v1/steer"]["post"]
    assert "SteerRequest" in str(steer["requestBody"]) and "Job" in str(steer["responses"]["202"])
    assert set(schema["components"]["schemas"]["Status"]["required"]) == set(daemon.status())
    assert daemon.http.get("/docs").status_code == 404
