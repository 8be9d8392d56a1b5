import csv

import numpy as np
import pytest

import devcg_env
from training import train
from training.learning.terminal import print_result

GAME = {"attacker": "es", "scenario": "rendezvous", "strategy": "tisi", "parameters": "paper"}
pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")


@pytest.fixture(scope="module", params=["independent", "self-play"])
def run(request, tmp_path_factory):
    steps = {"independent": 1000, "self-play": 3500}[request.param]
    return train(
        out=tmp_path_factory.mktemp("run"), mechanism="vcg", learners=request.param, steps=steps, **GAME
    )


def test_learners_end_near_the_truthful_payoffs_under_vcg(run, capsys):
    assert 0 <= run.result["nash_conv"] < 0.01
    for figures in run.result["agents"].values():
        assert figures["payoff"] == pytest.approx(figures["truthful_payoff"], abs=0.2)
    print_result(run.result)
    assert "NashConv" in capsys.readouterr().out


def test_the_policies_earn_their_payoffs_in_the_pettingzoo_env(run):
    env = devcg_env.parallel_env(**run.settings)
    seen, _ = env.reset(seed=0)
    rewards = env.step({name: run.policies[k](seen[name]) for k, name in enumerate(env.agents)})[1]
    assert rewards == pytest.approx({name: each["payoff"] for name, each in run.result["agents"].items()})


def test_nash_conv_without_payments_is_all_that_the_agents_pay(run):
    def free(transcript):
        return np.zeros(transcript.joins.shape)

    free.central = True
    # Whoever exaggerates enough meets at its own target, which costs it nothing.
    result = run.evaluate(mechanism=free, type_range=1e4)
    assert result["nash_conv"] == pytest.approx(
        -sum(each["payoff"] for each in result["agents"].values()), 0.01
    )


def test_learners_end_up_lying_where_nothing_is_paid_and_resume_alike(tmp_path):
    options = {
        "attacker": "es",
        "mechanism": "none",
        "strategy": "tisi",
        "rounds": 10,
        "learners": "independent",
        "agent": [0, 2],
    }
    unbroken = train(out=tmp_path / "unbroken", steps=600, **options)
    train(out=tmp_path / "resumed", steps=300, **options)
    assert train(out=tmp_path / "resumed", steps=600, resume=True).result == unbroken.result
    assert unbroken.result["profile"].keys() == {"agent_0", "agent_2"}
    with (unbroken.folder / "curve.csv").open() as file:
        gain_over_truth = {row["learner"]: float(row["value"]) for row in csv.DictReader(file)}
    assert len(gain_over_truth) == 2 and min(gain_over_truth.values()) > 10
