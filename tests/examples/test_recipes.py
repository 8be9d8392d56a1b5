"""The PPO recipes, cut short. `benchmarks/tasks.py` runs them in full."""

import runpy
from pathlib import Path

import pytest
from stable_baselines3 import PPO

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def briefly(monkeypatch):
    def run(name, steps):
        monkeypatch.setattr(PPO, "learn", lambda model, _: learn(model, steps))
        return runpy.run_path(str(EXAMPLES / name))

    learn = PPO.learn
    return run


def test_one_learner_improves_on_its_untrained_lie(briefly):
    assert briefly("one_learner.py", 4096)["gain"] > briefly("one_learner.py", 0)["gain"] + 100


def test_all_sellers_raise_their_bids_towards_the_equilibrium(briefly):
    assert briefly("all_agents.py", 4096)["scales"] == pytest.approx([1.5] * 4, abs=0.25)
