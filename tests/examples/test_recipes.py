"""The examples of PPO, cut short."""

import runpy
from pathlib import Path

import pytest
from stable_baselines3 import PPO

import training

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def briefly(monkeypatch):
    def run(name, steps):
        monkeypatch.setattr(PPO, "learn", lambda model, _: learn(model, steps))
        return runpy.run_path(str(EXAMPLES / name))

    learn = PPO.learn
    return run


@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
def test_one_learner_improves_on_its_untrained_lie(briefly):
    assert briefly("one_learner.py", 4096)["gain"] > briefly("one_learner.py", 0)["gain"] + 100


def test_all_sellers_raise_their_bids_towards_the_equilibrium(briefly):
    assert briefly("all_agents.py", 4096)["scales"] == pytest.approx([1.5] * 4, abs=0.25)


def test_the_single_file_learner_beats_every_constant_bid():
    example = runpy.run_path(str(EXAMPLES / "single_file_ppo.py"))
    agent = example["learn"](example["Args"](iterations=25))
    assert training.score(agent.act, "sealed-bid-v1", episodes=2048, standardise=True)["score"] > 1.1 * 2.554
