"""`beamctl compare` as a process, with its workers."""

import csv
import json
import os
import signal
import subprocess

import numpy as np
import pytest

from beamctl.controller.compare.channels import load_channels
from beamctl.controller.compare.methods import choose_methods
from beamctl.controller.compare.trials import Plan, run_trials
from tests.controller.compare.test_trials import ARRAY, GOOD
from tests.support import BEAMCTL, run, write_config

SMALL = ["compare", "--config", "c.toml", "--trials", "10", "--readings", "16"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path / "c.toml", array=ARRAY, board={"snr_db": 25})
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--readings 4,16", "from 8 to"),
        ("hierarchic", "Did you mean 'hierarchical'"),
        ("absent.py:Mine", "absent.py does not exist"),
        ("--out figure.png", "use --plot"),
    ],
)
@pytest.mark.slow
def test_wrong_arguments_are_refused_before_any_work(arguments, message):
    assert message in run("compare", *arguments.split(), status=2).stderr


@pytest.mark.slow
def test_json_csv_and_plot_agree_whatever_a_method_prints(folder):
    pytest.importorskip("matplotlib", reason="needs the plot extra")
    noisy = GOOD.replace("import beamctl", "import os; print('loaded'); os.write(1, b'from C')")
    (folder / "mine.py").write_text(noisy, encoding="utf-8")
    done = run(*SMALL, "mine.py:Mine", "--json", "--out", "t.csv", "--plot", "f.svg")
    summary = json.loads(done.stdout)
    assert [row["method"] for row in summary["results"]] == ["align", "hierarchical", "compressive", "Mine"]
    assert summary["results"][-1]["extra_loss_low_db"] > 1
    assert "loaded" in done.stderr and "sweep is left out" in summary["notes"][0]
    with (folder / "t.csv").open() as table:
        assert list(csv.DictReader(table)) == [
            {key: "" if value is None else str(value) for key, value in row.items()}
            for row in summary["results"]
        ]
    assert {path.name for path in folder.iterdir()} - {"state"} == {"c.toml", "mine.py", "t.csv", "f.svg"}


@pytest.mark.slow
def test_a_failing_method_gets_one_message(folder):
    (folder / "mine.py").write_text(GOOD.replace("-= 1", "/= 0"), encoding="utf-8")
    done = run(*SMALL, "align", "mine.py:Mine", status=2)
    assert done.stderr.startswith("Error: mine.py, line 13:") and done.stderr.count("\n") == 1


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers(folder):
    channels = load_channels(folder / "c.toml")
    methods = choose_methods(["hierarchical", "compressive"], channels.site.config, channels.open(0).device)
    plan = Plan(channels, methods, (16,))
    alone = [plan.trial(seed) for seed in range(4, 10)]
    assert np.array_equal(run_trials(plan, range(4, 10), 2, lambda _: None), alone)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_ends_a_method_that_never_returns(folder):
    stuck = GOOD.replace("self.left -= 1", "print('stuck', flush=True)\n        while True: pass")
    (folder / "mine.py").write_text(stuck, encoding="utf-8")
    command = [*BEAMCTL, *SMALL, "align", "mine.py:Mine"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background would otherwise pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert "stuck" in process.stderr.readline()
            os.killpg(process.pid, signal.SIGINT)
            # The workers share its stderr, which so stays open until the last of them has gone.
            _, errors = process.communicate(timeout=30)
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in errors
