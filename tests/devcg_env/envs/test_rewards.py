import gymnasium
import numpy as np
import pytest
from scipy.integrate import trapezoid

import devcg_env
from devcg_env.envs import RewardScale
from devcg_env.game import Game

PAY_AS_BID = {
    "scenario": {"problem": "dispatch", "demand": 1, "generators": [{"linear": 20, "max_mw": 1}] * 2},
    "mechanism": "pay-as-bid",
    "algorithm": "exact",
    "strategy": "tisi",
    "parameters": ["scale"],
    "type_spread": 1,
}


def played(games=32, size=0.6, **settings):
    env = devcg_env.batch_env(games, rounds=10, **settings)
    env.reset(seed=0)
    shape = (games, env.num_agents, *env.single_action_space.shape)
    _, rewards, _, _, info = env.step(np.random.default_rng(0).uniform(-size, size, shape))
    return rewards, info


@pytest.mark.filterwarnings("ignore:.*truthful game:devcg_env.ConvergenceWarning")
def test_without_chance_it_is_the_asinh_of_the_gain_in_tolerances():
    assert played(reward="scaled", tolerance=2)[0] == pytest.approx(np.arcsinh(played(reward="gain")[0] / 2))


@pytest.mark.filterwarnings("ignore:.*truthful game:devcg_env.ConvergenceWarning")
def test_spite_is_weighed_before_scaling():
    spiteful, info = played(reward="gain", spite=0.5)
    assert spiteful == pytest.approx(info["gain"] - 0.5 * info["gain"] @ (1 - np.eye(4)) / 3)
    assert played(reward="scaled", spite=0.5)[0] == pytest.approx(np.arcsinh(spiteful / 0.1))


@pytest.mark.parametrize("chance", [{"type_spread": 0.3}, {"filter_start": "random"}])
def test_with_chance_only_great_losses_are_compressed(chance):
    scale = RewardScale(Game(**chance))
    truthful = devcg_env.play(mechanism="vcg").agents.values()
    assert scale.unit == pytest.approx(np.mean([agent.cost for agent in truthful]))
    ordinary = np.array([-4, -1, -1e-6, 0, 1, 1e4])
    assert scale(ordinary * scale.unit, stake=3 * scale.unit) == pytest.approx(ordinary)
    fines = scale(-np.logspace(0, 18, 200))
    assert (np.diff(fines) < 0).all() and fines[-1] > -40


def test_the_best_bidder_under_the_scaled_reward_earns_what_the_best_bidder_does():
    """By quadrature over the rival's cost, for each own cost and bid, on the env's own rewards."""
    own = 20 * np.exp(np.linspace(-1, 1, 11))
    rivals, scales = 20 * np.exp(np.linspace(-1, 1, 81)[1::2]), np.exp(np.linspace(-0.2, 1.8, 41))
    cost, scale, rival = np.meshgrid(own, scales, rivals, indexing="ij")
    env = gymnasium.make_vec("DeVCG-Attacker-v1", cost.size, **PAY_AS_BID)
    linear = {"agent_0": {"linear": cost.ravel()}, "agent_1": {"linear": rival.ravel()}}
    env.reset(options={"types": linear})
    _, rewards, _, _, info = env.step(np.log(scale).reshape(-1, 1) / np.log(100))
    gains = info["gain"].reshape(cost.shape)

    def earned(reward):
        bids = reward.reshape(gains.shape).mean(-1).argmax(-1)
        return trapezoid(gains.mean(-1)[np.arange(len(own)), bids], dx=0.1)

    # A bid b wins with chance log(20 e / b) / 2.
    cost, bid = 20 * np.exp(np.linspace(-1, 1, 401))[:, None], np.linspace(20 / np.e, 20 * np.e, 2001)
    best = trapezoid(((bid - cost) * np.log(20 * np.e / bid) / 2).max(1), dx=1 / 400)
    assert earned(rewards) == pytest.approx(earned(gains)) == pytest.approx(best, rel=0.02)
    assert earned(np.arcsinh(gains / 0.1)) < 0.6 * best


def test_a_markets_reward_does_not_depend_on_its_currency():
    def rewards(factor):
        sellers = [{"linear": cost * factor, "max_mw": 60} for cost in (1, 1.5, 2)]
        scenario = {"problem": "dispatch", "demand": 100, "generators": sellers}
        return played(size=0.2, **PAY_AS_BID | {"scenario": scenario, "reward": "scaled"})[0]

    assert rewards(1).max() > 0.5 and rewards(50) == pytest.approx(rewards(1), abs=1e-6)


def test_a_seller_who_loses_all_of_a_large_profit_feels_all_of_it():
    sellers = [{"linear": 1, "max_mw": 10}, {"linear": 50, "max_mw": 10}]
    game = PAY_AS_BID | {"scenario": {"problem": "dispatch", "demand": 10, "generators": sellers}}
    env = gymnasium.make("DeVCG-Attacker-v1", **game | {"mechanism": "vcg", "type_spread": 0.1})
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.ones(1))
    assert info["gain"] < -400 and reward == pytest.approx(info["gain"] / 5)
