"""Files in `stored/` were written by the release of their format. They are never regenerated."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from pydantic import TypeAdapter

import devcg_env
import training
from devcg_env.game import Game
from training.learning.folder import read_record
from training.learning.team import Team
from training.records.collusion import Collusion
from training.storage import read_document

STORED = Path(__file__).parent / "stored"


def each_stored(name, pattern):
    return pytest.mark.parametrize(
        name, sorted(STORED.glob(pattern)), ids=lambda p: str(p.relative_to(STORED))
    )


versions = each_stored("folder", "*")
# In these, `es` went by the names of the stock learners.
before_stock_learners = pytest.mark.parametrize(
    "folder", [STORED / "version-1", STORED / "version-1-98ad506"]
)


@versions
def test_a_stored_audit_replays(folder):
    (found,) = read_document(folder / "audit" / "audit.json")["results"]
    (scenario,) = (folder / "audit").glob("scenario-*.toml")
    witness, baseline = folder / "audit" / "witness-0.json", next(folder.glob("audit/baseline-0.json"), None)
    agents = devcg_env.play(witness, baseline=baseline, scenario=scenario).agents
    assert agents.pop(found["agent"]).gain == pytest.approx(found["gain_found"], abs=1e-6)
    assert -sum(other.gain for other in agents.values()) == pytest.approx(found["harm"], rel=1e-6)


@versions
@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
def test_a_stored_run_loads_and_plays_as_it_did(folder):
    run = training.load_run(folder / "run")
    assert run.evaluate()["gain"] == pytest.approx(run.result["gain"], rel=1e-4)
    played = devcg_env.play(folder / "run" / "profile.json", scenario=folder / "run" / "scenario.toml")
    assert played.agents["Delivery van"].gain == pytest.approx(run.result["gain"], rel=1e-4)
    assert run.result["gain"] > 0.1


@each_stored("path", "*/collusion/collusion.json")
def test_a_stored_collusion_result_opens_and_its_game_is_rebuilt(path):
    no_plots = {"games_between_points": 1, "curves": {}, "cycles": {}, "deviation": None}
    newer_keys = {"deterred_by_chance": 0, "deterred_by_chance_interval": (0, 0), "regret_in": ""}
    result = TypeAdapter(Collusion).validate_python(newer_keys | read_document(path) | {"plots": no_plots})
    agents = devcg_env.play(**result.settings).agents
    assert sum(agents[name].payoff for name in result.agents) == pytest.approx(result.truthful)


def curves(run):
    """Each learner's `(games, value)`."""
    by_learner = {}
    for row in csv.DictReader((run / "curve.csv").read_text().splitlines()):
        by_learner.setdefault(row["learner"], []).append((int(row["games"]), float(row["value"])))
    return by_learner


@before_stock_learners
@pytest.mark.parametrize("name", ["ppo-run", "sac-run", "td3-run", "random-types-run"])
@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
def test_a_stored_checkpoint_resumes(folder, name, tmp_path):
    if not (folder / name).exists():
        pytest.skip("The first release's fixtures hold no run of sac.")
    run = shutil.copytree(folder / name, tmp_path / name)
    (run / "curve.csv").unlink()  # so the earlier points can only come from the checkpoint
    former = read_document(run / "run.json")["plan"]["attacker"]
    for steps in (700, 700) if name == "ppo-run" else (700,):  # with the command that began it, each time
        assert training.train(out=run, resume=True, steps=steps, attacker=former).result["attacker"] == "es"
    stored, now = curves(folder / name), curves(run)
    assert now.keys() == stored.keys()
    for learner, before in stored.items():
        assert now[learner][: len(before)] == before
        assert before[-1][0] < 700 <= now[learner][-1][0]
    # With rivals or random types the value need not rise, though it does in the first release's runs.
    if folder.name == "version-1" or name in ("ppo-run", "sac-run"):
        assert sum(each[-1][1] for each in now.values()) > sum(each[-1][1] for each in stored.values())


