"""Every minimum that a bound uses is checked, whichever routine found it."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from devcg_env import ConvergenceWarning, InputError, play
from devcg_env.core import Functions, Minimum
from devcg_env.game import Game, coalition_bound, gain_bound
from devcg_env.game.minima import WrongMinimumError, checked, least_own_cost

PROBLEMS = ["ev-charging", "rendezvous", "dispatch", "charging-site"]


def truth(problem):
    return Functions.true(problem.types[None], problem.width)


def site_without_wear(wear=0):
    cars = [(0.02, 13, 11), (0.1, 18, 7), (0.02, 5, 22)]
    fleet = [{"alpha": alpha, "energy_kwh": need, "max_kw": kw, "stay": [0, 2]} for alpha, need, kw in cars]
    horizon = {"step_minutes": 60, "hours": 2, "tariff": [0.37, 0.12], "limit_kw": 10}
    return {"problem": "charging-site", "wear": wear, "fleet": fleet, **horizon}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("share", [0.5, 0.01])
def test_a_wrong_point_is_caught_though_its_floor_is_its_own_cost(name, share):
    problem = Game(name).problem
    functions = truth(problem)
    right = checked(problem, functions, problem.minimum(functions, False))
    x = right.x + share * (problem.project(problem.upper[None] / 2) - right.x)
    cost = problem.values(functions, problem.views(x)).sum(1) + problem.public_cost(x)
    with pytest.raises(WrongMinimumError):
        checked(problem, functions, Minimum(x, cost, right.prices))


def test_prices_that_do_not_clear_the_market_are_caught():
    problem = Game("dispatch").problem
    right = problem.minimum(truth(problem), False)
    with pytest.raises(WrongMinimumError):
        checked(problem, truth(problem), right._replace(prices=1.01 * right.prices))


def test_a_wrong_best_reply_costs_the_bound_and_does_not_blame_the_user(monkeypatch):
    game = Game("dispatch", mechanism="devcg-floor", algorithm="exact")
    monkeypatch.setattr(game.problem, "best_reply", lambda functions, prices: 0 * prices)
    with pytest.warns(ConvergenceWarning, match="no bound can rest on it. That is a fault of our solver"):
        assert coalition_bound(game, [0, 1], game.draw_seeded([0])) is None


@given(st.integers(0, 1_000_000), st.sampled_from([0, 1e-15, 1e-9, 0.002]))
def test_a_cars_best_reply_is_cvxpys_at_any_wear(seed, wear):
    random, problem = np.random.default_rng(seed), Game(site_without_wear(wear)).problem
    prices = random.choice([-0.4, -0.2, 0, 0.1], (1, 3, 2)) + random.choice([0, 0.1]) * random.random(
        (1, 3, 2)
    )
    site, car, x = problem.site, random.integers(3), cp.Variable(2, nonneg=True)
    cost = wear * cp.sum_squares(x) + site.alpha[car] * (cp.sum(x) - site.need[car]) ** 2 - prices[0, car] @ x
    least = cp.Problem(cp.Minimize(cost), [x <= site.max_kw[car], cp.sum(x) <= site.need[car]]).solve(
        "CLARABEL"
    )

    reply = problem.best_reply(truth(problem), prices)
    x.value = reply[0, car]
    assert (
        cost.value == approx(least, abs=1e-6)
        and problem.outside(truth(problem), reply.reshape(1, -1)) < 1e-12
    )
    is_car = np.arange(3) == car
    alone = truth(problem)._replace(scale=1.0 * is_car[None], tilt=-prices * is_car[:, None])
    assert least_own_cost(problem, alone, car) == approx(least, abs=1e-6)


def test_a_site_without_wear_is_bounded_as_one_with_next_to_none():
    def bounds(wear):
        pair = Game(site_without_wear(wear), mechanism="vcg", strategy="tisi")
        lone, draw = pair.replace(mechanism="none", algorithm="exact"), pair.draw_seeded([0])
        return coalition_bound(pair, [0, 1], draw)[0], gain_bound(lone, 0, draw)[0]

    assert bounds(0) == approx(bounds(1e-9), abs=1e-3) and bounds(0)[0] == approx(2.06, abs=0.01)
    lie = {"agent_0": {"social": {"scale": 0.4}}, "agent_1": {"social": {"scale": 0.7}}}
    played = play(lie, scenario=site_without_wear(), mechanism="vcg").agents
    assert played["agent_0"].gain + played["agent_1"].gain == approx(0.7185, abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_what_passes_for_rounding_follows_the_unit_of_money(unit):
    units = [{"linear": price * unit, "max_mw": 0.2} for price in (20, 40, 60)]
    market = {"problem": "dispatch", "demand": 0.3, "penalty": 1000 * unit, "generators": units}
    # Its tilt and its bend cancel, and leave a rounding of some hundredths of what is at stake.
    lie = {"agent_1": {"social": {"quadratic": 5e14 * unit, "tilt": -1e14 * unit}}}
    with pytest.raises(InputError, match="float64 cannot settle"):
        play(lie, scenario=market, mechanism="vcg")
