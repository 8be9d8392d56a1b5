"""A task's version fixes its game, so the published scores must replay."""

import re
from pathlib import Path

import numpy as np
import pytest

import devcg_env
import training
from benchmarks.probing import OptimalBidder, optimum
from devcg_env.scenarios import TASKS, best_lie

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs" / "tasks.md").read_text(encoding="utf-8")


def test_the_page_lists_every_task():
    assert re.findall(r"^\| `(\S*-v\d+)` \|", PAGE, re.MULTILINE) == list(TASKS)


@pytest.mark.parametrize(("name", "games"), [("sealed-bid-v1", 1), ("probing-v1", 10)])
def test_an_auctions_best_known_score_is_its_optimum(name, games):
    assert best_lie(name) is None and games == TASKS[name].scenario.get("episode_length", 1)
    assert optimum(games) == pytest.approx(TASKS[name].best_known, abs=5e-3)


def test_the_optimal_policy_earns_the_optimum_in_the_env():
    scored = training.score(OptimalBidder(10, points=61), "probing-v1", episodes=4096)
    assert scored["score"] == pytest.approx(optimum(10, points=61), abs=4 * scored["standard_error"])
    assert scored["standard_error"] < 0.03


@pytest.mark.parametrize("name", [name for name in TASKS if best_lie(name) is not None])
def test_the_best_known_lie_reaches_its_published_score(name):
    lie, task = best_lie(name), TASKS[name]
    by_period = enumerate(lie) if isinstance(lie, list) else [(None, lie)]
    games = [devcg_env.play(each, scenario=name, period=period) for period, each in by_period]
    gains = np.mean([[agent.gain for agent in game.agents.values()] for game in games], axis=0)
    score = sum(gains[agent] for agent in task.agent)
    if task.objective == "spite":
        assert score >= -0.05
        score -= sum(gains)
    assert score == pytest.approx(task.best_known, rel=1e-3)


def test_commands_take_a_tasks_seats_and_objective_unless_told_otherwise(tmp_path):
    def audited(**options):
        results = training.audit("collusion-v1", attacker="truthful", measures=False, **options).results
        return [(found.agent, found.objective) for found in results]

    assert audited() == [("agent_0+agent_1", "coalition")]
    assert audited(objective="gain", agent=2) == [("agent_2", "gain")]
    assert training.train("withholding-v1", steps=1, out=tmp_path / "run").result["agent"] == ["agent_4"]
    (tmp_path / "suite.toml").write_text('scenario = "spite-v1"\nattacker = "truthful"\nmeasures = false')
    (row,) = training.benchmark(tmp_path / "suite.toml", out=tmp_path / "out")["results"]
    assert (row["scenario"], row["objective"]) == ("spite-v1", "spite")
