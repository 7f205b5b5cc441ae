"""The commands and examples that the manual shows work as written."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from beamctl.controller.config.file import load_config
from beamctl.controller.link.verify.spec import BeamSpec, PointSpec, Spec, load_spec
from tests.support import run, run_json

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", PAGES[page].read_text(encoding="utf-8"))


def commands(page):
    return [
        line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("beamctl ")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) and page != "production.md"])
def test_commands_run_in_order(page, tmp_path):
    run_page(page, tmp_path)


def run_page(page, tmp_path):
    if page == "bench.md":
        (tmp_path / "bench.toml").write_text(blocks(page, "toml")[0], encoding="utf-8")
    for block in blocks(page, "toml"):
        if named := re.match(r"# (\w+\.toml)\n", block):
            (tmp_path / named[1]).write_text(block, encoding="utf-8")
    done = None
    for line in commands(page):
        if line.startswith("beamctl evaluate"):
            continue  # It takes long, and has tests of its own.
        stated = re.search(r"# exits (\d)", line)
        done = run(
            *shlex.split(line, comments=True)[1:], status=int(stated[1]) if stated else 0, cwd=tmp_path
        )
    return done


@pytest.mark.slow
def test_the_production_page_finds_exactly_the_unit_with_a_bad_chip(tmp_path):
    first = blocks("production.md", "toml")[0]
    for unit in range(2, 6):
        text = first.replace("array_seed = 1", f"array_seed = {unit}") + "bad_chip = 2\n" * (unit == 4)
        (tmp_path / f"SN{unit}.toml").write_text(text, encoding="utf-8")
    assert run_page("production.md", tmp_path).stdout.startswith(blocks("production.md", "text")[0])
    summary = run_json("batch", tmp_path)
    assert [unit["verdict"] for unit in summary["units"]] == ["pass", "pass", "pass", "fail", "pass"]
    assert "Sidelobes" in summary["units"][3]["not_passed"]
    assert '#define SN5_UNIT "SN5"' in (tmp_path / "SN5.h").read_text()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")])
def test_configurations_load(page, tmp_path):
    # A block with no table is a SCPI profile, which the devices page's own test reads.
    for block in (block for block in blocks(page, "toml") if re.search(r"(?m)^\[\w", block)):
        (tmp_path / "example.toml").write_text(block, encoding="utf-8")
        assert (load_spec if "[[beam]]" in block else load_config)(tmp_path / "example.toml").model_fields_set


def test_every_key_of_a_specification_is_in_the_manual():
    page = PAGES["specifications.md"].read_text(encoding="utf-8")
    for key in {*Spec.model_fields, *BeamSpec.model_fields, *PointSpec.model_fields}:
        assert f"`{key}`" in page or f"`[[{key}]]`" in page, key


def test_the_python_example_runs_beside_a_users_own_modules(tmp_path):
    example, parts = blocks("python.md", "python")
    for name in ("calibration", "drivers", "controller"):
        (tmp_path / f"{name}.py").write_text("raise RuntimeError('not beamctl')")
    done = subprocess.run(
        [sys.executable, "-c", example + parts], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    _, azimuth_deg, elevation_deg, _, _, loss_db = map(float, done.stdout.split())
    assert abs(azimuth_deg) < 1 and abs(elevation_deg) < 2 and 0 < loss_db < 6


def test_the_readme_shows_what_align_prints():
    def labels(text):
        return [line.split("  ")[0] for line in text.splitlines() if not line.startswith("Other path")]

    shown, printed = blocks("README.md", "text")[0], run("align").stdout
    assert labels(shown) == labels(printed)
    assert shown.splitlines()[-1] == printed.splitlines()[-1]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    path = PAGES[page]
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
