"""Simultaneous learners are SB3's PPO on the rewards of the parallel env."""

import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
from agents.learning import recipes, weights
from devcg_env import InputError, InputWarning
from devcg_env.envs import DeVCGEnvV1
from training import train
from training.learning.history import History
from training.learning.job import new_job
from training.learning.progress_plot import progress_plot

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

MENU = [{}, {"social": {"scale": 1.5}}, {"social": {"scale": 3}}]
SELLERS = {
    "scenario": {"problem": "dispatch", "demand": 100, "generators": [{"quadratic": 0.1, "max_mw": 200}] * 4},
    **{"mechanism": "price", "algorithm": "exact", "strategy": "tisi", "parameters": ["scale"]},
}
MEETING = {"scenario": "rendezvous", "rounds": 12}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(recipes, "_samples", lambda game: 64)
    monkeypatch.setattr("training.learning.replies._MANY_FRESH_DRAWS", 128)
    monkeypatch.setattr("training.learning.replies._REPLY_STEPS", 50)
    monkeypatch.setattr("training.learning.repeated._REPLY_STEPS", 50)


def team_of(settings, opponents=None, **plan):
    return new_job(settings, plan, opponents, None).rehearsed_team()


@pytest.mark.parametrize(
    "settings",
    [
        MEETING | {"spite": 0.5},
        MEETING | {"strategy": "tv", "stages": 2, "type_spread": 0.2},
        SELLERS | {"menu": MENU, "episode_length": 3, "history": 1},
        SELLERS | {"episode_length": 3, "history": 2, "endless": True},
    ],
)
def test_in_one_seat_it_learns_the_weights_that_sb3s_own_loop_does(settings):
    opponents = {"agent_2": agents.Truthful()}
    teams = [team_of(settings, opponents, agent=1, learners=kind) for kind in ("one", "simultaneous")]
    first = weights.policy_weights(teams[0].learners[0].model)
    for team in teams * 2:
        team.update()
    by_sb3, by_us = (weights.policy_weights(team.learners[0].model) for team in teams)
    assert not np.array_equal(first["action_net.bias"], by_sb3["action_net.bias"])
    for name in by_sb3:
        assert by_us[name] == pytest.approx(by_sb3[name], abs=1e-5)


def test_all_act_in_the_same_games_and_each_gets_its_own_reward_of_the_parallel_env():
    settings = MEETING | {"spite": 1, "allow_quit": True}
    team = team_of(settings, learners="simultaneous")
    team.update()
    buffers = [learner.model.rollout_buffer for learner in team.learners]
    env = DeVCGEnvV1(**settings)
    for game in range(0, 256, 50):
        env.reset(seed=0)
        actions = {name: buffer.actions[game] for name, buffer in zip(env.agents, buffers, strict=True)}
        rewards = list(env.step(actions)[1].values())
        assert [buffer.rewards[0, game] for buffer in buffers] == pytest.approx(rewards, rel=1e-5)
        assert len(set(rewards)) == len(rewards)


@pytest.mark.parametrize(
    "options",
    [
        MEETING | {"strategy": "tv", "stages": 2, "agent": [0, 2], "opponents": "exaggerator"},
        SELLERS | {"menu": {f"agent_{k}": MENU[: 2 + k % 2] for k in range(4)}, "episode_length": 2},
        {"scenario": "charging-site", "mechanism": "price", "algorithm": "exact", "agent": [0, 1]},
    ],
)
def test_it_resumes_as_an_unbroken_run_and_leaves_a_model_for_each_seat(options, tmp_path):
    options = options | {"learners": "simultaneous"}
    unbroken = train(out=tmp_path / "unbroken", steps=257, **options)
    train(out=tmp_path / "resumed", steps=1, **options)
    resumed = train(out=tmp_path / "resumed", steps=257, resume=True)
    assert resumed.result == unbroken.result and resumed.progress == unbroken.progress
    env = DeVCGEnvV1(**unbroken.settings)
    seen = list(env.reset(seed=0)[0].values())
    for seat, policy in unbroken.policies.items():
        action, _ = PPO.load(unbroken.folder / f"model_{seat}.zip").predict(seen[seat], deterministic=True)
        assert action == pytest.approx(policy(seen[seat]), abs=1e-5)


def test_other_algorithms_are_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="Simultaneous learners are PPO, not sac"):
        train(out=tmp_path, learners="simultaneous", attacker="sac")
    assert not list(tmp_path.iterdir())


def test_opponents_without_a_seat_draw_a_warning():
    with pytest.warns(InputWarning, match="Every seat learns"):
        team_of(SELLERS, "exaggerator", learners="simultaneous")


def test_the_curves_value_is_the_gain_in_money_whatever_the_spite(tmp_path):
    game = MEETING | {"mechanism": "devcg", "spite": 1}
    run = train(learners="simultaneous", steps=512, out=tmp_path, **game)
    values = [float(row.split(",")[4]) for row in (tmp_path / "curve.csv").read_text().splitlines()[2::2]]
    assert values == pytest.approx([row["gain"] for row in run.progress[-4:]])


def test_the_figure_shows_withheld_capacity_and_no_lie_of_a_quitter():
    start = dict.fromkeys(["payoff", "gain", "fine", "distance", "operator_surplus", "efficiency_loss"], 0.0)
    start |= {"joins": 1.0, "social.scale": 1.0, "social.capacity": 1.0, "social.tilt": 0.0}
    end = start | {"joins": [1.0, 0.0], "social.scale": 2.0, "social.capacity": 0.3}
    standings = [{key: np.broadcast_to(each, 2) for key, each in at.items()} for at in (start, end)]
    job = new_job(SELLERS, {"learners": "simultaneous", "agent": [0, 1]}, "truthful", None)
    figure = progress_plot([History(0, ["a", "b"], dict(enumerate(standings)))], job.plan, job.game)
    lies = {axes.get_title(): axes for axes in figure.axes if axes.get_title().startswith("reported")}
    assert list(lies) == ["reported social.capacity", "reported social.scale"]
    stayer, quitter = (line.get_ydata()[-1] for line in lies["reported social.capacity"].lines)
    assert stayer == 0.3 and np.isnan(quitter)
