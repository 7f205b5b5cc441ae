"""The examples in docs/boards.md and docs/simulator.md are accepted."""

import re
from pathlib import Path

import pytest

from beamctl.controller.bench.opening.registry import driver_class, driver_options
from beamctl.controller.config.file import load_config

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["boards.md", "simulator.md"])
def test_the_drivers_accept_the_examples_keys(tmp_path, page):
    examples = re.findall(r"(?s)```toml\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"))
    assert examples
    for example in examples:
        (tmp_path / "bench.toml").write_text(example, encoding="utf-8")
        config = load_config(tmp_path / "bench.toml")
        options = driver_options(config, "board", driver_class(config, "board"))
        assert options.keys() == config.board.options.keys()
