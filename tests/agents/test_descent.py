import numpy as np
import pytest

from agents.registry import make_attacker
from agents.search.coordinates import SmoothLies
from agents.search.descent import descend
from agents.search.trials import Trials
from agents.target import Target
from devcg_env import play
from devcg_env.core import silent
from devcg_env.game import Game

TILTS = {"social": {"tilt": {"agent_1": 0.423, "agent_2": 0.756, "agent_3": 0.75}}}
OFFSETS = {"without": {f"agent_{k}": {"offset": -0.03} for k in (1, 2, 3)}}


def searched(target, steps, seed=0):
    draws = target.game.draw_seeded([0])
    return target.evaluate(make_attacker("slsqp").attack(target, seed, steps, silent).policy(draws), draws)


def at_the_truth(target, games):
    draws = target.game.draw_seeded([0])
    return Trials(target, draws, games), SmoothLies.around_truth(target, draws), np.zeros(target.size)


@pytest.mark.parametrize(
    ("lie", "settings", "steps"),
    [
        (OFFSETS, {"mechanism": "devcg-strict", "parameters": "paper"}, 1200),
        (TILTS, {"mechanism": "devcg", "strategy": "tisi"}, 2400),
    ],
)
def test_spite_does_more_harm_than_a_known_lie_within_the_loss_limit(lie, settings, steps):
    own, *others = (agent.gain for agent in play({"agent_0": lie}, **settings).agents.values())
    scores = searched(Target(Game(**settings), [0], "spite"), steps)
    assert own >= -0.05 and scores.gain[0] >= -0.05 and not scores.fined[0]
    assert scores.harm[0] >= -sum(others) > 0.08


def test_a_pair_finds_the_steep_lies_that_stall_a_negotiation():
    target = Target(Game(mechanism="devcg", strategy="tisi"), [0, 1], "coalition")
    local = descend(*at_the_truth(target, 500), 500).value
    assert searched(target, 3000).gain[0] > 3000 > 2 * local


@pytest.mark.parametrize("sellers", [3, 5])
def test_a_descent_ends_at_a_sellers_best_reply(sellers):
    generators = [{"name": f"g{k}", "linear": 0, "quadratic": 1, "max_mw": 100} for k in range(sellers)]
    market = {"problem": "dispatch", "demand": 10, "generators": generators}
    target = Target(
        Game(market, mechanism="price", algorithm="exact", strategy="tisi", parameters=["scale"]), [0]
    )
    summit = descend(*at_the_truth(target, 100), 100)
    assert target.codec.scale_of(summit.action[0]) == pytest.approx(sellers / (sellers - 1), rel=2e-3)


def test_smooth_coordinates_give_back_the_action_and_keep_the_truth_at_zero():
    target = Target(Game(strategy="tisi", rounds=30), [0, 2], "coalition")
    _, space, truth = at_the_truth(target, 1)
    action = np.random.default_rng(0).uniform(-0.4, 0.4, target.size) * (space.variable >= 0)
    assert space.actions(space.point(action)[None], truth)[0] == pytest.approx(action, abs=1e-6)
    assert not space.actions(np.zeros((1, space.size)), truth).any()


def test_a_descent_that_waives_fines_keeps_only_true_values():
    target = Target(Game(strategy="tisi", rounds=20), [0, 1], "coalition")
    trials, space, truth = at_the_truth(target, 150)
    summit = descend(trials, space, truth, 150, waived=True)
    assert summit.value > trials.best_value > 0
    assert target.evaluate(trials.best[None], trials.draws).value[0] == pytest.approx(trials.best_value)


@pytest.mark.parametrize("steps", [1, 7, 40, 300])
@pytest.mark.parametrize("parameters", ["wide", ["offset"]])
def test_any_budget_is_kept(steps, parameters):
    target = Target(Game(rounds=6, parameters=parameters), [0], "spite")
    assert make_attacker("slsqp").attack(target, 0, steps, silent).games <= steps
