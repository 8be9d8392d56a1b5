"""The tutorials run outside the checkout at a small budget, and are stored with a clean run."""

import json
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
# For each: a small budget, and a last cell that checks what its text claims.
TUTORIALS = {
    "train-an-attacker": (
        "STEPS = 4096",
        """
assert baseline["score"] < result["score"] < 1.01 * result["best_known"]
assert bids_of(honest_model)[0] < bids_of(model)[0]
assert own.penalty > 1 and not runs["devcg-g"].result["summary"]["quit"]
""",
    ),
    "compare-rules": (
        "STEPS = 100; RUNS = 6",
        """
assert [worst(rule, "gain")["verdict"] for rule in rules] == ["violated"] * 2 + ["certified"] * 3
assert [rule for rule in rules if worst(rule, "coalition")["unbounded"]] == ["vcg", "devcg-g"]
assert tests["price"].myopic.payoff > 2 * tests["price"].truthful
assert tests["vcg"].learners.payoff > 1.1 * tests["vcg"].myopic.payoff
""",
    ),
    "test-your-rule": (
        "STEPS = 30; SEEDS = 2",
        """
early = [row for row in result["summary"] if row["rounds"] == 20]
assert early[0]["bound"] > 10 * early[1]["bound"] and all(row["seeds"] == SEEDS for row in early)
late = [row for row in result["summary"] if (row["rounds"], row["figure"]) == (100, "lone gain")]
assert [(row["verdict"], row["ties"]) for row in late] == [("certified", late[0]["ties"])] * 2
assert late[0]["ties"]
""",
    ),
}


def read(name):
    return nbformat.read(ROOT / "docs" / "tutorials" / f"{name}.ipynb", 4)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def plots(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.parametrize("name", TUTORIALS)
def test_it_runs_and_its_claims_hold(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook, (budget, checks) = read(name), TUTORIALS[name]
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    parameters.source = budget
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert plots(notebook) == plots(read(name)) >= 2


@pytest.mark.parametrize("name", TUTORIALS)
def test_it_is_stored_with_one_whole_run_and_no_warning_or_path(name):
    notebook = read(name)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    for output in outputs(notebook):
        assert output.get("name") != "stderr"
        output.get("data", {}).pop("image/png", None)
        assert not re.search(r"/(tmp|home|root|work|Users)/|site-packages", json.dumps(output))
