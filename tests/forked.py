"""Commands in processes of their own, forked from one that has done the imports: each saves a second."""

import atexit
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_IMPORTED = [
    "beamctl.controller.cli.app",
    "beamctl.controller.cli.terminal.local",
    "beamctl.controller.cli.results.alignment",
    "matplotlib.figure",
    "pytest",
    "scipy.optimize",
    "tests.forked",
]
_FORKS = "forkserver" in multiprocessing.get_all_start_methods()
_CONTEXT = multiprocessing.get_context("forkserver" if _FORKS else "spawn")
if _FORKS:
    _CONTEXT.set_forkserver_preload(_IMPORTED)


def _command(arguments, cwd, environment, outputs):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(cwd)
    for number, (name, path) in enumerate(outputs.items(), 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
        getattr(sys, name).reconfigure(encoding="utf-8")
    from beamctl.controller.cli.app import main
    from beamctl.sim_hw import board

    board.PROCESS_START_S, sys.argv = time.monotonic(), ["beamctl", *arguments]
    try:
        main()
    finally:
        atexit._run_exitfuncs()  # multiprocessing would skip them.


def run_forked(arguments, cwd, timeout_s):
    with tempfile.TemporaryDirectory() as folder:
        outputs = {name: Path(folder, name) for name in ("stdout", "stderr")}
        process = _CONTEXT.Process(
            target=_command, args=(arguments, cwd or Path.cwd(), dict(os.environ), outputs)
        )
        process.start()
        try:
            process.join(timeout_s)
        finally:
            process.kill()
        process.join()
        texts = (path.read_text(encoding="utf-8") for path in outputs.values())
        return subprocess.CompletedProcess(arguments, process.exitcode, *texts)
