"""The figures that docs/how-it-works.md works out by hand are the game's."""

import re
from pathlib import Path

import numpy as np
import pytest

import devcg_env

PAGE = (Path(__file__).parents[2] / "docs" / "how-it-works.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def line():
    scope = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], scope)
    return scope["line"]


def table(first_heading):
    """Its figures by row. An empty cell is 0."""
    lines = PAGE.split(f"\n| {first_heading} |")[1].split("\n\n")[0].splitlines()[2:]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    return {name: pytest.approx([float(cell or 0) for cell in cells], abs=1e-6) for name, *cells in rows}


def test_outcomes_budgets_and_payments(line):
    heard = []

    def listening(transcript):
        heard.append((transcript.outcomes[0], transcript.budgets[0]))
        return devcg_env.pivot_payments(transcript)

    devcg_env.play(scenario=line, mechanism=listening)
    outcomes, budgets = heard[0]
    assert np.hstack([outcomes, budgets]).tolist() == list(table("Sequence").values())

    found = {}
    for index, (name, own) in enumerate(devcg_env.play(scenario=line, mechanism="devcg").agents.items()):
        others = [budgets[0].sum() - budgets[0, index], budgets[index + 1].sum()]
        found[name] = [*others, own.payment, own.cost, own.payoff]
    assert found == table("Agent")


def test_a_consistent_lie(line):
    found = {}
    for rule in ("none", "devcg"):
        ann = devcg_env.play({"Ann": {"social": {"target_0": -3}}}, scenario=line, mechanism=rule).agents[
            "Ann"
        ]
        found[f"`{rule}`"] = [ann.cost, ann.payment, ann.payoff, ann.gain]
    assert found == table("Rule")


def test_lies_in_one_side_sequence(line):
    lies = {
        "takes 2 off her cost": {"offset": -2},
        "halves her cost": {"scale": 0.5},
        "adds 2 to her cost": {"offset": 2},
    }
    found = {}
    for name, lie in lies.items():
        agents = devcg_env.play({"Ann": {"without": {"Ben": lie}}}, scenario=line, mechanism="devcg-g").agents
        ann = agents["Ann"]
        found[name] = [agents["Ben"].payment, ann.filter_error, ann.budget_error, ann.penalty]
    assert found == table("Without Ben, Ann")
