"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest

from devcg_env import play
from devcg_env.scenarios import Settings
from training.suites.cells import plan_cell
from training.suites.grid import read_suite

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# The other pages' examples train for long, or are run beside the code that they show.
RUN_HERE = [
    "README",
    "algorithms",
    "api",
    "audit",
    "coalitions",
    "environment",
    "mechanisms",
    "protocol",
    "tasks",
    "scenarios",
    "time-varying",
    "traces",
]


def blocks(name, language):
    (page,) = (page for page in PAGES if page.stem == name)
    found = re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize("name", RUN_HERE)
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in blocks(name, "python"):
        exec(code, {})


def test_scenario_and_suite_examples_load(tmp_path):
    assert [len(play(scenario=tomllib.loads(text)).agents) for text in blocks("scenarios", "toml")] == [2, 2]
    assert len(play(scenario=tomllib.loads(blocks("markets", "toml")[0])).agents) == 2
    (tmp_path / "suite.toml").write_text(blocks("benchmark", "toml")[0])
    points = read_suite(tmp_path / "suite.toml", {}).points
    assert len({plan_cell(point, tmp_path).key for point in points}) == 34
    (tmp_path / "suite.toml").write_text(blocks("benchmark", "toml")[1])
    points = read_suite(tmp_path / "suite.toml", {}).points
    assert len({plan_cell(point, tmp_path).key for point in points}) == 8


def test_the_tables_of_settings_and_options_are_fresh():
    with_fresh_tables = runpy.run_path(str(ROOT / "docs" / "option_tables.py"))["with_fresh_tables"]
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        assert with_fresh_tables(text) == text, "Run docs/option_tables.py."
    reference = (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8")
    assert [name for name in Settings.model_fields if f"\n| `{name}` |" not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_their_anchors_exist(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
