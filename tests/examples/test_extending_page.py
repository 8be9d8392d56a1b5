"""The code and commands of docs/extending.md run, and the members that it lists exist."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import devcg_env
from devcg_env.mechanisms.rules import BoundFacts
from training.cli import app

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def saved_files(tmp_path, monkeypatch):
    for name, code in re.findall(r"`(\w+\.py)`:\n\n```python\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(code, encoding="utf-8")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", re.findall(r"^devcg (.*)", PAGE, re.MULTILINE))
def test_commands(command):
    is_audit = command.startswith("audit")
    quickly = ["--attacker", "random", "--steps", "4", "--no-measures"] * is_audit
    result = CliRunner().invoke(app, shlex.split(command) + quickly, catch_exceptions=False)
    assert result.exit_code == 0
    assert ("certified" in result.stdout) == is_audit


def listed(owner):
    table = PAGE.split(f"| `{owner}.` |")[1].split("\n\n")[0]
    return [name for row in table.splitlines()[2:] for name in re.findall(r"`(.*?)`", row.split("|")[1])]


def test_listed_members_have_the_listed_shapes():
    shapes = {}

    class Looking:
        def start(self, sequences):
            scope = {"sequences": sequences, "x": sequences.starting_point(), "weight": 1.0}
            scope |= {"prices": 0 * scope["x"], "slope": scope["x"], "step": 1.0}
            shapes.update({name: np.shape(eval(f"sequences.{name}", scope)) for name in listed("sequences")})
            return {"x": scope["x"], "prices": scope["prices"]}

        def step(self, sequences, state):
            return state

        def payments(self, transcript):
            scope = {"transcript": transcript, "step": transcript.filter_start[0]}
            shapes.update({f".{m}": np.shape(eval(f"transcript.{m}", scope)) for m in listed("transcript")})
            return np.zeros(transcript.joins.shape)

    devcg_env.play(scenario="dispatch", algorithm=Looking, mechanism=Looking, rounds=9, tolerance=1e9)
    steps = ["prox(x, weight)", "operator_prox(x, weight)", "best_reply(prices)", "descend(x, slope, step)"]
    assert shapes == {
        **dict.fromkeys(["starting_point()", "gradient(x)", "project(x)", *steps], (6, 5, 1)),
        **dict.fromkeys(["value(x)", "members"], (6, 5)),
        **dict.fromkeys(["adjacency", "mixing"], (6, 5, 5)),
        **dict.fromkeys(["problem.curvature", "step_scale", ".rounds"], ()),
        **dict.fromkeys([".members", ".budgets", ".outcomes", ".prices"], (1, 6, 5)),
        **dict.fromkeys([".states(step)", ".gradients(step)"], (1, 6, 5, 1)),
        **{".joins": (1, 5), ".bids": (1, 5), ".public_costs": (1, 6), ".filter_start": (1,)},
    }
    assert set(listed("facts")) <= set(BoundFacts._fields)
