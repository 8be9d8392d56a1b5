"""Every command on the built-in markets."""

import gymnasium
import numpy as np
import pytest

import training

MARKETS = ["dispatch", "charging-site"]


@pytest.mark.parametrize("problem", MARKETS)
def test_from_init_to_a_certificate_with_a_picture(devcg, tmp_path, problem):
    assert devcg("init", "mine", "--problem", problem).returncode == 0
    options = {"agent": 0, "steps": 60, "out": tmp_path / "out"}
    (found,) = training.audit(tmp_path / "mine" / "scenario.toml", **options).results
    assert found.verdict == "certified" and not found.standing.honest_fines
    assert 'id="outcomes"' in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("problem", MARKETS)
def test_a_run_trains_and_resumes(tmp_path, problem):
    training.train(problem, mechanism="pay-as-bid", algorithm="exact", agent=2, steps=1000, out=tmp_path)
    result = training.train(out=tmp_path, resume=True, steps=2000).result
    assert 0 < result["gain"] <= result["gain_bound"]


@pytest.mark.parametrize("problem", MARKETS)
def test_a_game_renders(problem):
    env = gymnasium.make("devcg_env:DeVCG-Attacker-v1", scenario=problem, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(np.zeros(env.action_space.shape))
    assert env.render().shape == before.shape and (env.render() != before).any()
