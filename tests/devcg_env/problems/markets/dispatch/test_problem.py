"""Dispatch against published figures and CVXPY."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.market_models import dispatch_model, invented_grid
from devcg_env import InputError, fewest_rounds, play
from devcg_env.game import Game

pytestmark = pytest.mark.filterwarnings("error::devcg_env.ConvergenceWarning")


def payoffs(result):
    return [agent.payoff for agent in result.agents.values()]


def paid(result):
    return -sum(agent.payment for agent in result.agents.values())


def test_the_pjm_system_has_its_published_dispatch_and_prices():
    result = play(scenario="dispatch", mechanism="price", algorithm="exact")
    assert result.social_cost == approx(17_479.90, abs=0.01) and result.public_cost == approx(0, abs=1e-6)
    assert result.outcome == approx([40, 170, 323.49, 0, 466.51], abs=0.01)
    assert result.price == approx([16.98, 16.98, 30, 39.94, 10], abs=0.01)
    assert paid(result) == approx(17_935, abs=1)
    assert result.to_dict()["agents"]["agent_2"]["price"] == approx(30)


@pytest.mark.parametrize(("penalty", "total"), [(100, 34_468), (1_000, 104_419), (10_000, 803_931)])
def test_what_vcg_pays_grows_with_the_penalty(penalty, total):
    assert paid(play(scenario={"problem": "dispatch", "penalty": penalty}, mechanism="vcg")) == approx(
        total, abs=1
    )


@pytest.mark.parametrize(
    ("agent", "lie", "gain"),
    [("agent_2", {"scale": 11.02}, 7_235), ("agent_4", {"capacity": 0.1166}, 69_260)],
)
def test_known_lies_under_the_price_rule(agent, lie, gain):
    result = play({agent: {"social": lie}}, scenario="dispatch", mechanism="price", algorithm="exact")
    assert result.agents[agent].gain == approx(gain, rel=2e-3)


@pytest.mark.parametrize(
    "settings", [{}, {"mechanism": "devcg-strict"}, {"algorithm": "admm", "rounds": 1500}]
)
def test_negotiations_reach_the_vcg_payoffs(settings):
    exact = payoffs(play(scenario="dispatch", mechanism="vcg"))
    assert payoffs(play(scenario="dispatch", **settings)) == approx(exact, abs=0.01)


def test_the_recommended_rounds_suffice():
    rounds = fewest_rounds(scenario="dispatch")
    exact = payoffs(play(scenario="dispatch", mechanism="vcg"))
    assert rounds < 300 and payoffs(play(scenario="dispatch", rounds=rounds)) == approx(exact, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*The case is infeasible")
@pytest.mark.parametrize("seed", range(4))
def test_costs_payments_and_prices_on_random_grids(seed):
    random = np.random.default_rng(seed)
    scenario = invented_grid(random, 9, 12, 4)
    scenario["lines"][-1]["shift"] = 3.0
    scenario = Game(scenario).problem.to_scenario()
    lie = {"scale": random.uniform(0.5, 3), "capacity": random.uniform(0.1, 1), "tilt": random.normal(0, 9)}
    result = play({"agent_1": {"social": lie}}, scenario=scenario, mechanism="vcg")
    social = dispatch_model(scenario, [{}, lie, {}, {}])
    least = social.problem.solve(solver="CLARABEL")
    without = dispatch_model(scenario, [None, lie, {}, {}]).problem.solve(solver="CLARABEL")
    assert result.agents["agent_0"].payoff == approx(without - least, abs=0.01)
    assert result.outcome == approx(social.x.value, abs=0.01)
    assert result.price == approx(social.copy.dual_value, abs=0.01)


def test_a_lone_generator_is_paid_and_a_quitter_is_not():
    market = {"problem": "dispatch", "demand": 10, "generators": [{"linear": 20, "max_mw": 30}] * 2}
    result = play({"agent_0": "quit"}, scenario=market)
    assert payoffs(result) == approx([0, 10 * (1000 - 20)], abs=1e-3)
    deserted = play(dict.fromkeys(result.agents, "quit"), scenario=market)
    assert payoffs(deserted) == [0, 0] and deserted.public_cost == 10_000


def test_pay_as_bid_pays_the_bid_and_no_offset():
    generators = [{"linear": 20, "max_mw": 1}, {"linear": 50, "max_mw": 1}]
    market = {"problem": "dispatch", "demand": 1, "generators": generators}
    lie = {"agent_0": {"social": {"scale": 2, "tilt": 5, "offset": 99}}}
    assert payoffs(play(lie, scenario=market, mechanism="pay-as-bid", algorithm="exact")) == approx([25, 0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand": 5}, "Give case, or generators"),
        ({"case": "a.m", "demand": 5}, "demand cannot be given beside it"),
        ({"demand": 5, "generators": [{"max_mw": 1, "min_mw": 2}]}, "min_mw lies above max_mw"),
        ({"demand": 5, "generators": [{"max_mw": 1, "quadratic": -1}]}, "quadratic"),
        ({"demand": 5, "generators": [{"max_mw": 1, "bus": 7}]}, "bus 7"),
        ({"algorithm": "cutting-plane"}, "cannot run on a market"),
        ({"parameters": ["alpha"]}, "linear, quadratic, scale, tilt, capacity, offset"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        play(scenario={"problem": "dispatch", **keys})


@pytest.mark.parametrize("settings", [{"mechanism": "price"}, {"algorithm": "exchange"}])
def test_what_needs_a_market_says_so(settings):
    with pytest.raises(InputError, match=r"needs a market|cannot run on a shared decision"):
        play(**settings)