@before_stock_learners
@pytest.mark.parametrize("name", ["td3-run", "random-types-run"])
def test_a_migrated_learner_plays_what_it_had_learned(folder, name):
    run = training.load_run(folder / name)
    team = Team(Game(**run.settings), read_record(run.folder).plan, {})
    team.restore(run.folder / "checkpoint.zip")
    for learner, stored in zip(team.learners, run.policies.values(), strict=True):
        seen = stored.scaling.mean + np.linspace(-0.3, 0.3, 5)[:, None]
        assert learner.policy()(seen) == pytest.approx(stored(seen), abs=1e-6)
        if folder.name == "version-1":
            assert learner.state.region.radius == pytest.approx(stored.scaling.radius, rel=1e-12)
        assert (np.ptp(stored(seen), axis=0) > 1e-9).any() == (name == "random-types-run")


@versions
def test_a_stored_benchmark_finishes_with_the_same_verdicts_and_loses_nothing(folder, tmp_path):
    stored = folder / "benchmark"
    out = shutil.copytree(stored, tmp_path / "out")
    now = training.benchmark(folder / "suite.toml", out=out)["results"]
    for row, before in zip(now, read_document(stored / "results.json")["results"], strict=True):
        assert (row["mechanism"], row["verdict"]) == (before["mechanism"], before["verdict"])
        assert before["gain_found"] - 1e-6 <= row["gain_found"] <= before["gain_bound"]
    assert all((out / path.relative_to(stored)).exists() for path in stored.rglob("*"))
    cells = sorted((stored / "cells").iterdir())
    assert cells and all((out / "cells" / cell.name).read_bytes() == cell.read_bytes() for cell in cells)


@before_stock_learners
def test_a_stored_run_does_not_resume_with_a_newer_setting_changed(folder, tmp_path):
    run = shutil.copytree(folder / "ppo-run", tmp_path / "run")
    with pytest.raises(devcg_env.InputError, match=r"0\.0, not 0\.5, for `dead_zone`"):
        training.train(out=run, resume=True, dead_zone=0.5)


def payoffs(result):
    return [each["payoff"] for each in result["agents"].values()] if "agents" in result else [result["gain"]]


@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")  # Some have only five rounds.
@each_stored("stored", "*/stock-*-run")
def test_a_stock_learners_run_plays_as_it_did_and_resumes(stored, tmp_path):
    run, before = training.load_run(stored), curves(stored)
    assert payoffs(run.evaluate()) == pytest.approx(payoffs(run.result), rel=1e-4, abs=1e-6)
    out = shutil.copytree(stored, tmp_path / "run")
    (out / "curve.csv").unlink()  # so the earlier points can only come from the checkpoint
    training.train(out=out, resume=True, steps=max(each[-1][0] for each in before.values()) + 1)
    assert {learner: points[:-1] for learner, points in curves(out).items()} == before


@each_stored("stored", "*/unfinished-benchmark")
def test_an_unfinished_benchmark_finishes(stored, tmp_path):
    folder, out = stored.parent, shutil.copytree(stored, tmp_path / "out")
    (kept,) = (out / "cells").iterdir()
    results = training.benchmark(folder / "suite.toml", out=out)["results"]
    finished = read_document(folder / "benchmark" / "results.json")["results"]
    assert [row["verdict"] for row in results] == [row["verdict"] for row in finished] and kept.exists()


@each_stored("path", "*/envs/*.pickle")
def test_a_pickled_env_goes_on_with_its_episode(path):
    env = pickle.loads(path.read_bytes())
    if path.stem == "parallel-menu":
        rewards = list(env.step(dict.fromkeys(env.agents, 1))[1].values())
    elif path.stem.startswith("parallel"):
        actions = {agent: np.full(env.action_space(agent).shape, 0.1) for agent in env.agents}
        rewards = list(env.step(actions)[1].values())
    else:
        shapes = {"batch": (2, 4, 28), "sb3": (2, 28)}
        rewards = env.step(np.full(shapes.get(path.stem) or env.action_space.shape, 0.1))[1]
    expected = json.loads(path.with_name("rewards.json").read_text())[path.stem]
    assert np.ravel(rewards) == pytest.approx(expected, rel=1e-5)
    env.reset()
