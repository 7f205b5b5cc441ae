import json
import os
import signal
import subprocess

import psutil
import pytest
from typer.testing import CliRunner

from beamctl.controller.cli.app import app
from beamctl.controller.cli.results.rehearsal import print_rehearsal
from beamctl.controller.rehearsal.site import EXAMPLES, load_site
from beamctl.core.errors import InputError
from tests.controller.daemon.running import SMALL, TIMEOUT_S, wait_for
from tests.support import BEAMCTL, run, run_json, write_config


@pytest.fixture
def real(tmp_path):
    """A configuration whose drivers leave a mark if they are so much as imported."""
    (tmp_path / "hardware.py").write_text(f"open({str(tmp_path / 'touched')!r}, 'w')\nclass Device: ...")
    driver = {"driver": "hardware.py:Device"}
    tables = {"board": driver | {"settle_s": 0.5}, "meter": driver, "receiver": driver}
    yield write_config(tmp_path / "node.toml", array=SMALL, calibration={"file": "absent.json"}, **tables)
    assert not (tmp_path / "touched").exists()


@pytest.mark.slow
def test_real_hardware_is_refused_or_replaced_and_never_touched(real, tmp_path):
    for flag in ("--config", "--site"):
        assert "names the driver 'hardware.py:Device'" in run("rehearse", flag, real, status=2).stderr
    site = load_site(real, "Rooftop")
    assert (site.config.array.ports, site.wiring.settle_s, site.options.reading_s) == (32, 0.5, 1)

    flags = ("--site", "rooftop", "--for", "1min", "--seeds", 2, "--plot", tmp_path / "plot.png", "--json")
    done = run("rehearse", "--config", real, *flags)
    summary = json.loads(done.stdout)
    assert [each["seed"] for each in summary["runs"]] == [0, 1] and summary["span_s"] == 60
    for beam in ("tracking", "fixed"):
        first_db, second_db = (each[beam]["loss_db"] for each in summary["runs"])
        assert first_db != second_db and summary[f"{beam}_loss_db"] == (first_db + second_db) / 2
    assert "calibration is left out" in done.stderr and "knock at 2400 s" in done.stderr
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"meter": {"driver": "scpi"}}, r"\[meter\] names the driver 'scpi'"),
        ({"board": {"air": "air"}}, "Remove board.air"),
        ({"board": {"wind_dg": 1}}, "wind_deg"),
        ({"board": {"fade": "absent.csv"}}, "absent.csv"),
    ],
)
def test_a_site_that_cannot_be_rehearsed_is_refused_before_any_work(tmp_path, tables, cause):
    with pytest.raises(InputError, match=cause):
        load_site(write_config(tmp_path / "site.toml", **tables), None)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--for", "soon"), "'soon' is not a span"),
        (("--for", "0"), "0 is too short"),
        (("--for", "9w"), "9w is too long"),
        (("--site", "rooftp"), "'rooftp'"),
        (("--site", "absent.toml"), "absent.toml"),
        (("--plot", "plot.doc"), "plot.doc"),
        (("--print-site",), "with --site"),
    ],
)
def test_bad_flags_are_named(flags, cause):
    assert cause in run("rehearse", *flags, status=2).stderr


@pytest.mark.parametrize("name", ["lamp-post", "rooftop", "tall-mast"])
def test_an_example_is_in_the_help_and_can_be_copied(tmp_path, name):
    assert name in CliRunner().invoke(app, ["rehearse", "-h"], env={"COLUMNS": "200"}).stdout
    (copy := tmp_path / "mine.toml").write_text(run("rehearse", "--site", name, "--print-site").stdout)
    mine = load_site(copy, None)
    assert mine.options == load_site(None, name).options and not mine.notes


@pytest.mark.parametrize(
    ("losses_db", "verdict"),
    [
        ([(1, 3), (1, 5)], "Tracking gains 3.00 dB on average, and 2.00 to 4.00 dB by seed."),
        ([(3, 1), (5, 1)], "Tracking costs 3.00 dB on average, and 2.00 to 4.00 dB by seed."),
        ([(1, 9), (2, 1)], "The seeds disagree"),
        ([(1, 1.05), (1, 1.02)], "by under 0.1 dB"),
        ([(1, 3)], "by one seed"),
    ],
)
def test_the_verdict_claims_no_more_than_the_seeds_show(capsys, losses_db, verdict):
    rest = {"within_3_db": 1, "availability": 0.999_999, "outage_count": 1, "longest_outage_s": 0.2}
    runs = [
        {"seed": 0, "tracking": rest | {"loss_db": tracking_db}, "fixed": rest | {"loss_db": fixed_db}}
        for tracking_db, fixed_db in losses_db
    ]
    print_rehearsal({"site": "here", "span_s": 7200, "runs": runs})
    printed = capsys.readouterr().out
    assert verdict in printed and "for 2 h" in printed
    assert "100" not in next(line for line in printed.splitlines() if line.startswith("Availability"))


@pytest.mark.slow
def test_a_site_on_which_the_node_cannot_work_gets_the_nodes_own_reason(tmp_path):
    site = write_config(
        tmp_path / "site.toml", array=SMALL, board={"noise_dbm": 0, "snr_db": 150, "jitter_db": 20}
    )
    assert "not a level in dBm" in run("rehearse", "--config", site, "--for", "30d", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_tracking_pays_at_each_example(name):
    span = {"rooftop": "1h", "tall-mast": "2min", "lamp-post": "10min"}[name]
    summary = run_json("rehearse", "--site", name, "--for", span)
    assert summary["tracking_loss_db"] < summary["fixed_loss_db"] - 0.3 and not summary["unlinked_seeds"]


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (9, -9)])
def test_no_worker_outlives_the_command(number, status):
    with subprocess.Popen(
        [*BEAMCTL, "rehearse", "--site", "tall-mast", "--for", "1d"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        try:
            parent = psutil.Process(command.pid)
            wait_for(lambda: any(child.cpu_times().user > 0.5 for child in parent.children()))
            (os.killpg if number == signal.SIGINT else os.kill)(command.pid, number)
            # The workers share its stderr, which so stays open until the last of them has gone.
            assert "Traceback" not in command.communicate(timeout=TIMEOUT_S)[1]
        except BaseException:
            os.killpg(command.pid, signal.SIGKILL)
            raise
    assert command.returncode == status
